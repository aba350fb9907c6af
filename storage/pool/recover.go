package pool

import (
	"errors"
	"fmt"
	"slices"

	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/internal/block"
	"github.com/ringstore/ringstore/storage/internal/header"
	"github.com/ringstore/ringstore/storage/internal/journal"
	"github.com/ringstore/ringstore/storage/internal/memtable"
)

// degradedLeap puts the sequence beyond any metablock that only a lost device
// received, in case it is ever listed again.
const degradedLeap = 1 << 10

// recoverState rebuilds the state in memory from the newest metablock and the log,
// and records in a new metablock where the log ended.
func (p *Pool) recoverState() error {
	// A killed process may have left what is read next in the system's cache only.
	if err := p.store.Sync(); err != nil {
		return err
	}
	v, err := p.loadSystem(p.meta.Root)
	if err != nil {
		return err
	}
	if err := p.replay(v); err != nil {
		return err
	}
	p.view.Store(v)
	if err := p.store.Sync(); err != nil {
		return err
	}
	next := p.nextMeta()
	next.Everywhere = p.meta.Everywhere // the last metablock may have missed a device
	if slices.ContainsFunc(next.Members, func(m header.Member) bool { return m.Lost }) {
		next.Sequence += degradedLeap
	}
	if err := p.writeMeta(next); err != nil {
		return err
	}
	if err := p.finishOpening(); err != nil {
		return err
	}
	if p.meta.Erasing != 0 {
		return p.eraseKey(p.meta.Erasing - 1)
	}
	return nil
}

// replay reads the log into a frozen generation, so that it is rolled up before
// anything else changes the trees.
//
// An interrupted rollup may have merged some of the log already. That is
// harmless, because every operation may be applied twice. But a value that a
// later operation displaced may by now be free or reused, so only the values
// that remain are claimed.
func (p *Pool) replay(v *view) error {
	duplicates := map[block.Class]bool{}
	for class, roots := range v.catalog {
		duplicates[class] = roots.duplicates
		if p.store.Keys != nil {
			if err := p.store.Keys.Require(class); err != nil {
				return err
			}
		}
	}
	g := &generation{table: memtable.New(duplicates)}
	p.nextDup = p.meta.NextDup
	for _, segment := range p.meta.Log {
		if err := p.replaySegment(g, segment); err != nil {
			return fmt.Errorf("replaying the log: %w", err)
		}
	}
	claimed, err := block.Extents(append(g.values(), g.blocks...)...)
	if err != nil {
		return err
	}
	if err := p.store.Claim(append(claimed, g.segmentExtents()...)); err != nil {
		return err
	}
	p.active = &generation{table: g.table.Successor()}
	if len(g.segments) > 0 {
		p.frozen = g
		p.debt.Store(g.debt)
	}
	p.gauge()
	v.tables = tablesOf(p.active.table.Clone(), p.frozen)
	return nil
}

// replaySegment gives a segment and its operations to a generation.
func (p *Pool) replaySegment(g *generation, segment journal.Segment) error {
	deltas, err := p.log.Read(segment)
	if err != nil {
		return err
	}
	known := int(segment.Next - segment.First)
	segment.Next = segment.First
	for i, body := range deltas {
		delta, err := p.log.Decode(body)
		// The last delta shared its sync with the blocks that it points at.
		if i == len(deltas)-1 && i >= known {
			if err == nil {
				err = p.verifyValues(delta.Ops)
			}
			if errors.Is(err, storage.ErrCorrupt) && !errors.Is(err, block.ErrUnreadable) {
				break
			}
		}
		if err != nil {
			return err
		}
		for _, op := range delta.Ops {
			p.nextDup = max(p.nextDup, op.Key.Dup+1)
			g.debt += opDebt(op)
			g.table.Apply(op, func([]byte) {})
		}
		g.blocks = append(g.blocks, delta.Blocks...)
		segment.Next, segment.Used = segment.Next+1, segment.Used+journal.FrameSlots(body)
	}
	if closed, _ := segment.Split(); closed.Used > 0 {
		g.segments = append(g.segments, closed)
	}
	return nil
}

func (p *Pool) verifyValues(ops []memtable.Op) error {
	for _, op := range ops {
		if ref := outside(op.Value); op.Kind == memtable.Put && ref != nil {
			if err := p.store.Verify(op.Class, ref); err != nil {
				return err
			}
		}
	}
	return nil
}
