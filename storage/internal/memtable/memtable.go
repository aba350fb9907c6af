// Package memtable holds the changes that are in the log but not yet in the
// trees, in key order.
//
// An entry or a deleted span hides what older tables and the trees hold. Within
// one table an entry is always newer than a span that covers it. One goroutine
// changes a table; others read its clones, which cost almost nothing.
//
// Entries are packed like the pages of a tree. The more of them fit into the memory,
// the more share the rewriting of each leaf.
package memtable

import (
	"bytes"
	"cmp"
	"maps"
	"math"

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

// degree is small, because each change after a clone copies a path.
const degree = 8

// Table is a set of changes.
type Table struct {
	entries entries
	spans   *ordered.BTreeG[Span]
	bytes   int64
	// duplicates has the classes that ever had any. It is never changed.
	duplicates map[block.Class]bool
}

// New makes an empty table. The given classes have had duplicate keys.
func New(duplicates map[block.Class]bool) *Table {
	return &Table{
		entries:    newEntries(),
		spans:      ordered.NewG(degree, func(a, b Span) bool { return a.From.Compare(b.From) < 0 }),
		duplicates: duplicates,
	}
}

// Successor makes the empty table that follows t.
func (t *Table) Successor() *Table { return New(t.duplicates) }

// Clone freezes the present contents.
func (t *Table) Clone() *Table {
	return &Table{t.entries.clone(), t.spans.Clone(), t.bytes, t.duplicates}
}

// Bytes is about the memory of all the changes so far, also those that later ones replaced.
func (t *Table) Bytes() int64 { return t.bytes }

// HasDuplicates reports whether a class ever had duplicate keys.
func (t *Table) HasDuplicates(class block.Class) bool { return t.duplicates[class] }

// Apply makes a change, and keeps none of its slices. It tells displaced of each
// value that it removes from the table. The value of a Put must not be empty.
func (t *Table) Apply(op Op, displaced func(value []byte)) {
	at := Position{op.Class, op.Key}
	t.bytes += entryCost(op.Key.Bytes, op.Value)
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
	entry := Entry{Position: at}
	if op.Kind == Put {
		entry.Value = op.Value
	}
	if old := t.entries.set(entry); old != nil {
		displaced(old)
	}
}

// spanOverhead is about what a span costs in memory, beyond its keys.
const spanOverhead = 160

// cut removes the entries in a span, and joins it to the spans that it overlaps.
func (t *Table) cut(span Span, displaced func(value []byte)) {
	if span.From.Compare(span.To) >= 0 {
		return
	}
	t.entries.remove(span, displaced)
	span.From.Bytes, span.To.Bytes = bytes.Clone(span.From.Bytes), bytes.Clone(span.To.Bytes)
	t.bytes += int64(len(span.From.Bytes) + len(span.To.Bytes) + spanOverhead)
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
	if value, known = t.entries.get(at); known {
		return value, true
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
func (t *Table) Ascend(from Position, visit func(Entry) bool) {
	c := cursor{entries: t.entries}
	for more := c.seek(from); more && visit(c.entry); {
		more = c.next()
	}
}

// Ceiling finds the first entry at or after a position.
func (t *Table) Ceiling(at Position) (entry Entry, found bool) {
	c := cursor{entries: t.entries}
	found = c.seek(at)
	return c.entry, found
}
