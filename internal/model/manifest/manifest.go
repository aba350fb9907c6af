// Package manifest builds, searches and edits an object's tree of extents. It
// does no I/O of its own.
//
// Trees are immutable: an edit writes new manifests along one or two paths and
// shares the rest. A shared extent never changes its offset, which is part of
// the reference to its chunk.
package manifest

import (
	"math"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/record"
)

const (
	format = 1
	// maxFanOut and maxLevel bound what a reader accepts.
	maxFanOut = 1024
	maxLevel  = 32
	// maxRoot bounds the extents in a record.
	maxRoot = 16
)

// Shape is how a writer cuts data. Readers take any shape.
type Shape struct {
	ChunkBytes int
	// FanOut bounds a manifest's extents, and Root those in the record.
	FanOut, Root int
}

// DefaultShape keeps a small write cheap and a manifest near 17 KiB.
var DefaultShape = Shape{ChunkBytes: 1 << 20, FanOut: 256, Root: maxRoot}

// Load fetches the children of the manifest at the given offset.
type Load func(manifest record.Extent, offset int64) ([]record.Extent, error)

// Save stores a chunk for the given offset, and returns an extent with its hash
// and write.
type Save func(data []byte, offset int64) (record.Extent, error)

// Decode parses a manifest's chunk.
func Decode(manifest record.Extent, data []byte) ([]record.Extent, error) {
	children, err := wire.Unseal[[]record.Extent](format, data)
	if err != nil {
		return nil, err
	}
	return *children, check(*children, manifest.Size, manifest.Level, maxFanOut)
}

// CheckRoot checks the extents that a record is to hold.
func CheckRoot(extents []record.Extent, size int64) error {
	return check(extents, size, maxLevel, maxRoot)
}

func check(extents []record.Extent, size int64, above uint8, most int) error {
	if len(extents) > most {
		return wire.Errorf(wire.Invalid, "a list of %d extents is longer than %d", len(extents), most)
	}
	var total int64
	for _, e := range extents {
		chunkTooLong := e.Level == 0 && !e.Hole() && e.Size > wire.MaxBulkBytes
		if e.Size <= 0 || e.Size > math.MaxInt64-total || e.Level >= above || e.Hole() && e.Level > 0 || chunkTooLong {
			return wire.Errorf(wire.Invalid, "the extent at %d of a manifest is malformed", total)
		}
		total += e.Size
	}
	if total != size {
		return wire.Errorf(wire.Invalid, "a manifest's extents have %d bytes, not %d", total, size)
	}
	return nil
}

// Leaves visits, in order, the holes and chunks that overlap [from, to).
func Leaves(root []record.Extent, from, to int64, load Load, visit func(leaf record.Extent, offset int64) error) error {
	return leaves(root, 0, from, to, load, visit)
}

func leaves(list []record.Extent, offset, from, to int64, load Load, visit func(record.Extent, int64) error) error {
	for _, e := range list {
		start := offset
		offset += e.Size
		if offset <= from || start >= to || from >= to {
			continue
		}
		if e.Level == 0 {
			if err := visit(e, start); err != nil {
				return err
			}
			continue
		}
		children, err := load(e, start)
		if err == nil {
			err = leaves(children, start, from, to, load, visit)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Reaches reports whether the tree uses the reference's chunk, as stored by its
// write at its offset.
func Reaches(root []record.Extent, ref record.Ref, load Load) (bool, error) {
	list, offset := root, int64(0)
	for len(list) > 0 {
		e := list[0]
		switch {
		case offset+e.Size <= ref.Offset:
			list, offset = list[1:], offset+e.Size
		case offset == ref.Offset && e.Write == ref.Write && e.Hash == ref.Chunk.Hash:
			return true, nil
		case e.Level == 0:
			return false, nil
		default:
			var err error
			if list, err = load(e, offset); err != nil {
				return false, err
			}
		}
	}
	return false, nil
}
