package sim

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/google/btree"

	"github.com/ringstore/ringstore/storage"
)

type item struct {
	// key begins with the class.
	key    string
	value  []byte
	rotten bool
}

type tree = btree.BTreeG[item]

func itemKey(class storage.Class, key []byte) string {
	return string(append(binary.BigEndian.AppendUint16(make([]byte, 0, 2+len(key)), uint16(class)), key...))
}

// disk is a storage.Engine whose syncs take simulated time, and that may or may not
// have made a batch durable when the power is cut during one.
type disk struct {
	view
	stream
	// user is the process that has the disk open.
	user *process
	// stable lags behind the view only on a disk that lies.
	stable *tree
	// lies makes the disk answer before its sync, which the checker must catch.
	lies      bool
	fullUntil time.Duration
	// brimming disks have only the room that clients must leave free.
	brimming bool
	// steady disks have no slow syncs.
	steady   bool
	erased   []storage.Class
	sickness sickness
	// outdated marks an old image.
	outdated bool
	// scrubbed says that a scrub has been since the page rotted.
	scrubbed bool
}

func newDisk(lies bool) *disk {
	d := &disk{lies: lies, view: view{items: btree.NewG(8, func(a, b item) bool { return a.key < b.key })}}
	d.stable = d.items.Clone()
	return d
}

// open gives the disk to a process, after a power cut if it had a user.
func (d *disk) open(user *process, numbers stream) {
	if d.user, d.stream = user, numbers; d.lies {
		d.items = d.stable.Clone()
	}
}

func (d *disk) Apply(batch *storage.Batch) error {
	if err := batch.Validate(); err != nil {
		return err
	}
	user := d.user
	if user.now < d.fullUntil && !batch.Reserved {
		return storage.ErrNoSpace
	}
	for d.sick(user.now) == diskHangs {
		user.sleep(100 * time.Millisecond)
	}
	if d.sick(user.now) == diskFails {
		// A write that has failed may be on the disk all the same.
		if d.chance(0.3) {
			d.write(batch)
		}
		return errInputOutput
	}
	if d.lies {
		d.write(batch)
		synced := d.items.Clone()
		user.after(2*time.Second, func() {
			if !user.dead {
				d.stable = synced
			}
		})
		return nil
	}
	sync := d.between(100*time.Microsecond, 2*time.Millisecond)
	if d.chance(0.02) && !d.steady {
		sync = d.between(10*time.Millisecond, 100*time.Millisecond)
	}
	if d.sick(user.now) == diskCrawls {
		sync = d.between(200*time.Millisecond, 3*time.Second)
	}
	defer func() {
		if !user.dead || d.chance(0.5) {
			d.write(batch)
		}
	}()
	user.sleep(sync)
	return nil
}

func (d *disk) write(batch *storage.Batch) {
	for _, w := range batch.Writes() {
		if key := itemKey(w.Class, w.Key); w.Delete {
			d.items.Delete(item{key: key})
		} else {
			d.items.ReplaceOrInsert(item{key: key, value: slices.Clone(w.Value)})
		}
	}
}

// rot damages the values that pass the test, and counts them.
func (d *disk) rot(test func(key string, value []byte) bool) (count int) {
	d.items.Clone().Ascend(func(it item) bool {
		if it.rotten = test(it.key[2:], it.value); it.rotten {
			d.items.ReplaceOrInsert(it)
			count++
		}
		return true
	})
	return count
}

// count is the number of keys of the default class that begin with each byte.
func (d *disk) count() map[byte]int {
	counts := map[byte]int{}
	d.items.AscendLessThan(item{key: itemKey(storage.DefaultClass+1, nil)}, func(it item) bool {
		counts[it.key[2]]++
		return true
	})
	return counts
}

func (d *disk) Snapshot() (storage.Snapshot, error) { return view{d.items.Clone(), d.rottenPage}, nil }

func (d *disk) Classes() (classes []storage.Class, err error) {
	d.items.Ascend(func(it item) bool {
		classes = append(classes, storage.Class(binary.BigEndian.Uint16([]byte(it.key))))
		return true
	})
	return slices.Compact(classes), nil
}

// EraseClass only notes the request, since nothing here is encrypted.
func (d *disk) EraseClass(class storage.Class) error {
	d.erased = append(d.erased, class)
	return nil
}

func (d *disk) Usage() storage.Usage {
	if d.brimming {
		return storage.Usage{Used: 1 << 40, Free: 1 << 30}
	}
	return storage.Usage{Free: 1 << 40}
}

// Damage stands for an engine's own scrub, or its failure to rewrite the page.
func (d *disk) Damage() error {
	if d.rottenPage != nil && d.scrubbed {
		return errPage
	}
	return nil
}

func (d *disk) Compact() error { return nil }

func (d *disk) Close() error { return nil }

type view struct {
	items      *tree
	rottenPage *page
}

var errPage = fmt.Errorf("%w: a page", storage.ErrCorrupt)

func (v view) Close() {}

func (it item) read() ([]byte, error) {
	if it.rotten {
		return nil, fmt.Errorf("%w: key %q", storage.ErrCorrupt, it.key[2:3])
	}
	return append([]byte{}, it.value...), nil
}

func (v view) Get(class storage.Class, key []byte) ([]byte, error) {
	if v.rottenPage.has(itemKey(class, key)) {
		return nil, errPage
	}
	if it, found := v.items.Get(item{key: itemKey(class, key)}); found {
		return it.read()
	}
	return nil, storage.ErrNotFound
}

func (v view) Cursor(class storage.Class, prefix []byte) storage.Cursor {
	return &cursor{view: view{v.items.Clone(), v.rottenPage}, class: class, prefix: itemKey(class, prefix)}
}

type cursor struct {
	view
	err    error
	class  storage.Class
	prefix string
	at     item
}

func (c *cursor) move(from string) (found bool) {
	c.items.AscendGreaterOrEqual(item{key: max(from, c.prefix)}, func(it item) bool {
		c.at, found = it, strings.HasPrefix(it.key, c.prefix)
		return false
	})
	end := c.prefix + "\xff\xff"
	if found {
		end = c.at.key
	}
	if c.err == nil && c.rottenPage.blocks(max(from, c.prefix), end) {
		c.err = errPage
	}
	return found && c.err == nil
}

func (c *cursor) Next() bool             { return c.move(c.at.key + "\x00") }
func (c *cursor) Seek(key []byte) bool   { return c.move(itemKey(c.class, key)) }
func (c *cursor) Key() []byte            { return []byte(c.at.key[2:]) }
func (c *cursor) Value() ([]byte, error) { return c.at.read() }
func (c *cursor) Err() error             { return c.err }
