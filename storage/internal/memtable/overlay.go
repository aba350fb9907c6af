package memtable

import "github.com/ringstore/ringstore/storage/internal/btree"

// Overlay walks a tree as it looks with tables laid over it.
type Overlay struct {
	tables  []*Table // the newest first
	cursors []cursor // one for each table
	tree    *btree.Cursor
	bounds  Span

	forward bool
	// heads has the nearest entry of each table and, last, of the tree.
	heads   []*Entry
	stored  Entry
	current Entry
}

// NewOverlay walks the positions within bounds, which lie in the tree's class.
func NewOverlay(tables []*Table, tree btree.Tree, bounds Span) *Overlay {
	o := &Overlay{tables: tables, cursors: make([]cursor, len(tables)), tree: tree.Cursor(), bounds: bounds, heads: make([]*Entry, len(tables)+1)}
	for i, table := range tables {
		o.cursors[i].entries = table.entries
	}
	return o
}

// Entry is where the last successful move ended.
func (o *Overlay) Entry() Entry { return o.current }

// Err is why the last move failed, if it did.
func (o *Overlay) Err() error { return o.tree.Err() }

// Seek moves to the first entry at or after a position.
func (o *Overlay) Seek(at Position) bool {
	if at.Compare(o.bounds.From) < 0 {
		at = o.bounds.From
	}
	o.forward = true
	o.place(0, at)
	return o.settle()
}

// SeekBefore moves to the last entry before a position.
func (o *Overlay) SeekBefore(at Position) bool {
	if at.Compare(o.bounds.To) > 0 {
		at = o.bounds.To
	}
	o.forward = false
	o.place(0, at)
	return o.settle()
}

// Next moves on from the present entry.
func (o *Overlay) Next() bool {
	if !o.forward {
		return o.Seek(Position{o.current.Class, o.current.Next()})
	}
	o.pass(o.current.Position)
	return o.settle()
}

// Prev moves back from the present entry.
func (o *Overlay) Prev() bool {
	if o.forward {
		return o.SeekBefore(o.current.Position)
	}
	o.pass(o.current.Position)
	return o.settle()
}

// place sets the heads of the layers from first on.
func (o *Overlay) place(first int, at Position) {
	for i := first; i < len(o.tables); i++ {
		if o.forward {
			o.followTable(i, o.cursors[i].seek(at))
		} else {
			o.followTable(i, o.cursors[i].seekBefore(at))
		}
	}
	switch beyond := at.Class != o.bounds.From.Class; {
	case o.forward:
		o.follow(!beyond && o.tree.Seek(at.Key))
	case beyond:
		o.follow(o.tree.SeekBefore(nil))
	default:
		o.follow(o.tree.SeekBefore(&at.Key))
	}
}

// followTable sets a table's head after its cursor has moved.
func (o *Overlay) followTable(layer int, found bool) {
	if o.heads[layer] = nil; found {
		o.heads[layer] = &o.cursors[layer].entry
	}
}

// follow sets the tree's head after its cursor has moved.
func (o *Overlay) follow(found bool) {
	o.heads[len(o.tables)] = nil
	if found {
		o.stored.Class = o.bounds.From.Class
		o.stored.Key, o.stored.Value = o.tree.Entry()
		o.heads[len(o.tables)] = &o.stored
	}
}

// pass moves every head that is at a position beyond it.
func (o *Overlay) pass(at Position) {
	for i, head := range o.heads {
		switch {
		case head == nil || head.Compare(at) != 0:
		case i == len(o.tables) && o.forward:
			o.follow(o.tree.Next())
		case i == len(o.tables):
			o.follow(o.tree.Prev())
		case o.forward:
			o.followTable(i, o.cursors[i].next())
		default:
			o.followTable(i, o.cursors[i].prev())
		}
	}
}

// settle moves to the nearest head that nothing newer has deleted.
func (o *Overlay) settle() bool {
	for o.Err() == nil {
		layer := o.nearest()
		if layer < 0 {
			return false
		}
		o.current = *o.heads[layer]
		if o.current.Compare(o.bounds.From) < 0 || o.current.Compare(o.bounds.To) >= 0 {
			return false
		}
		if o.skipSpan(layer) {
			continue
		}
		if o.current.Value != nil {
			return true
		}
		o.pass(o.current.Position)
	}
	return false
}

// nearest is the layer whose head comes first, the newest among equals, or -1.
func (o *Overlay) nearest() int {
	best := -1
	for i, head := range o.heads {
		if head == nil {
			continue
		}
		if best < 0 {
			best = i
		} else if order := head.Compare(o.heads[best].Position); order != 0 && (order < 0) == o.forward {
			best = i
		}
	}
	return best
}

// skipSpan jumps the older layers over a span that hides the present entry.
func (o *Overlay) skipSpan(layer int) bool {
	for i, table := range o.tables[:layer] {
		span, hidden := table.Covering(o.current.Position)
		switch {
		case !hidden:
			continue
		case o.forward:
			o.place(i+1, span.To)
		default:
			o.place(i+1, span.From)
		}
		return true
	}
	return false
}
