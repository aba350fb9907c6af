package manifest

import (
	"slices"

	"github.com/ringstore/ringstore/internal/model/record"
)

// tailBytes is the size up to which small appends are gathered into one chunk.
func (s Shape) tailBytes() int64 { return int64(s.ChunkBytes / 16) }

// appendSmall adds a few bytes at the end. The last leaves stay in the root, so that most
// appends write no manifest. Each of them is at least twice as large as the next, so they are
// few, and a byte is rewritten only a few times on its way into a chunk that is worth keeping.
func (ed Editor) appendSmall(root []record.Extent, data []byte) ([]record.Extent, error) {
	offset := total(root)
	for len(root) > 0 {
		last, size := root[len(root)-1], int64(len(data))
		if last.Level > 0 || last.Hole() || last.Size >= 2*size || last.Size+size > ed.Shape.tailBytes() {
			break
		}
		root, offset = root[:len(root)-1], offset-last.Size
		earlier, err := ed.Read(last, offset)
		if err != nil {
			return nil, err
		}
		data = slices.Concat(earlier, data)
	}
	leaf, err := ed.Save(data, offset)
	if err != nil {
		return nil, err
	}
	leaf.Size = int64(len(data))
	return ed.sink(append(slices.Clip(root), leaf))
}

// sink makes the list fit a record, by moving its leaves into the tree before them.
// It leaves out the last ones, which further appends may yet be joined to.
func (ed Editor) sink(list []record.Extent) (root []record.Extent, err error) {
	if len(list) <= ed.Shape.Root {
		return list, nil
	}
	loose, kept := len(list), len(list)
	for loose > 0 && list[loose-1].Level == 0 {
		loose--
	}
	for kept > loose && len(list)-kept < ed.Shape.Root/2 && list[kept-1].Size <= ed.Shape.tailBytes()/2 {
		kept--
	}
	ed.Shape.Root -= len(list) - kept
	root, err = ed.replace(list[:loose], total(list[:loose]), total(list[:kept]), Source{Leaves: list[loose:kept]})
	return slices.Concat(root, list[kept:]), err
}
