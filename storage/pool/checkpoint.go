package pool

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/internal/block"
	"github.com/ringstore/ringstore/storage/internal/btree"
	"github.com/ringstore/ringstore/storage/internal/codec"
	"github.com/ringstore/ringstore/storage/internal/space"
)

var errSpaceMap = fmt.Errorf("%w: the map of used space disagrees with the trees", storage.ErrCorrupt)

// checkpoint is one atomic change to the stored trees: new pages in free space,
// a sync, and a metablock that points at them.
type checkpoint struct {
	pool    *Pool
	base    *view
	changed map[block.Class]roots

	pages, systemPages btree.Edit
	systemOps          []btree.Op
	// claimed and released are the large values that enter and leave the trees.
	claimed, released []block.Extent
	// moved has the pieces of values that this checkpoint wrote.
	moved []block.Ref

	// endsRollup drops the frozen generation.
	endsRollup bool
	// erasing is one more than a class whose key is to be erased next.
	erasing uint32
}

// opBytes is a generous guess at the new pages that one change needs.
const opBytes = 16 << 10

func (p *Pool) systemRoom(tier space.Tier) int64 { return p.store.Room(block.System, tier) }

// checkpoint commits what plan does, which is at most limit changes. Old pages
// are free only afterwards, so when space is short it tries again with fewer:
// a full pool can always take a small step. The caller holds upkeepMu.
func (p *Pool) checkpoint(plan func(c *checkpoint, limit int) error) error {
	if err := p.writable(); err != nil {
		return err
	}
	room := p.systemRoom(space.Upkeep)
	if p.reclaim() != nil && p.systemRoom(space.Reserved) < int64(p.env.stepOps)*opBytes && !p.awaitReaders() {
		// A checkpoint would free nothing now, so it leaves the deletes their room.
		if room = p.systemRoom(space.Reserved); room < opBytes {
			return fmt.Errorf("%w: an open snapshot or cursor holds the freed space", storage.ErrNoSpace)
		}
	}
	for limit := int(max(min(int64(p.env.stepOps), room/opBytes), 1)); ; limit /= 2 {
		c := &checkpoint{pool: p, base: p.view.Load(), changed: map[block.Class]roots{}}
		err := plan(c, limit)
		if err == nil {
			err = c.commit()
		}
		if err == nil || errors.Is(err, ErrFailed) {
			return err
		}
		p.store.Discard(slices.Concat(c.pages.Written, c.systemPages.Written, c.moved)...)
		if limit == 1 || !errors.Is(err, storage.ErrNoSpace) {
			return err
		}
	}
}

func (c *checkpoint) roots(class block.Class) roots {
	if r, ok := c.changed[class]; ok {
		return r
	}
	return c.base.catalog[class]
}

// reverseKeyBytes is the most of a key that the reverse map repeats.
const reverseKeyBytes = storage.MaxKeyBytes

// owner is a value of the reverse map: whose piece lies at an address.
type owner struct {
	slots int64
	key   btree.Key // cut to reverseKeyBytes
}

func ownerOf(extent block.Extent, key btree.Key) owner {
	return owner{extent.Slots, btree.Key{Bytes: key.Bytes[:min(len(key.Bytes), reverseKeyBytes)], Dup: key.Dup}}
}

func (o owner) encode() []byte {
	return append(codec.AppendUint(codec.AppendUint(nil, o.slots), o.key.Dup), o.key.Bytes...)
}

func reverseKey(extent block.Extent) btree.Key {
	return btree.Key{Bytes: appendAddress(nil, extent.Device, extent.Slot)}
}

