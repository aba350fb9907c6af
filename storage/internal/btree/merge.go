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
		leaf, err := m.applyToLeaf(p, ops)
		if leaf == nil {
			return nil, false, err
		}
		return leaf.entries(), true, nil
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

// applyToLeaf returns a leaf after ops, or nil if they change nothing. It may
// have any size. The entries between the changes are copied as they are.
func (m merger) applyToLeaf(p page, ops []Op) (page, error) {
	// A splice replaces the entries from start up to end.
	type splice struct {
		start, end int
		added      entry
	}
	splices := make([]splice, 0, 8)
	count, size, touched := p.count(), len(p), false
	for _, op := range ops {
		if op.Action == Touch {
			touched = true
			continue
		}
		index, exact := p.search(op.Key)
		s, before := splice{start: index, end: index}, []byte(nil)
		if exact {
			before, s.end = p.entry(index).value, index+1
		}
		if op.Action == Put {
			s.added = entry{op.Key, op.Value}
		}
		if bytes.Equal(before, s.added.value) {
			continue
		}
		if m.observe != nil {
			if err := m.observe(op.Key, before, s.added.value); err != nil {
				return nil, err
			}
		}
		if exact {
			count, size = count-1, size-len(p.raw(index))-4
		}
		if op.Action == Put {
			count, size = count+1, size+s.added.size()+1
		}
		splices = append(splices, s)
	}
	if len(splices) == 0 && !touched {
		return nil, nil
	}
	b, next := newBuilder(0, count, size), 0
	for _, s := range splices {
		if b.copy(p, next, s.start); s.added.value != nil {
			b.add(s.added)
		}
		next = s.end
	}
	b.copy(p, next, p.count())
	return b.page, nil
}
