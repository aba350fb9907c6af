package manifest

import (
	"math"
	"slices"

	"github.com/ringstore/ringstore/internal/model/record"
)

// Editor changes part of a tree, at a cost that follows the change.
type Editor struct {
	Shape Shape
	Load  Load
	Save  Save
	// Read fetches the chunk of the leaf at the given offset.
	Read func(leaf record.Extent, offset int64) ([]byte, error)
}

// Source is the data of a write: bytes, or chunks that are already stored for
// the offsets at which they will lie.
type Source struct {
	Bytes  []byte
	Leaves []record.Extent
}

// Write puts the source at the offset. A gap after the old end is a hole.
func (ed Editor) Write(root []record.Extent, offset int64, source Source) ([]record.Extent, error) {
	if size := int64(len(source.Bytes)); offset == total(root) && size > 0 && size <= ed.Shape.tailBytes() && len(source.Leaves) == 0 {
		return ed.appendSmall(root, source.Bytes)
	}
	return ed.replace(root, offset, offset+int64(len(source.Bytes))+total(source.Leaves), source)
}

// Truncate cuts the tree to the size, or extends it with a hole.
func (ed Editor) Truncate(root []record.Extent, size int64) ([]record.Extent, error) {
	return ed.replace(root, size, math.MaxInt64, Source{})
}

type placed struct {
	record.Extent
	start int64
}

func (p placed) end() int64 { return p.start + p.Size }

func (ed Editor) leafAt(root []record.Extent, offset int64) (found placed, err error) {
	err = Leaves(root, offset, offset+1, ed.Load, func(leaf record.Extent, start int64) error {
		found = placed{leaf, start}
		return nil
	})
	return found, err
}

// replace puts the source in place of [from, to). It widens that range to whole
// leaves, and keeps what lies outside it of the first and the last.
func (ed Editor) replace(root []record.Extent, from, to int64, source Source) ([]record.Extent, error) {
	size := total(root)
	var first, last placed
	var err error
	if size > 0 {
		if first, err = ed.leafAt(root, min(from, size-1)); err != nil {
			return nil, err
		}
		if last, err = ed.leafAt(root, max(first.start, min(to, size)-1)); err != nil {
			return nil, err
		}
	}

	run := &run{Editor: ed, offset: first.start}
	if from >= size && size > 0 {
		run.add(first.Extent)
	} else {
		run.slice(first, first.start, min(from, size))
	}
	run.add(record.Extent{Size: from - min(from, size)})
	run.pending = append(run.pending, source.Bytes...)
	for _, leaf := range source.Leaves {
		run.add(leaf)
	}
	run.slice(last, to, last.end())
	if run.flush(); run.err != nil {
		return nil, run.err
	}
	if size == 0 {
		return crown(run.leaves, ed.Shape, ed.Save)
	}
	s := &splicer{Editor: ed, from: first.start, to: last.end(), with: run.leaves}
	if root, err = s.splice(root, 0, 0); err != nil {
		return nil, err
	}
	return crown(root, ed.Shape, ed.Save)
}

// run gathers the leaves that replace a range. It stops at its first error.
type run struct {
	Editor
	leaves []record.Extent
	// pending are bytes for the chunks from offset on.
	pending []byte
	offset  int64
	// read is the last chunk fetched, which often serves both ends of the range.
	read     []byte
	readLeaf placed
	err      error
}

// slice keeps [from, to) of an old leaf.
func (r *run) slice(leaf placed, from, to int64) {
	switch {
	case from >= to || r.err != nil:
	case leaf.Hole():
		r.add(record.Extent{Size: to - from})
	default:
		if leaf != r.readLeaf {
			r.readLeaf = leaf
			if r.read, r.err = r.Read(leaf.Extent, leaf.start); r.err != nil {
				return
			}
		}
		r.pending = append(r.pending, r.read[from-leaf.start:to-leaf.start]...)
	}
}

func (r *run) add(leaf record.Extent) {
	if leaf.Size == 0 {
		return
	}
	r.flush()
	r.offset += leaf.Size
	if n := len(r.leaves); n > 0 && leaf.Hole() && r.leaves[n-1].Hole() {
		r.leaves[n-1].Size += leaf.Size
		return
	}
	r.leaves = append(r.leaves, leaf)
}

func (r *run) flush() {
	for data := range slices.Chunk(r.pending, r.Shape.ChunkBytes) {
		if r.err != nil {
			break
		}
		var leaf record.Extent
		leaf, r.err = r.Save(data, r.offset)
		leaf.Size = int64(len(data))
		r.leaves = append(r.leaves, leaf)
		r.offset += leaf.Size
	}
	r.pending = nil
}

// splicer puts leaves in place of those in [from, to), which is not empty and
// falls on leaf boundaries.
type splicer struct {
	Editor
	from, to int64
	with     []record.Extent
}

// splice rewrites a list that began at oldStart and will begin at newStart.
func (s *splicer) splice(list []record.Extent, oldStart, newStart int64) ([]record.Extent, error) {
	var out []record.Extent
	for _, e := range list {
		start, end := oldStart, oldStart+e.Size
		oldStart = end
		var next []record.Extent
		switch {
		case end <= s.from || start >= s.to:
			next = []record.Extent{e}
		case start > s.from && end <= s.to:
		case e.Level == 0:
			next = s.with
		default:
			children, err := s.Load(e, start)
			if err == nil {
				children, err = s.splice(children, start, newStart)
			}
			if err == nil {
				next, err = pack(children, newStart, e.Level, s.Shape, s.Save)
			}
			if err != nil {
				return nil, err
			}
		}
		out = append(out, next...)
		newStart += total(next)
	}
	return out, nil
}
