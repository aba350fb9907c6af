package manifest

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/storage"
)

// shelf keeps chunks under their references, as holders do, so that a chunk that
// is sought at another offset than it was stored for is not found.
type shelf struct {
	chunks map[record.Ref][]byte
	write  record.OpID
}

func (s *shelf) save(data []byte, offset int64) (record.Extent, error) {
	e := record.Extent{Size: int64(len(data)), Hash: storage.Sum(storage.BLAKE3, data), Write: s.write}
	s.chunks[refOf(e, offset)] = slices.Clone(data)
	return e, nil
}

func refOf(e record.Extent, offset int64) record.Ref {
	return record.Content{}.Ref(record.Owner{}, e, offset)
}

func (s *shelf) read(e record.Extent, offset int64) ([]byte, error) {
	data, ok := s.chunks[refOf(e, offset)]
	if !ok {
		return nil, fmt.Errorf("no chunk was stored for offset %d", offset)
	}
	return data, nil
}

func (s *shelf) load(e record.Extent, offset int64) ([]record.Extent, error) {
	data, err := s.read(e, offset)
	if err != nil {
		return nil, err
	}
	return Decode(e, data)
}

func (s *shelf) editor(shape Shape) Editor {
	s.write.Time++
	return Editor{Shape: shape, Load: s.load, Save: s.save, Read: s.read}
}

func (s *shelf) bytesOf(t *testing.T, root []record.Extent) []byte {
	t.Helper()
	var all []byte
	must(t, Leaves(root, 0, total(root), s.load, func(leaf record.Extent, offset int64) (err error) {
		data := make([]byte, leaf.Size)
		if !leaf.Hole() {
			data, err = s.read(leaf, offset)
			if found, _ := Reaches(root, refOf(leaf, offset), s.load); !found {
				t.Fatalf("the tree does not reach its own chunk at %d", offset)
			}
		}
		all = append(all, data...)
		return err
	}))
	return all
}

