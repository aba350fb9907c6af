package btree

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/ringstore/ringstore/storage/internal/block"
	"github.com/ringstore/ringstore/storage/internal/simdisk"
)

func emptyTree(t *testing.T) Tree {
	file, err := simdisk.New(1, 1<<30).Open("/a", true)
	if err != nil {
		t.Fatal(err)
	}
	store, d := &block.Store{}, block.NewDevice(0, "/a", file, 0, nil)
	store.Add(d)
	store.SetDraining(d, false)
	return Tree{Store: store, Cache: NewCache(1 << 20)}
}

func merge(t *testing.T, tree *Tree, ops ...Op) {
	t.Helper()
	var edit Edit
	root, err := tree.Merge(ops, &edit, nil)
	if err != nil {
		t.Fatal(err)
	}
	tree.Root = root
	tree.Store.Discard(edit.Dropped...)
}

func shape(t *testing.T, tree Tree) (height, pages, entries int) {
	t.Helper()
	root, err := tree.load(tree.Root, anyLevel, false)
	if err == nil {
		err = tree.Walk(Visitor{
			Page:  func(block.Ref) error { pages++; return nil },
			Entry: func(Key, []byte) error { entries++; return nil },
			Fault: func(err error) error { return err },
		})
	}
	if err != nil {
		t.Fatal(err)
	}
	return root.level() + 1, pages, entries
}

func TestLongKeysKeepTheTreeShallow(t *testing.T) {
	const count = 243
	for _, step := range []int{1, count - 1, 100} { // ascending, descending and scattered
		tree := emptyTree(t)
		for i := range count {
			key := fmt.Appendf(nil, "%s%03d", strings.Repeat("k", 7000), i*step%count)
			merge(t, &tree, Op{Put, Key{Bytes: key}, []byte("v")})
		}
		if height, _, entries := shape(t, tree); height > 6 || entries != count {
			t.Errorf("step %d: %d entries in %d levels", step, entries, height)
		}
	}
}

func TestDeletesShrinkTheTree(t *testing.T) {
	tree := emptyTree(t)
	key := func(i int) Key { return Key{Bytes: fmt.Appendf(nil, "%05d", i)} }
	var puts []Op
	for i := range 3000 {
		puts = append(puts, Op{Put, key(i), make([]byte, 400)})
	}
	merge(t, &tree, puts...)
	if height, _, _ := shape(t, tree); height != 3 {
		t.Fatalf("%d levels, want 3", height)
	}
	for i := range 3000 {
		if i%100 != 0 {
			merge(t, &tree, Op{Action: Delete, Key: key(i)})
		}
	}
	if height, pages, entries := shape(t, tree); height != 2 || pages > 10 || entries != 30 {
		t.Fatalf("%d entries in %d pages and %d levels", entries, pages, height)
	}
	root := tree.Root
	if merge(t, &tree, Op{Action: Delete, Key: key(1)}, puts[100]); !bytes.Equal(tree.Root, root) {
		t.Fatal("changing nothing rewrote the root")
	}
}

func FuzzPage(f *testing.F) {
	f.Add([]byte(encodePage(0, []entry{{Key{[]byte("a"), 0}, []byte("x")}, {Key{[]byte("a"), 300}, []byte("y")}})))
	f.Add([]byte{1, 255, 255, 255, 255})
	f.Fuzz(func(t *testing.T, data []byte) {
		p, err := decodePage(data)
		if err != nil {
			return
		}
		again, err := decodePage(encodePage(p.level(), p.entries()))
		if err != nil {
			t.Fatal(err)
		}
		for i, e := range p.entries() {
			if other := again.entry(i); other.key.Compare(e.key) != 0 || !bytes.Equal(other.value, e.value) || p.child(e.key) >= p.count() {
				t.Fatalf("entry %d changed", i)
			}
		}
	})
}
