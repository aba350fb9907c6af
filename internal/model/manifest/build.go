package manifest

import (
	"slices"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/record"
)

// Builder makes a tree from a stream of leaves, in memory that grows only with
// the tree's depth.
type Builder struct {
	shape Shape
	save  Save
	// open holds the extents that have no parent yet, highest level first.
	open []record.Extent
	size int64
}

// NewBuilder starts an empty tree.
func NewBuilder(shape Shape, save Save) *Builder { return &Builder{shape: shape, save: save} }

// Size is the offset of the next leaf.
func (b *Builder) Size() int64 { return b.size }

// Add appends a hole or a chunk.
func (b *Builder) Add(leaf record.Extent) error {
	b.open = append(b.open, leaf)
	b.size += leaf.Size
	for len(b.open) >= b.shape.FanOut {
		first := len(b.open) - b.shape.FanOut
		run := b.open[first:]
		if run[0].Level != run[len(run)-1].Level {
			break
		}
		parents, err := pack(run, b.size-total(run), run[0].Level+1, b.shape, b.save)
		if err != nil {
			return err
		}
		b.open = append(b.open[:first], parents...)
	}
	return nil
}

// Root finishes the tree.
func (b *Builder) Root() ([]record.Extent, error) { return crown(b.open, b.shape, b.save) }

// crown adds levels until the list fits a record.
func crown(list []record.Extent, shape Shape, save Save) (root []record.Extent, err error) {
	for len(list) > shape.Root && err == nil {
		var level uint8
		for _, e := range list {
			level = max(level, e.Level+1)
		}
		list, err = pack(list, 0, level, shape, save)
	}
	return list, err
}

// pack stores the list, which starts at offset, as manifests of the given level.
func pack(list []record.Extent, offset int64, level uint8, shape Shape, save Save) ([]record.Extent, error) {
	var parents []record.Extent
	for children := range slices.Chunk(list, shape.FanOut) {
		parent, err := Parent(children, offset, level, save)
		if err != nil {
			return nil, err
		}
		parents = append(parents, parent)
		offset += parent.Size
	}
	return parents, nil
}

// Parent stores one manifest.
func Parent(children []record.Extent, offset int64, level uint8, save Save) (record.Extent, error) {
	parent, err := save(wire.Seal(format, &children), offset)
	parent.Size, parent.Level = total(children), level
	return parent, err
}

func total(list []record.Extent) (size int64) {
	for _, e := range list {
		size += e.Size
	}
	return size
}
