// Package memtable holds the changes that are in the log but not yet in the
// trees, in key order.
//
// An entry or a deleted span hides what older tables and the trees hold. Within
// one table an entry is always newer than a span that covers it. One goroutine
// changes a table; others read its clones, which cost almost nothing.
package memtable

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"maps"
	"math"
	"slices"

	ordered "github.com/google/btree"

	"github.com/ringstore/ringstore/storage/internal/block"
	"github.com/ringstore/ringstore/storage/internal/btree"
)

// Kind is what an Op does. The numbers are stored in the log.
type Kind uint8

// With Key.Dup 0, Put and Delete also remove the key's duplicates.
const (
	Put Kind = iota
	Delete
	// DeleteOne leaves the key's other duplicates.
	DeleteOne
	// DeleteRange removes from Key up to, but without, Value. An empty Value
	// is the end of the class.
	DeleteRange
)

// Op is one change.
type Op struct {
	Kind  Kind
	Class block.Class
	Key   btree.Key
	Value []byte
}

// Position is a place in the order of all classes.
type Position struct {
	Class block.Class
	btree.Key
}

// Compare orders two positions.
func (p Position) Compare(other Position) int {
	if p.Class != other.Class {
		return cmp.Compare(p.Class, other.Class)
	}
	return p.Key.Compare(other.Key)
}

// Entry is a key's newest value. A nil Value is a deletion.
type Entry struct {
	Position
	Value []byte
}

// Span is a deleted range. It excludes To, and lies within one class.
type Span struct{ From, To Position }

// item keeps the start of a position beside the pointer, which spares most
// comparisons a cache miss.
type item struct {
	lead  lead
	entry *Entry
}

func itemOf(e *Entry) item { return item{leadOf(e.Class, e.Bytes), e} }

// lead is a class and the first 22 bytes of a key. Keys often begin alike for a while.
type lead [3]uint64

func leadOf(class block.Class, key []byte) lead {
	if class > math.MaxUint16 {
		return lead{math.MaxUint64, math.MaxUint64, math.MaxUint64}
	}
	var start [24]byte
	binary.BigEndian.PutUint16(start[:], uint16(class))
	copy(start[2:], key)
	return lead{binary.BigEndian.Uint64(start[:]), binary.BigEndian.Uint64(start[8:]), binary.BigEndian.Uint64(start[16:])}
}

func (a item) less(b item) bool {
	for i, word := range a.lead {
		if word != b.lead[i] {
			return word < b.lead[i]
		}
	}
	return a.entry.Compare(b.entry.Position) < 0
}

// degree is small, because each change after a clone copies a path.
const degree = 8

// Table is a set of changes.
type Table struct {
	entries *ordered.BTreeG[item]
	spans   *ordered.BTreeG[Span]
	// duplicates has the classes that ever had any. It is never changed.
	duplicates map[block.Class]bool
}

// New makes an empty table. The given classes have had duplicate keys.
func New(duplicates map[block.Class]bool) *Table {
	return &Table{
		entries:    ordered.NewG(degree, item.less),
		spans:      ordered.NewG(degree, func(a, b Span) bool { return a.From.Compare(b.From) < 0 }),
		duplicates: duplicates,
	}
}

// Successor makes the empty table that follows t.
func (t *Table) Successor() *Table { return New(t.duplicates) }

// Clone freezes the present contents.
func (t *Table) Clone() *Table { return &Table{t.entries.Clone(), t.spans.Clone(), t.duplicates} }

// Empty reports whether the table changes nothing.
func (t *Table) Empty() bool { return t.entries.Len() == 0 && t.spans.Len() == 0 }

// HasDuplicates reports whether a class ever had duplicate keys.
func (t *Table) HasDuplicates(class block.Class) bool { return t.duplicates[class] }