// merge applies sorted changes to a class, and keeps its reverse map in step.
func (c *checkpoint) merge(class block.Class, ops []btree.Op) (err error) {
	var reverse []btree.Op
	observe := func(key btree.Key, before, after []byte) error {
		if outside(before) == nil && outside(after) == nil {
			return nil
		}
		gone, errGone := block.Extents(outside(before))
		come, errCome := block.Extents(outside(after))
		// A value that is partly moved keeps its other pieces.
		kept := make(map[block.Extent]int, len(gone))
		for _, extent := range slices.Concat(gone, come) {
			kept[extent]++
		}
		for _, extent := range gone {
			if kept[extent] == 1 {
				c.released, reverse = append(c.released, extent), append(reverse, putOrDelete(reverseKey(extent), nil))
			}
		}
		for _, extent := range come {
			if kept[extent] == 1 {
				c.claimed = append(c.claimed, extent)
				reverse = append(reverse, putOrDelete(reverseKey(extent), ownerOf(extent, key).encode()))
			}
		}
		return errors.Join(errGone, errCome)
	}
	r := c.roots(class)
	if r.data, err = c.pool.tree(class, r.data).Merge(ops, &c.pages, observe); err != nil {
		return err
	}
	c.changed[class] = r
	return c.mergeReverse(class, sortOps(reverse))
}

func (c *checkpoint) mergeReverse(class block.Class, ops []btree.Op) (err error) {
	r := c.roots(class)
	r.reverse, err = c.pool.vitalTree(class, r.reverse).Merge(ops, &c.pages, nil)
	c.changed[class] = r
	return err
}

// writeSystem updates the catalog and the map of used space. It returns the new
// trees, and what they no longer use.
func (c *checkpoint) writeSystem() (next view, freed []block.Extent, err error) {
	written, errWritten := block.Extents(c.pages.Written...)
	dropped, errDropped := block.Extents(c.pages.Dropped...)
	if err := errors.Join(errWritten, errDropped); err != nil {
		return next, nil, err
	}
	freed = append(dropped, c.released...)
	system := c.pool.vitalTree(block.System, c.base.system)
	ops, err := spaceOps(system, append(written, c.claimed...), freed)
	if err != nil {
		return next, nil, err
	}
	next.catalog = make(map[block.Class]roots, len(c.base.catalog))
	maps.Copy(next.catalog, c.base.catalog)
	for class, r := range c.changed {
		if len(r.data) == 0 && len(r.reverse) == 0 {
			delete(next.catalog, class)
			ops = append(ops, putOrDelete(catalogKey(class), nil))
		} else {
			next.catalog[class] = r
			ops = append(ops, putOrDelete(catalogKey(class), r.encode()))
		}
	}
	if next.system, err = system.Merge(sortOps(append(ops, c.systemOps...)), &c.systemPages, nil); err != nil {
		return next, nil, err
	}
	dropped, err = block.Extents(c.systemPages.Dropped...)
	return next, append(freed, dropped...), err
}

func (c *checkpoint) commit() error {
	p := c.pool
	if len(c.changed) == 0 && len(c.systemOps) == 0 && !c.endsRollup {
		return nil
	}
	next, freed, err := c.writeSystem()
	if err != nil {
		return err
	}
	var log []block.Extent
	if c.endsRollup {
		displaced, errValues := block.Extents(p.frozen.displaced...)
		if log, err = p.frozen.logExtents(); err != nil || errValues != nil {
			return errors.Join(err, errValues)
		}
		freed = append(freed, displaced...)
	}
	if err := p.store.Sync(); err != nil {
		return p.fail(err)
	}
	if err := c.switchOver(next, freed); err != nil {
		return err
	}
	p.store.Free(log) // no reader looks at the log
	p.reclaim()
	return nil
}

// switchOver writes the metablock, and then shows readers the new trees.
func (c *checkpoint) switchOver(next view, freed []block.Extent) error {
	p := c.pool
	p.commitMu.Lock()
	defer p.commitMu.Unlock()
	m := p.nextMeta()
	if m.Root, m.Erasing = next.system, c.erasing; c.endsRollup {
		m.Log = m.Log[len(p.frozen.segments):]
	}
	if err := p.writeMeta(m); err != nil {
		return err
	}
	if c.endsRollup {
		p.debt.Add(-p.frozen.debt)
		p.frozen = nil
		p.gauge()
	}
	next.epoch = &epoch{number: c.base.epoch.number + 1}
	p.publish(next)
	p.retire(c.base.epoch, freed)
	return nil
}
