package btree

import (
	"bytes"
	"errors"
	"slices"
	"sort"

	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/internal/block"
)

// Pages are cut to about targetBytes once they pass maxBytes, and take in a
// neighbour when they fall below minBytes.
const (
	minBytes    = 1536
	targetBytes = 3968
	maxBytes    = 6 << 10
)

// Action is what an Op does.
type Action uint8

// The actions.
const (
	Put Action = iota
	Delete
	// Touch rewrites the pages on the way to a key, to move them.
	Touch
)

// Op is one change.
type Op struct {
	Action Action
	Key    Key
	Value  []byte
}

// Edit collects the effects of merges. A page may be in both lists.
type Edit struct {
	Written []block.Ref
	Dropped []block.Ref
}

// Observer hears of each entry that a merge changes. Nil stands for absence.
type Observer func(key Key, before, after []byte) error

// Merge applies ops, which are in key order and change no key twice, and
// returns the new root. It writes each affected page once and frees nothing.
// Values must not be empty. The observer may be nil.
func (t Tree) Merge(ops []Op, edit *Edit, observe Observer) (block.Ref, error) {
	if len(ops) == 0 {
		return t.Root, nil
	}
	m := merger{t, edit, observe}
	root := encodePage(0, nil)
	if len(t.Root) > 0 {
		var err error
		if root, err = t.load(t.Root, anyLevel, false); err != nil {
			return nil, err
		}
	}
	entries, changed, err := m.apply(root, ops)
	if err != nil || !changed {
		return t.Root, err
	}
	if len(t.Root) > 0 {
		m.drop(t.Root)
	}
	level := root.level()
	for ; level == 0 && len(entries) > 0 || len(entries) > 1; level++ {
		above := packer{merger: m, level: level}
		above.add(Key{}, entries)
		if err := above.flush(true); err != nil {
			return nil, err
		}
		entries = above.packed
	}
	if len(entries) == 0 {
		return nil, nil
	}
	return m.shorten(entries[0].value, level-1)
}

type merger struct {
	Tree
	edit    *Edit
	observe Observer
}

func (m merger) drop(ref block.Ref) {
	m.edit.Dropped = append(m.edit.Dropped, slices.Clone(ref))
	m.Cache.remove(ref)
}

// shorten strips roots that have a single child.
func (m merger) shorten(ref block.Ref, level int) (block.Ref, error) {
	for ; level > 0; level-- {
		p, err := m.load(ref, level, false)
		if err != nil {
			return nil, err
		}
		if p.count() > 1 {
			break
		}
		m.drop(ref)
		ref = p.entry(0).value
	}
	return slices.Clone(ref), nil
}

// apply returns a page's entries after ops. They may be too many for one page.
func (m merger) apply(p page, ops []Op) (entries []entry, changed bool, err error) {
	if p.level() == 0 {
		return m.applyToLeaf(p, ops)
	}
	children := packer{merger: m, level: p.level() - 1}
	for i := range p.count() {
		child, mine := p.entry(i), len(ops)
		if i+1 < p.count() && mine > 0 {
			limit := p.entry(i + 1).key
			mine = sort.Search(len(ops), func(j int) bool { return ops[j].Key.Compare(limit) >= 0 })
		}
		rewritten, err := children.take(child, ops[:mine])
		if err != nil {
			return nil, false, err
		}
		ops, changed = ops[mine:], changed || rewritten
	}
	err = children.finish()
	return children.packed, changed, err
}

