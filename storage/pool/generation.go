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

	bytes   int64 // about the memory of all its operations
	outside int64 // the size of its large values
	debt    int64

	merged progress
}

// tableOverhead is about what an entry costs in memory, beyond its bytes.
const tableOverhead = 120

func (g *generation) apply(ops []memtable.Op, blocks []block.Ref) {
	displace := func(value []byte) {
		if ref := outside(value); ref != nil {
			g.displaced = append(g.displaced, ref)
		}
	}
	for _, op := range ops {
		g.table.Apply(op, displace)
		g.bytes += int64(len(op.Key.Bytes) + len(op.Value) + tableOverhead)
	}
	g.blocks = append(g.blocks, blocks...)
}

// values lists the large values in the table.
func (g *generation) values() (refs []block.Ref) {
	g.table.Ascend(memtable.Position{}, func(e *memtable.Entry) bool {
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
	maxOutsideBytes = 256 << 20
)

// gauge updates the pressure, and reports whether it has risen. The caller
// holds commitMu.
func (p *Pool) gauge() bool {
	g, segments := p.active, len(p.active.segments)
	load := float64(g.bytes) / float64(p.tableBytes)
	if p.frozen != nil {
		segments = max(segments, segments+len(p.frozen.segments)-dueSegments*5/4)
	}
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
