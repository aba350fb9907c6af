package filesystem

import (
	"container/list"
	"time"

	"github.com/google/btree"
)

const (
	// itemOverhead and inodeOverhead are about what the cache needs besides keys and values.
	itemOverhead, inodeOverhead = 80, 600
	// One read fetches fewItems for a key that the cache lacks, and manyItems for a range.
	fewItems, manyItems = 31, 256
)

// item is what is known of one key of an inode. Its value is nil if there is no such key.
type item struct {
	key   string
	value []byte
	// closed says that there is no key between this one and the next that is known.
	closed bool
}

// items is what is known of an inode's keys, at one version.
type items struct {
	tree  *btree.BTreeG[item]
	bytes int64
}

var freeNodes = btree.NewFreeListG[item](btree.DefaultFreeListSize)

func newItems(none bool) *items {
	known := &items{tree: btree.NewWithFreeListG(16, func(a, b item) bool { return a.key < b.key }, freeNodes)}
	if none {
		known.put(item{closed: true})
	}
	return known
}

func (k *items) put(i item) {
	if old, replaced := k.tree.ReplaceOrInsert(i); replaced {
		k.bytes -= int64(len(old.key)+len(old.value)) + itemOverhead
	}
	k.bytes += int64(len(i.key)+len(i.value)) + itemOverhead
}

// at describes a key, and reports whether it is known.
func (k *items) at(key string) (found item, known bool) {
	found.key = key
	k.tree.DescendLessOrEqual(found, func(i item) bool {
		if known, found.closed = i.key == key || i.closed, i.closed; i.key == key {
			found = i
		}
		return false
	})
	return found, known
}

func (k *items) set(key string, value []byte) {
	i, _ := k.at(key)
	if old, had := k.tree.Delete(i); had {
		k.bytes -= int64(len(old.key)+len(old.value)) + itemOverhead
	}
	if around, _ := k.at(key); value != nil || !i.closed || !around.closed {
		k.put(item{key, value, i.closed})
	}
}

// learn takes in all that the ring has from one key up to another. What is known already may be newer, and stays.
func (k *items) learn(from, to string, found []item) {
	for _, i := range found {
		if _, known := k.at(i.key); !known {
			k.put(i)
		}
	}
	first, _ := k.at(from)
	k.put(first)
	if last, known := k.at(to); !known && to == lastItem {
		k.put(last)
	}
	var open []item
	k.tree.AscendRange(first, item{key: to}, func(i item) bool {
		if !i.closed {
			open = append(open, item{i.key, i.value, true})
		}
		return true
	})
	for _, i := range open {
		k.put(i)
	}
}

// collect appends the items from one key up to another. It stops at the limit, or else
// returns the first key that is not known, if there is one.
func (k *items) collect(found []item, from, to string, limit int) (_ []item, unknown string) {
	if _, known := k.at(from); !known {
		return found, from
	}
	k.tree.AscendRange(item{key: from}, item{key: to}, func(i item) bool {
		if i.value != nil {
			found = append(found, i)
		}
		if next := i.key + "\x00"; !i.closed && len(found) < limit && next < to {
			unknown = next
		}
		return i.closed && len(found) < limit
	})
	return found, unknown
}

// view is an inode with what is known of its items. Only the volume's mutex guards those.
type view struct {
	inode
	items *items
}

// cached is an inode in the cache.
type cached struct {
	view
	// checked is when the last read began that found this version.
	checked time.Time
	// queued counts its changes that the ring does not have yet, and written says that it has had any.
	queued  int
	written bool
	charged int64
	place   *list.Element
}

// inodeCache drops what was used least lately, except what has changes in the queue.
type inodeCache struct {
	nodes        map[Ino]*cached
	order        *list.List
	bytes, bound int64
	// upsets counts the events after which an earlier read of one of the volume's own leases may be out of date.
	upsets uint64
}

func newInodeCache(bound int64) inodeCache {
	return inodeCache{nodes: map[Ino]*cached{}, order: list.New(), bound: bound}
}

func (c *inodeCache) get(ino Ino) *cached {
	n := c.nodes[ino]
	if n != nil {
		c.order.MoveToFront(n.place)
	}
	return n
}

func (c *inodeCache) put(w view) *cached {
	n := c.get(w.Ino)
	if n == nil {
		n = &cached{}
		c.nodes[w.Ino], n.place = n, c.order.PushFront(n)
	}
	n.view = w
	c.charge(n)
	return n
}

func (c *inodeCache) charge(n *cached) {
	size := inodeOverhead + int64(len(n.Target)) + n.items.bytes
	c.bytes, n.charged = c.bytes+size-n.charged, size
}

func (c *inodeCache) drop(n *cached) {
	if c.bytes -= n.charged; n.written {
		c.upsets++
	}
	c.order.Remove(n.place)
	delete(c.nodes, n.Ino)
}

// trim frees a quarter at once, so that upsets are rare.
func (c *inodeCache) trim() {
	if c.bytes <= c.bound {
		return
	}
	for place := c.order.Back(); place != nil && c.bytes > c.bound*3/4; {
		n := place.Value.(*cached)
		if place = place.Prev(); n.queued == 0 {
			c.drop(n)
		}
	}
}