func (m merger) applyToLeaf(p page, ops []Op) (entries []entry, changed bool, err error) {
	entries = make([]entry, 0, p.count()+len(ops))
	next := 0
	for _, op := range ops {
		if op.Action == Touch {
			changed = true
			continue
		}
		index, exact := p.search(op.Key)
		for ; next < index; next++ {
			entries = append(entries, p.entry(next))
		}
		var before, after []byte
		if exact {
			before = p.entry(next).value
			next++
		}
		if op.Action == Put {
			after = op.Value
			entries = append(entries, entry{op.Key, after})
		}
		if bytes.Equal(before, after) {
			continue
		}
		changed = true
		if m.observe != nil {
			if err := m.observe(op.Key, before, after); err != nil {
				return nil, false, err
			}
		}
	}
	for ; next < p.count(); next++ {
		entries = append(entries, p.entry(next))
	}
	return entries, changed, nil
}

// packer turns a stream of one level's entries into pages.
type packer struct {
	merger
	level  int
	packed []entry // the pages so far, as their parent's entries

	loose []entry // not yet in a page
	size  int     // of loose
	low   Key     // a bound between packed and loose
}

func (k *packer) add(low Key, entries []entry) {
	if len(k.loose) == 0 {
		k.low = low
	}
	k.loose = append(k.loose, entries...)
	for _, e := range entries {
		k.size += e.size()
	}
}

func (k *packer) underfull() bool { return len(k.loose) > 0 && k.size < minBytes }

// take passes on an existing page, with ops applied to it.
func (k *packer) take(child entry, ops []Op) (changed bool, err error) {
	var entries []entry
	if len(ops) > 0 {
		p, err := k.load(child.value, k.level, false)
		if err != nil {
			return false, err
		}
		if entries, changed, err = k.apply(p, ops); err != nil {
			return false, err
		}
	}
	if !changed && k.underfull() {
		if entries, err = k.neighbour(child); err != nil {
			return false, err
		}
	} else if !changed {
		entries = nil
	}
	if !changed && entries == nil {
		err = k.flush(true)
		k.packed = append(k.packed, child)
		return false, err
	}
	k.drop(child.value)
	k.add(child.key, entries)
	return changed, k.flush(false)
}

// neighbour reads a page to join it to another. A damaged one is left alone.
func (k *packer) neighbour(child entry) ([]entry, error) {
	p, err := k.load(child.value, k.level, false)
	if errors.Is(err, storage.ErrCorrupt) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	return p.entries(), nil
}

// finish writes what is loose, joined to the page before it if it is little.
func (k *packer) finish() error {
	if last := len(k.packed) - 1; k.underfull() && last >= 0 {
		left, right := k.packed[last], k.loose
		entries, err := k.neighbour(left)
		if err != nil {
			return err
		}
		if entries != nil {
			k.drop(left.value)
			k.packed, k.loose, k.size = k.packed[:last], nil, 0
			k.add(left.key, append(entries, right...))
		}
	}
	return k.flush(true)
}

// flush writes pages. Unless all is set, it keeps back enough to end well.
func (k *packer) flush(all bool) error {
	for len(k.loose) > 0 && (all || k.size > 2*maxBytes) {
		count, size := k.cut()
		p := encodePage(k.level, k.loose[:count])
		ref, err := k.Store.Write(k.Class, p)
		if err != nil {
			return err
		}
		k.edit.Written = append(k.edit.Written, ref)
		k.Cache.add(ref, p)
		if first := k.loose[0].key; k.level > 0 || first.Compare(k.low) < 0 {
			k.low = first
		}
		k.packed = append(k.packed, entry{k.low, ref})
		if count < len(k.loose) && k.level == 0 {
			k.low = between(k.loose[count-1].key, k.loose[count].key)
		}
		k.loose, k.size = k.loose[count:], k.size-size
	}
	return nil
}

// cut says how many loose entries go into the next page. A branch gets at
// least two, however long their keys, so that each level is smaller.
func (k *packer) cut() (count, size int) {
	if k.size <= maxBytes {
		return len(k.loose), k.size
	}
	goal, least := min(targetBytes, k.size/2), min(k.level+1, 2)
	for _, e := range k.loose {
		if count >= least && size+e.size()/2 > goal {
			break
		}
		count, size = count+1, size+e.size()
	}
	return count, size
}
