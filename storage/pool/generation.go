package pool

import (
	"slices"

	"github.com/ringstore/ringstore/storage/internal/block"
	"github.com/ringstore/ringstore/storage/internal/journal"
	"github.com/ringstore/ringstore/storage/internal/memtable"
)

// generation is a stretch of the log, which one rollup merges into the trees.
type generation struct {
	table    *memtable.Table
	segments []journal.Segment // closed ones
	blocks   []block.Ref       // parts of deltas that lie outside the segments
	// displaced has the large values that were overwritten or deleted within the
	// generation. No tree ever points at them.
	displaced []block.Ref

	ops     int   // how many it has had
	outside int64 // the size of its large values
	debt    int64

	merged progress
}

func (g *generation) apply(ops []memtable.Op, blocks []block.Ref) {
	displace := func(value []byte) {
		if ref := outside(value); ref != nil {
			g.displaced = append(g.displaced, slices.Clone(ref))
		}
	}
	for _, op := range ops {
		g.table.Apply(op, displace)
	}
	g.ops, g.blocks = g.ops+len(ops), append(g.blocks, blocks...)
}

// values lists the large values in the table.
func (g *generation) values() (refs []block.Ref) {
	g.table.Ascend(memtable.Position{}, func(e memtable.Entry) bool {
		if ref := outside(e.Value); ref != nil {
			refs = append(refs, ref)
		}
		return true
	})
	return refs
}

func (g *generation) segmentExtents() (extents []block.Extent) {
	for _, segment := range g.segments {
		extents = append(extents, segment.Copies...)
	}
	return extents
}

// logExtents is the space of the generation's log.
func (g *generation) logExtents() ([]block.Extent, error) {
	extents, err := block.Extents(g.blocks...)
	return slices.Concat(extents, g.segmentExtents()), err
}

// How badly the active generation needs a rollup.
const (
	relaxed = iota
	due     // the background starts one
	overdue // writers wait for it
)

const (
	// These keep two generations' segments within a metablock.
	dueSegments = 48
	maxSegments = 160
	// Large values may be garbage that only a rollup frees. They are bounded by
	// a quarter of the pool's contents, within these limits.
	minOutsideBytes = 4 << 20
	maxOutsideBytes = 1 << 30
	// These bound the time that a replay takes.
	maxTableBytes = 64 << 20
	maxTableOps   = 320_000
	// The cache gives way to the tables in so many steps.
	cacheSteps = 64
)

// gauge updates the pressure, and reports whether it has risen. It gives the
// cache the memory that the tables leave. The caller holds commitMu.
//
// A table is due at two fifths of the memory, and overdue at a half. Beside a
// frozen one it gets half of that, so the cache can always have a quarter. Until
// it is down to that, another quarter is left for rollups to work in.
func (p *Pool) gauge() bool {
	g, segments, held := p.active, len(p.active.segments), p.active.table.Bytes()
	load := max(float64(held)/float64(min(p.memory*2/5, maxTableBytes)), float64(g.ops)/maxTableOps)
	if p.frozen != nil {
		load, held = 2*load, held+p.frozen.table.Bytes()
		segments = max(segments, segments+len(p.frozen.segments)-dueSegments*5/4)
	}
	step := p.memory / cacheSteps
	p.cache.Resize(max((p.memory*3/4-held)/step*step, p.memory/4))
	load = max(load, float64(segments)/dueSegments)
	if g.outside >= minOutsideBytes {
		// They take no memory, so writers are let further past this bound.
		limit := min(max(p.store.Used()/4, minOutsideBytes), maxOutsideBytes)
		share := float64(g.outside) / float64(limit)
		load = max(load, min(share, 1), share/2)
	}
	level := int32(relaxed)
	switch {
	case load >= 1.25:
		level = overdue
	case load >= 1:
		level = due
	}
	return p.pressure.Swap(level) < level
}
