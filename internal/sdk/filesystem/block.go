package filesystem

import (
	"cmp"
	"fmt"
	"iter"
	"slices"
	"sort"

	"github.com/ringstore/ringstore/internal/base/wire"
)

const (
	// BlockBytes is the part of a file that one item describes. No slice is larger.
	BlockBytes = 1 << 20
	// A block is written anew as one slice once it has more than maxExtents, or once its
	// slices have more than slackBytes beyond twice what it uses of them.
	maxExtents, slackBytes = 32, 64 << 10
)

// sliceID names a slice by the session that wrote it.
type sliceID struct {
	_       struct{} `cbor:",toarray"`
	Session sessionID
	Number  uint64
}

func (id sliceID) String() string { return fmt.Sprintf("%016x%016x", uint64(id.Session), id.Number) }

func (id sliceID) compare(other sliceID) int {
	return cmp.Or(cmp.Compare(id.Session, other.Session), cmp.Compare(id.Number, other.Number))
}

// extent says that a block has, from At on, Length bytes from an Offset of a slice of Size bytes.
type extent struct {
	_            struct{} `cbor:",toarray"`
	At, Length   int
	Slice        sliceID
	Offset, Size int
}

func (e extent) end() int { return e.At + e.Length }

// block has its extents in order. What lies between them is a hole.
type block []extent

func decodeBlock(data []byte) (block, error) {
	if data == nil {
		return nil, nil
	}
	b, err := decode[block]("a block", data)
	end := 0
	for _, e := range b {
		if min(e.At-end, e.Length-1, e.Offset) < 0 || max(e.At, e.Length, e.Offset, e.Size) > BlockBytes || min(e.At, e.Length) < 0 || e.end() > BlockBytes || e.Offset+e.Length > e.Size {
			return nil, wire.Errorf(wire.Damaged, "a block of the file system has an extent out of place")
		}
		end = e.end()
	}
	return b, err
}

// within is the part of the block from one offset up to another.
func (b block) within(from, to int) (part block) {
	for _, e := range b {
		if start, end := max(e.At, from), min(e.end(), to); start < end {
			e.Offset, e.At, e.Length = e.Offset+start-e.At, start, end-start
			part = append(part, e)
		}
	}
	return part
}

// replace puts extents, which lie between the two offsets, in the place of all that is there.
func (b block) replace(from, to int, with ...extent) block {
	return slices.Concat(b.within(0, from), with, b.within(to, BlockBytes))
}

func (b block) allocated() (bytes int) {
	for _, e := range b {
		bytes += e.Length
	}
	return bytes
}

// uses has one extent for each slice that the block uses.
func (b block) uses() block {
	sorted := slices.SortedFunc(slices.Values(b), func(x, y extent) int { return x.Slice.compare(y.Slice) })
	return slices.CompactFunc(sorted, func(x, y extent) bool { return x.Slice == y.Slice })
}

func (b block) wasteful() bool {
	stored := 0
	for _, e := range b.uses() {
		stored += e.Size
	}
	return stored > 2*b.allocated()+slackBytes
}

// span is a part of one block, and Done how much of the whole range comes before it.
type span struct {
	index    int64
	from, to int
	done     int64
}

// spans cuts a range of a file at the ends of blocks.
func spans(offset, length int64) iter.Seq[span] {
	return func(yield func(span) bool) {
		for done := int64(0); done < length; {
			s := span{index: (offset + done) / BlockBytes, from: int((offset + done) % BlockBytes), done: done}
			if s.to = s.from + int(min(length-done, int64(BlockBytes-s.from))); !yield(s) {
				return
			}
			done += int64(s.to - s.from)
		}
	}
}

// run is data that has been written at an offset of a block, and is in no slice yet.
type run struct {
	at   int
	data []byte
}

func (r run) end() int { return r.at + len(r.data) }

// runs are in order, and no two touch.
type runs []run

// write copies the data in, and returns by how much the runs have grown.
func (all runs) write(at int, data []byte) (_ runs, growth int) {
	first := sort.Search(len(all), func(i int) bool { return all[i].end() >= at })
	last := sort.Search(len(all), func(i int) bool { return all[i].at > at+len(data) })
	joined := run{at: at}
	if first < last && all[first].at <= at {
		joined = all[first]
	}
	end := at + len(data)
	for _, r := range all[first:last] {
		growth, end = growth-len(r.data), max(end, r.end())
	}
	if size := end - joined.at; size > cap(joined.data) {
		joined.data = append(make([]byte, 0, min(max(size, 4*len(joined.data)), BlockBytes-joined.at)), joined.data...)
	}
	if joined.data = joined.data[:end-joined.at]; first < last && all[last-1].at > joined.at {
		copy(joined.data[all[last-1].at-joined.at:], all[last-1].data)
	}
	copy(joined.data[at-joined.at:], data)
	return slices.Replace(all, first, last, joined), growth + len(joined.data)
}
