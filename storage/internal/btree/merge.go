package btree

import (
	"bytes"
	"slices"
	"sort"

	"github.com/ringstore/ringstore/storage/internal/block"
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
