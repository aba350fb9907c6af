package filesystem

import (
	"context"
	"errors"
	"slices"
	"strings"
	"syscall"
	"time"
)

// holds reports whether the inode is leased to this volume. The caller has the mutex.
func (v *Volume) holds(n *inode) bool { return v.member != nil && n.Holder == v.member.lease() }

// load finds an inode as it was within the given age. It fails with ESTALE if there is none,
// and with a leasedError if another has it.
func (v *Volume) load(ctx context.Context, ino Ino, age time.Duration) (view, error) {
	found, err := v.loadAll(ctx, []Ino{ino}, age)
	if err != nil {
		return view{}, err
	}
	if found[0].items == nil {
		return view{}, syscall.ESTALE
	}
	return found[0], nil
}

// loadAll gives a zero view for an inode that does not exist.
func (v *Volume) loadAll(ctx context.Context, inos []Ino, age time.Duration) ([]view, error) {
	views := make([]view, len(inos))
	var keys []string
	v.mu.Lock()
	for i, ino := range inos {
		if n := v.cache.get(ino); n != nil && (v.holds(&n.inode) || v.rt.Now().Sub(n.checked) <= age) {
			views[i] = n.view
		} else {
			keys = append(keys, inodeKey(ino))
		}
	}
	v.mu.Unlock()
	if keys == nil {
		return views, nil
	}
	slices.Sort(keys)
	fetched, err := v.fetch(ctx, slices.Compact(keys))
	for i, ino := range inos {
		if views[i].items == nil {
			views[i] = fetched[ino]
		}
	}
	return views, err
}

// reading is the volume's state when a read of the ring began.
type reading struct {
	began            time.Time
	upsets, releases uint64
}

var errOvertaken = errors.New("the read may be out of date")

func (v *Volume) fetch(ctx context.Context, keys []string) (map[Ino]view, error) {
	for {
		v.mu.Lock()
		r := reading{v.rt.Now(), v.cache.upsets, v.leases.releases}
		v.mu.Unlock()
		entries, err := v.table.GetAll(ctx, keys)
		if err != nil {
			return nil, err
		}
		found := make(map[Ino]inode, len(entries))
		for _, e := range entries {
			ino, _ := splitKey(e.Key)
			if found[ino], err = decodeInode(ino, e.Value); err != nil {
				return nil, err
			}
		}
		if views, err := v.install(keys, found, r); !errors.Is(err, errOvertaken) {
			return views, err
		}
	}
}

func (v *Volume) install(keys []string, found map[Ino]inode, r reading) (map[Ino]view, error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	defer v.cache.trim()
	views := make(map[Ino]view, len(keys))
	for _, key := range keys {
		ino, _ := splitKey(key)
		stored, exists := found[ino]
		n := v.cache.get(ino)
		switch {
		case n != nil && (v.holds(&n.inode) || exists && n.Version > stored.Version):
			views[ino] = n.view
			continue
		case !exists:
			if n != nil {
				v.cache.drop(n)
			}
			continue
		}
		if err := v.checkHolder(&stored, r); err != nil {
			return nil, err
		}
		if n == nil || n.Version != stored.Version {
			n = v.cache.put(view{stored, newItems(false)})
		}
		n.checked, views[ino] = r.began, n.view
	}
	return views, nil
}

// item reads one of an inode's items, or nil.
func (v *Volume) item(ctx context.Context, w view, key string) ([]byte, error) {
	for {
		v.mu.Lock()
		i, known := w.items.at(key)
		v.mu.Unlock()
		if known {
			return i.value, nil
		}
		if err := v.fill(ctx, w, key, fewItems); err != nil {
			return nil, err
		}
	}
}

// scan reads up to limit of an inode's items, from one key up to another.
func (v *Volume) scan(ctx context.Context, w view, from, to string, limit int) (found []item, err error) {
	for {
		v.mu.Lock()
		found, from = w.items.collect(found, from, to, limit)
		v.mu.Unlock()
		if from == "" {
			return found, nil
		}
		if err := v.fill(ctx, w, from, min(max(limit, fewItems), manyItems)); err != nil {
			return nil, err
		}
	}
}

// after is the first key beyond the items of a kind.
func after(kind string) string { return string(kind[0] + 1) }

func (v *Volume) fill(ctx context.Context, w view, from string, count int) error {
	var found []item
	to, prefix := lastItem, inodeKey(w.Ino)
	for e, err := range v.table.Scan(ctx, prefix, prefix+from) {
		if err != nil {
			return err
		}
		// A value may be part of a whole reply, and is nil if it is empty.
		found = append(found, item{key: strings.Clone(e.Key[len(prefix):]), value: append([]byte{}, e.Value...)})
		if len(found) == count {
			to = found[count-1].key
			break
		}
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	w.items.learn(from, to, found)
	if n := v.cache.nodes[w.Ino]; n != nil {
		v.cache.charge(n)
		v.cache.trim()
	}
	return nil
}
