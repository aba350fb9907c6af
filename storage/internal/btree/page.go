package btree

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"math"

	"github.com/ringstore/ringstore/storage/internal/codec"
)

// Key orders entries: by Bytes, and among duplicates by Dup.
type Key struct {
	Bytes []byte
	Dup   uint64
}

// Compare orders two keys.
func (k Key) Compare(other Key) int {
	if order := bytes.Compare(k.Bytes, other.Bytes); order != 0 {
		return order
	}
	return cmp.Compare(k.Dup, other.Dup)
}

// Next is the least key that is greater than k. Dup never reaches its maximum.
func (k Key) Next() Key { return Key{k.Bytes, k.Dup + 1} }

// between is a short key that is greater than left and not greater than right.
func between(left, right Key) Key {
	shared := 0
	for shared < len(left.Bytes) && shared < len(right.Bytes) && left.Bytes[shared] == right.Bytes[shared] {
		shared++
	}
	if shared == len(right.Bytes) {
		return right
	}
	return Key{Bytes: right.Bytes[:shared+1]}
}

// entry is a key with its value or, in a branch, a child with the least key
// that it may hold.
type entry struct {
	key   Key
	value []byte
}

// size is about what the entry takes in a page.
func (e entry) size() int { return len(e.key.Bytes) + len(e.value) + 6 }

// maxSize is the most that it takes.
func (e entry) maxSize() int { return len(e.key.Bytes) + len(e.value) + 4 + 2*binary.MaxVarintLen64 }

// page is a node as it is stored: its level (0 for a leaf), the number of its
// entries, their offsets and the entries. It never changes.
type page []byte

const pageHeader = 5

func (p page) level() int { return int(p[0]) }
func (p page) count() int { return int(binary.LittleEndian.Uint32(p[1:])) }

func (p page) offset(i int) int { return int(binary.LittleEndian.Uint32(p[pageHeader+4*i:])) }

func (p page) raw(i int) []byte {
	if i+1 == p.count() {
		return p[p.offset(i):]
	}
	return p[p.offset(i):p.offset(i+1)]
}

func (p page) entry(i int) entry {
	raw := p.raw(i)
	length, n := binary.Uvarint(raw)
	end := n + int(length)
	dup, m := binary.Uvarint(raw[end:])
	return entry{Key{raw[n:end:end], dup}, raw[end+m : len(raw) : len(raw)]}
}

func (p page) entries() []entry {
	entries := make([]entry, p.count())
	for i := range entries {
		entries[i] = p.entry(i)
	}
	return entries
}

// search finds the first entry at or after key.
func (p page) search(key Key) (index int, exact bool) {
	low, high := 0, p.count()
	for low < high {
		middle := (low + high) / 2
		raw := p[p.offset(middle):]
		length, n := binary.Uvarint(raw)
		order := bytes.Compare(raw[n:n+int(length)], key.Bytes)
		if order == 0 {
			dup, _ := binary.Uvarint(raw[n+int(length):])
			order = cmp.Compare(dup, key.Dup)
		}
		switch {
		case order == 0:
			return middle, true
		case order < 0:
			low = middle + 1
		default:
			high = middle
		}
	}
	return low, false
}

// child is the entry of a branch under which key belongs.
func (p page) child(key Key) int {
	index, exact := p.search(key)
	if exact || index == 0 {
		return index
	}
	return index - 1
}

// builder fills a page with a known number of entries.
type builder struct {
	page  page
	added int
}

func newBuilder(level, count, size int) builder {
	p := make(page, pageHeader+4*count, max(size, pageHeader+4*count))
	p[0] = byte(level)
	binary.LittleEndian.PutUint32(p[1:], uint32(count))
	return builder{page: p}
}

func (b *builder) begin(offset int) {
	binary.LittleEndian.PutUint32(b.page[pageHeader+4*b.added:], uint32(offset))
	b.added++
}

func (b *builder) add(e entry) {
	b.begin(len(b.page))
	b.page = append(codec.AppendUint(codec.AppendBlob(b.page, e.key.Bytes), e.key.Dup), e.value...)
}

// copy adds another page's entries from start up to end.
func (b *builder) copy(from page, start, end int) {
	if start == end {
		return
	}
	shift := len(b.page) - from.offset(start)
	for i := start; i < end; i++ {
		b.begin(from.offset(i) + shift)
	}
	b.page = append(b.page, from[from.offset(start):from.offset(end-1)+len(from.raw(end-1))]...)
}

func encodePage(level int, entries []entry) page {
	size := pageHeader
	for _, e := range entries {
		size += e.size() + 1
	}
	b := newBuilder(level, len(entries), size)
	for _, e := range entries {
		b.add(e)
	}
	return b.page
}

// decodePage makes sure that no accessor can leave the page's bounds.
func decodePage(data []byte) (page, error) {
	p := page(data)
	if len(p) < pageHeader || p.count() == 0 || p.count() > (len(p)-pageHeader)/4 {
		return nil, codec.ErrMalformed
	}
	previous := pageHeader + 4*p.count()
	for i := range p.count() {
		if p.offset(i) < previous || p.offset(i) > len(p) {
			return nil, codec.ErrMalformed
		}
		previous = p.offset(i)
	}
	for i := range p.count() {
		raw := p.raw(i)
		if len(raw) > 1 && raw[0] < 0x80 && int(raw[0])+1 < len(raw) && raw[raw[0]+1] == 0 {
			continue // the common case: a short key that is no duplicate
		}
		r := codec.NewReader(raw)
		r.Blob()
		r.Uint(math.MaxUint64 - 1)
		r.Rest()
		if err := r.Finish(); err != nil {
			return nil, err
		}
	}
	return p, nil
}
