// Package btree is a copy-on-write B+tree whose pages are blocks.
//
// A Tree is a value that never changes: Merge writes new pages and returns a
// new root, so readers need no lock. Pages are as long as their contents, which
// is why keys and values may have any size and a half-full page wastes nothing.
package btree

import (
	"fmt"

	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/internal/block"
	"github.com/ringstore/ringstore/storage/internal/codec"
)

// Tree is one version of a tree. With an empty Root it has no entries.
type Tree struct {
	Store *block.Store
	Cache *Cache
	Class block.Class
	Root  block.Ref
	// Vital stores the leaves twice, as branches always are.
	Vital bool
}

// anyLevel stands for the root's level, which no parent tells.
const anyLevel = -1

// load reads a page. Unless keep is set, a leaf does not enter the cache.
func (t Tree) load(ref block.Ref, level int, keep bool) (page, error) {
	if len(ref) == 0 {
		return nil, codec.ErrMalformed
	}
	p := t.Cache.get(ref)
	if p == nil {
		data, err := t.Store.Read(t.Class, ref)
		if err != nil {
			return nil, err
		}
		if p, err = decodePage(data); err != nil {
			return nil, err
		}
		if keep || p.level() > 0 {
			t.Cache.add(ref, p)
		}
	}
	if level != anyLevel && p.level() != level {
		return nil, codec.ErrMalformed
	}
	return p, nil
}

// Get finds a key's value, which the caller must not change.
func (t Tree) Get(key Key) (value []byte, found bool, err error) {
	if len(t.Root) == 0 {
		return nil, false, nil
	}
	p, err := t.load(t.Root, anyLevel, true)
	for err == nil && p.level() > 0 {
		p, err = t.load(p.entry(p.child(key)).value, p.level()-1, true)
	}
	if err != nil {
		return nil, false, err
	}
	if index, exact := p.search(key); exact {
		return p.entry(index).value, true, nil
	}
	return nil, false, nil
}

// Pages calls visit, in key order and until it returns false, for each page
// that may hold keys at or after from. The key that it passes leads to the
// page. Only branches are read.
func (t Tree) Pages(from Key, visit func(ref block.Ref, low Key) bool) error {
	if len(t.Root) == 0 {
		return nil
	}
	_, err := t.pages(t.Root, anyLevel, Key{}, from, visit)
	return err
}

func (t Tree) pages(ref block.Ref, level int, low, from Key, visit func(block.Ref, Key) bool) (more bool, err error) {
	if more = visit(ref, low); !more || level == 0 {
		return more, nil
	}
	p, err := t.load(ref, level, false)
	if err != nil || p.level() == 0 {
		return true, err
	}
	for i := p.child(from); i < p.count() && more && err == nil; i++ {
		child := p.entry(i)
		more, err = t.pages(child.value, p.level()-1, child.key, from, visit)
	}
	return more, err
}

// Visitor hears of everything in a tree. An error from it ends the walk.
type Visitor struct {
	// Page is called before a page is read.
	Page func(ref block.Ref) error
	// Entry is called in key order.
	Entry func(key Key, value []byte) error
	// Fault is told of a page that is unreadable or out of order. The walk
	// goes on without what lies beneath.
	Fault func(err error) error
}

// Walk visits the whole tree and checks its order.
func (t Tree) Walk(v Visitor) error {
	if len(t.Root) == 0 {
		return nil
	}
	return t.walk(t.Root, anyLevel, Key{}, nil, v)
}

func (t Tree) walk(ref block.Ref, level int, low Key, high *Key, v Visitor) error {
	if err := v.Page(ref); err != nil {
		return err
	}
	p, err := t.load(ref, level, false)
	if err != nil {
		return v.Fault(err)
	}
	entries := p.entries()
	for i, e := range entries {
		next := high
		if i+1 < len(entries) {
			next = &entries[i+1].key
		}
		switch {
		case e.key.Compare(low) < 0 || next != nil && e.key.Compare(*next) >= 0:
			return v.Fault(fmt.Errorf("%w: a page's keys are out of order", storage.ErrCorrupt))
		case p.level() == 0:
			err = v.Entry(e.key, e.value)
		default:
			err = t.walk(e.value, p.level()-1, e.key, next, v)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
