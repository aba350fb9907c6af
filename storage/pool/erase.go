package pool

import (
	"context"
	"errors"
	"maps"

	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/internal/block"
	"github.com/ringstore/ringstore/storage/internal/btree"
	"github.com/ringstore/ringstore/storage/internal/header"
)

// EraseClass removes all of a class's data and clears it from the cache. In an
// encrypted pool it then erases the class's key from the key file, so that what
// is left on the devices can never be read. Earlier snapshots get ErrErased for
// the class. It may be written again, under a new key. Writers wait meanwhile.
func (p *Pool) EraseClass(class storage.Class) error {
	if err := p.beginAdmin(context.Background()); err != nil {
		return err
	}
	defer p.endAdmin()
	p.gate.Lock()
	defer p.gate.Unlock()
	p.upkeepMu.Lock()
	defer p.upkeepMu.Unlock()

	id := block.Class(class)
	// An erasure that has begun must end before the pool can be used again.
	if p.store.Keys != nil {
		if err := p.store.Keys.CheckErasable(id); err != nil {
			return err
		}
	}
	// The log must not need the key afterwards.
	if err := p.rollup(false); err != nil {
		return err
	}
	if err := p.checkpoint(func(c *checkpoint, _ int) error { return c.dropClass(id) }); err != nil {
		return err
	}
	erased := map[block.Class]uint64{}
	if earlier := p.erased.Load(); earlier != nil {
		maps.Copy(erased, *earlier)
	}
	erased[id] = p.view.Load().epoch.number
	p.erased.Store(&erased)
	defer p.cache.Clear()
	defer p.nudge()
	return p.eraseKey(id)
}

// dropClass frees a class's trees and values. Damage must not keep a key from
// being erased, so what lies under an unreadable page is left allocated.
func (c *checkpoint) dropClass(class block.Class) error {
	r := c.roots(class)
	c.changed[class], c.erasing = roots{}, class+1
	release := func(ref block.Ref) error {
		extents, err := block.Extents(ref)
		c.released = append(c.released, extents...)
		return err
	}
	visitor := btree.Visitor{
		Page:  release,
		Entry: func(_ btree.Key, value []byte) error { return release(outside(value)) },
		Fault: func(err error) error {
			if errors.Is(err, storage.ErrCorrupt) {
				return nil
			}
			return err
		},
	}
	if err := c.pool.tree(class, r.data).Walk(visitor); err != nil {
		return err
	}
	visitor.Entry = func(btree.Key, []byte) error { return nil }
	return c.pool.tree(class, r.reverse).Walk(visitor)
}

// eraseKey is the second half of an erasure, which Open repeats after a crash.
// If it fails, nothing may be written: it is unknown whether the key file still
// has the key, and the next Open will erase it.
func (p *Pool) eraseKey(class block.Class) error {
	if p.store.Keys != nil {
		if err := p.store.Keys.Erase(class); err != nil {
			return p.fail(err)
		}
	}
	return p.amendMeta(func(m *header.Meta) { m.Erasing = 0 })
}