func (s *shelf) build(t *testing.T, shape Shape, data []byte) []record.Extent {
	t.Helper()
	s.write.Time++
	b := NewBuilder(shape, s.save)
	for chunk := range slices.Chunk(data, shape.ChunkBytes) {
		leaf, _ := s.save(chunk, b.Size())
		must(t, b.Add(leaf))
	}
	root, err := b.Root()
	must(t, err)
	return root
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func randomBytes(random *rand.Rand, n int) []byte {
	data := make([]byte, n)
	for i := range data {
		data[i] = byte(1 + random.IntN(255))
	}
	return data
}

func TestEditsMatchAByteSliceAndLeaveOldRevisionsAlone(t *testing.T) {
	for seed := range uint64(150) {
		random := rand.New(rand.NewPCG(seed, 0))
		shape := Shape{ChunkBytes: 16 << random.IntN(3), FanOut: 2 + random.IntN(4), Root: 1 + random.IntN(6)}
		s := &shelf{chunks: map[record.Ref][]byte{}}
		models := [][]byte{randomBytes(random, random.IntN(1000))}
		roots := [][]record.Extent{s.build(t, shape, models[0])}
		for range 25 {
			model, root, editor := slices.Clone(models[len(models)-1]), roots[len(roots)-1], s.editor(shape)
			offset, data := random.IntN(len(model)+100), randomBytes(random, random.IntN(1+1<<random.IntN(9)))
			var err error
			switch source := (Source{Bytes: data}); random.IntN(5) {
			case 0:
				data, model = nil, model[:min(offset, len(model))]
				root, err = editor.Truncate(root, int64(offset))
			case 1:
				offset, data = len(model), data[:len(data)%(shape.ChunkBytes/8)]
				source = Source{Bytes: data}
				root, err = editor.Write(root, int64(offset), source)
			case 2:
				source = Source{}
				for chunk := range slices.Chunk(data, shape.ChunkBytes) {
					leaf, _ := s.save(chunk, int64(offset)+total(source.Leaves))
					source.Leaves = append(source.Leaves, leaf)
				}
				fallthrough
			default:
				root, err = editor.Write(root, int64(offset), source)
			}
			must(t, err)
			model = append(model, make([]byte, max(0, offset+len(data)-len(model)))...)
			copy(model[offset:], data)
			must(t, CheckRoot(root, int64(len(model))))
			models, roots = append(models, model), append(roots, root)
		}
		for i, root := range roots {
			if got := s.bytesOf(t, root); !bytes.Equal(got, models[i]) {
				t.Fatalf("seed %d, revision %d: got %d bytes that differ from the model's %d", seed, i, len(got), len(models[i]))
			}
		}
	}
}

func TestManyAppendsKeepTheTreeShallow(t *testing.T) {
	s, shape := &shelf{chunks: map[record.Ref][]byte{}}, Shape{ChunkBytes: 16, FanOut: 8, Root: 2}
	var root []record.Extent
	for i := range 4096 {
		var err error
		root, err = s.editor(shape).Write(root, int64(16*i), Source{Bytes: make([]byte, 16)})
		must(t, err)
	}
	if level := root[0].Level; level > 7 {
		t.Errorf("4,096 appended chunks made a tree of %d levels", level)
	}
}

func TestSmallAppendsRewriteLittleAndLeaveFewChunks(t *testing.T) {
	const appends = 4000
	for name, sizeOf := range map[string]func(random *rand.Rand, turn int) int{
		"equal":     func(*rand.Rand, int) int { return 200 },
		"random":    func(random *rand.Rand, _ int) int { return 1 + random.IntN(2000) },
		"shrinking": func(_ *rand.Rand, turn int) int { return 1000 - turn%1000 },
	} {
		random, s := rand.New(rand.NewPCG(1, 0)), &shelf{chunks: map[record.Ref][]byte{}}
		model := randomBytes(random, 20<<20)
		root, before := s.build(t, DefaultShape, model), len(model)
		saved := 0
		for turn := range appends {
			editor, data := s.editor(DefaultShape), randomBytes(random, sizeOf(random, turn))
			editor.Save = func(data []byte, offset int64) (record.Extent, error) {
				saved += len(data)
				return s.save(data, offset)
			}
			var err error
			root, err = editor.Write(root, int64(len(model)), Source{Bytes: data})
			model = append(model, data...)
			must(t, errors.Join(err, CheckRoot(root, int64(len(model)))))
		}
		added, leaves := len(model)-before, 0
		must(t, Leaves(root, int64(before), int64(len(model)), s.load, func(record.Extent, int64) error { leaves++; return nil }))
		if !bytes.Equal(s.bytesOf(t, root), model) || saved > 12*added || leaves > maxRoot+added/(16<<10) {
			t.Errorf("%s: appending %d bytes saved %d, and left %d chunks", name, added, saved, leaves)
		}
	}
}

func TestAReplacedChunkIsNotReached(t *testing.T) {
	s, shape := &shelf{chunks: map[record.Ref][]byte{}}, Shape{ChunkBytes: 16, FanOut: 3, Root: 1}
	old := s.build(t, shape, bytes.Repeat([]byte{7}, 16*20))
	// The same bytes again: only the write tells the two chunks apart.
	root, err := s.editor(shape).Write(old, 32, Source{Bytes: bytes.Repeat([]byte{7}, 16)})
	must(t, err)
	must(t, Leaves(old, 0, total(old), s.load, func(leaf record.Extent, offset int64) error {
		found, err := Reaches(root, refOf(leaf, offset), s.load)
		if found != (offset != 32) {
			t.Errorf("the old chunk at %d: reached is %t", offset, found)
		}
		return err
	}))
}

func FuzzDecode(f *testing.F) {
	children := []record.Extent{{Size: 5, Write: record.OpID{Time: 1}}, {Size: 5}}
	f.Add(wire.Seal(format, &children), int64(10))
	f.Fuzz(func(t *testing.T, data []byte, size int64) {
		children, err := Decode(record.Extent{Size: size, Level: 1}, data)
		if err == nil && (total(children) != size || slices.ContainsFunc(children, func(e record.Extent) bool { return e.Size <= 0 || e.Level > 0 })) {
			t.Errorf("%+v was accepted for a manifest of %d bytes at level 1", children, size)
		}
	})
}