// Apply makes a change, and keeps its slices. It tells displaced of each value
// that it removes from the table.
func (t *Table) Apply(op Op, displaced func(value []byte)) {
	at := Position{op.Class, op.Key}
	switch {
	case op.Kind == DeleteRange && len(op.Value) == 0:
		t.cut(Span{at, Position{Class: op.Class + 1}}, displaced)
		return
	case op.Kind == DeleteRange:
		t.cut(Span{at, Position{op.Class, btree.Key{Bytes: op.Value}}}, displaced)
		return
	case op.Kind == DeleteOne:
	case op.Key.Dup == 0 && t.duplicates[op.Class]:
		last := btree.Key{Bytes: op.Key.Bytes, Dup: math.MaxUint64}
		t.cut(Span{Position{op.Class, op.Key.Next()}, Position{op.Class, last}}, displaced)
	case op.Key.Dup != 0 && !t.duplicates[op.Class]:
		known := map[block.Class]bool{}
		maps.Copy(known, t.duplicates)
		known[op.Class], t.duplicates = true, known
	}
	entry := &Entry{Position: at}
	if op.Kind == Put {
		entry.Value = op.Value
	}
	if old, found := t.entries.ReplaceOrInsert(itemOf(entry)); found && old.entry.Value != nil {
		displaced(old.entry.Value)
	}
}

// Replay has the effect of applying ops in order, but is faster for many:
// changes to different keys commute, so they are inserted in key order.
func (t *Table) Replay(ops []Op) {
	type ticket struct {
		lead  lead
		index int
	}
	tickets := make([]ticket, 0, len(ops))
	flush := func() {
		slices.SortFunc(tickets, func(a, b ticket) int {
			if a.lead != b.lead {
				return slices.Compare(a.lead[:], b.lead[:])
			}
			return cmp.Or(bytes.Compare(ops[a.index].Key.Bytes, ops[b.index].Key.Bytes), a.index-b.index)
		})
		for _, next := range tickets {
			t.Apply(ops[next.index], func([]byte) {})
		}
		tickets = tickets[:0]
	}
	for i, op := range ops {
		if op.Kind == DeleteRange {
			flush()
			t.Apply(op, func([]byte) {})
		} else {
			tickets = append(tickets, ticket{leadOf(op.Class, op.Key.Bytes), i})
		}
	}
	flush()
}

// cut removes the entries in a span, and joins it to the spans that it overlaps.
func (t *Table) cut(span Span, displaced func(value []byte)) {
	if span.From.Compare(span.To) >= 0 {
		return
	}
	for e := t.Ceiling(span.From); e != nil && e.Compare(span.To) < 0; e = t.Ceiling(span.From) {
		if t.entries.Delete(itemOf(e)); e.Value != nil {
			displaced(e.Value)
		}
	}
	for other, ok := t.NextSpan(span.From); ok && other.From.Compare(span.To) < 0; other, ok = t.NextSpan(span.From) {
		t.spans.Delete(other)
		if other.From.Compare(span.From) < 0 {
			span.From = other.From
		}
		if other.To.Compare(span.To) > 0 {
			span.To = other.To
		}
	}
	t.spans.ReplaceOrInsert(span)
}

// Get finds what the table says of a position: a value, nil for deleted, or
// nothing.
func (t *Table) Get(at Position) (value []byte, known bool) {
	if t.entries.Len() > 0 {
		if found, ok := t.entries.Get(itemOf(&Entry{Position: at})); ok {
			return found.entry.Value, true
		}
	}
	_, known = t.Covering(at)
	return nil, known
}

// Covering finds the span that holds a position.
func (t *Table) Covering(at Position) (span Span, found bool) {
	if t.spans.Len() > 0 {
		t.spans.DescendLessOrEqual(Span{From: at}, func(s Span) bool {
			span, found = s, at.Compare(s.To) < 0
			return false
		})
	}
	return span, found
}

// NextSpan finds the first span that ends after a position.
func (t *Table) NextSpan(at Position) (span Span, found bool) {
	if span, found = t.Covering(at); !found {
		t.spans.AscendGreaterOrEqual(Span{From: at}, func(s Span) bool {
			span, found = s, true
			return false
		})
	}
	return span, found
}

// Ascend visits the entries from a position on, until visit returns false.
func (t *Table) Ascend(from Position, visit func(*Entry) bool) {
	t.entries.AscendGreaterOrEqual(itemOf(&Entry{Position: from}), func(i item) bool { return visit(i.entry) })
}

// Ceiling finds the first entry at or after a position.
func (t *Table) Ceiling(at Position) (entry *Entry) {
	t.Ascend(at, func(e *Entry) bool {
		entry = e
		return false
	})
	return entry
}

// Before finds the last entry before a position.
func (t *Table) Before(at Position) (entry *Entry) {
	t.entries.DescendLessOrEqual(itemOf(&Entry{Position: at}), func(i item) bool {
		if i.entry.Compare(at) < 0 {
			entry = i.entry
		}
		return entry == nil
	})
	return entry
}
