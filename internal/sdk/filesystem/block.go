package filesystem

import (
	"cmp"
	"fmt"
	"iter"
	"slices"
	"sort"

	"github.com/ringstore/ringstore/internal/base/buffers"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
)

const (
	// BlockBytes is how much of a file one item describes.
	BlockBytes = 1 << 20
	// Only whole blocks make a larger slice. Each is one part of it, and is fetched and cached by itself.
	maxParts = api.MaxTxnBytes / BlockBytes
	// A block is written anew as one slice once it has more than tidyExtents or uses more than tidyUses
	// slices, or once those have more than slackBytes beyond twice what it uses of them.
	tidyExtents, tidyUses, slackBytes = 64, 24, 64 << 10
	// maxUses is what the replay of a log can bring a block to.
	maxUses = 32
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

// partID names the BlockBytes of a slice from an offset on, or as many as it has.
type partID struct {
	slice sliceID
	from  int
}

func (id partID) String() string { return fmt.Sprintf("%s%x", id.slice, id.from/BlockBytes) }

// extent says that a block has, from At on, Length bytes from an Offset of a slice of Size bytes. They lie in one part.
type extent struct {
	_            struct{} `cbor:",toarray"`
	At, Length   int
	Slice        sliceID
	Offset, Size int
}

func (e extent) end() int { return e.At + e.Length }

func (e extent) part() partID { return partID{e.Slice, e.Offset - e.inPart()} }

func (e extent) inPart() int { return e.Offset % BlockBytes }

func (e extent) partBytes() int { return min(BlockBytes, e.Size-e.part().from) }

// block has its extents in order. What lies between them is a hole.
type block []extent

func decodeBlock(data []byte) (block, error) {
	if data == nil {
		return nil, nil
	}
	b, err := decode[block]("a block", data)
	end := 0
	for _, e := range b {
		if min(e.At-end, e.Length-1, e.Offset) < 0 || min(e.At, e.Length, e.Size) < 0 || max(e.At, e.Length, e.Offset, e.Size) > maxParts*BlockBytes ||
			e.end() > BlockBytes || e.inPart()+e.Length > e.partBytes() {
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
	return slices.CompactFunc(b.parts(), func(x, y extent) bool { return x.Slice == y.Slice })
}

// parts has one extent for each part that the block uses, in the order of their slices.
func (b block) parts() block {
	sorted := slices.SortedFunc(slices.Values(b), func(x, y extent) int { return cmp.Or(x.Slice.compare(y.Slice), x.Offset-y.Offset) })
	return slices.CompactFunc(sorted, func(x, y extent) bool { return x.part() == y.part() })
}

func (b block) crowded() bool {
	return len(b) > tidyExtents || len(b) > tidyUses && len(b.uses()) > tidyUses
}

// spare is how much more data the block may keep from being freed. It is negative for one that keeps too much.
// The other parts of a slice do not count: writing the block anew would not free them while other blocks use them.
func (b block) spare() int {
	stored := 0
	for _, e := range b.parts() {
		stored += e.partBytes()
	}
	return 2*b.allocated() + slackBytes - stored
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

func (all runs) bytes() (bytes int) {
	for _, r := range all {
		bytes += len(r.data)
	}
	return bytes
}

func (all runs) appendTo(data []byte) []byte {
	for _, r := range all {
		data = append(data, r.data...)
	}
	return data
}

// data is what lies between two offsets, which must be within one run.
func (all runs) data(from, to int) []byte {
	r := all[sort.Search(len(all), func(i int) bool { return all[i].end() >= to })]
	return r.data[from-r.at : to-r.at]
}

// parts cuts the runs into groups of so many bytes, and a last one of what is left.
func (all runs) parts(bytes int) (parts []runs) {
	room := 0
	for _, r := range all {
		for len(r.data) > 0 {
			if room == 0 {
				parts, room = append(parts, nil), bytes
			}
			size := min(room, len(r.data))
			parts[len(parts)-1] = append(parts[len(parts)-1], run{r.at, r.data[:size:size]})
			r, room = run{r.at + size, r.data[size:]}, room-size
		}
	}
	return parts
}

// emptyRun lends only the memory of whole blocks, since no other is given back.
func emptyRun(room int) []byte {
	if room == BlockBytes {
		return buffers.Get(room)[:0]
	}
	return make([]byte, 0, room)
}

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
		joined.data = append(emptyRun(min(max(size, 4*len(joined.data)), BlockBytes-joined.at)), joined.data...)
	}
	if joined.data = joined.data[:end-joined.at]; first < last && all[last-1].at > joined.at {
		copy(joined.data[all[last-1].at-joined.at:], all[last-1].data)
	}
	copy(joined.data[at-joined.at:], data)
	return slices.Replace(all, first, last, joined), growth + len(joined.data)
}
