package memtable

import (
	"bytes"
	"encoding/binary"
	"math"

	ordered "github.com/google/btree"

	"github.com/ringstore/ringstore/storage/internal/block"
	"github.com/ringstore/ringstore/storage/internal/btree"
)

// maxPackBytes is small, because each change copies its pack.
const maxPackBytes = 1536

// entryCost is about what an entry takes in memory, with its share of a pack's overhead.
func entryCost(key, value []byte) int64 { return int64(len(key)+len(value)+8) * 4 / 3 }

// entries is a sorted set of entries. Neighbours share a pack, so that an entry costs
// little more than its bytes, and gives the collector no pointer to follow.
type entries struct{ packs *ordered.BTreeG[item] }

// pack has the entries of one class from low up to the next pack's low. It never changes.
type pack struct {
	low Position
	btree.Leaf
}

func (p *pack) entry(index int) Entry {
	key, value := p.Entry(index)
	if len(value) == 0 {
		value = nil
	}
	return Entry{Position{p.low.Class, key}, value}
}

// index counts the entries before a position that is not below low.
func (p *pack) index(at Position) (index int, exact bool) {
	if at.Class != p.low.Class {
		return p.Len(), false
	}
	return p.Search(at.Key)
}

// item keeps the start of a pack's position beside the pointer, which spares most
// comparisons a cache miss.
type item struct {
	lead lead
	*pack
}

func itemOf(low Position, leaf btree.Leaf) item {
	return item{leadOf(low.Class, low.Bytes), &pack{low, leaf}}
}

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
	return a.low.Compare(b.low) < 0
}

func newEntries() entries { return entries{ordered.NewG(degree, item.less)} }

func (s entries) clone() entries { return entries{s.packs.Clone()} }

// floor finds the last pack that begins at or before a position, or nil.
func (s entries) floor(at Position) (found *pack) {
	if s.packs.Len() > 0 {
		s.packs.DescendLessOrEqual(itemOf(at, btree.Leaf{}), func(i item) bool {
			found = i.pack
			return false
		})
	}
	return found
}

// after finds the first pack that begins after a position, or nil.
func (s entries) after(at Position) (found *pack) {
	s.packs.AscendGreaterOrEqual(itemOf(Position{at.Class, at.Next()}, btree.Leaf{}), func(i item) bool {
		found = i.pack
		return false
	})
	return found
}

// before finds the pack before another, or nil.
func (s entries) before(p *pack) (found *pack) {
	s.packs.DescendLessOrEqual(itemOf(p.low, btree.Leaf{}), func(i item) bool {
		if i.pack != p {
			found = i.pack
		}
		return found == nil
	})
	return found
}

func (s entries) get(at Position) (value []byte, known bool) {
	if p := s.floor(at); p != nil {
		if index, exact := p.index(at); exact {
			return p.entry(index).Value, true
		}
	}
	return nil, false
}

// set returns the value that the position had, if any.
func (s entries) set(e Entry) (old []byte) {
	p := s.floor(e.Position)
	if p == nil || p.low.Class != e.Class {
		p = &pack{low: Position{Class: e.Class}}
	}
	start, exact := p.index(e.Position)
	end := start
	if exact {
		old, end = p.entry(start).Value, start+1
	}
	s.store(p.low, p.With(start, end, e.Key, e.Value))
	return old
}

// store replaces the pack at low. No pack is left empty.
func (s entries) store(low Position, leaf btree.Leaf) {
	switch {
	case leaf.Len() == 0:
		s.packs.Delete(itemOf(low, leaf))
	case leaf.Len() == 1 || leaf.Size() <= maxPackBytes:
		s.packs.ReplaceOrInsert(itemOf(low, leaf))
	default:
		left, bound, right := leaf.Split()
		bound.Bytes = bytes.Clone(bound.Bytes) // or it would keep the whole leaf in memory
		s.store(low, left)
		s.store(Position{low.Class, bound}, right)
	}
}

// remove drops the entries in a span, and tells displaced of their values.
func (s entries) remove(span Span, displaced func(value []byte)) {
	for c := (cursor{entries: s}); c.seek(span.From) && c.entry.Compare(span.To) < 0; {
		end, _ := c.pack.index(span.To)
		for i := c.index; i < end; i++ {
			if value := c.pack.entry(i).Value; value != nil {
				displaced(value)
			}
		}
		s.store(c.pack.low, c.pack.Without(c.index, end))
	}
}

// cursor walks entries that do not change meanwhile. After a move that finds none, it must seek again.
type cursor struct {
	entries entries
	pack    *pack
	index   int
	entry   Entry
}

// seek moves to the first entry at or after a position.
func (c *cursor) seek(at Position) bool {
	if c.pack = c.entries.floor(at); c.pack == nil {
		c.pack, c.index = c.entries.after(at), 0
	} else {
		c.index, _ = c.pack.index(at)
	}
	return c.shift(0)
}

// seekBefore moves to the last entry before a position.
func (c *cursor) seekBefore(at Position) bool {
	if c.pack = c.entries.floor(at); c.pack != nil {
		c.index, _ = c.pack.index(at)
	}
	return c.shift(-1)
}

func (c *cursor) next() bool { return c.shift(+1) }
func (c *cursor) prev() bool { return c.shift(-1) }

func (c *cursor) shift(by int) bool {
	switch c.index += by; {
	case c.pack == nil:
	case c.index >= c.pack.Len():
		c.pack, c.index = c.entries.after(c.pack.low), 0
	case c.index < 0:
		if c.pack = c.entries.before(c.pack); c.pack != nil {
			c.index = c.pack.Len() - 1
		}
	}
	if c.pack != nil {
		c.entry = c.pack.entry(c.index)
	}
	return c.pack != nil
}
