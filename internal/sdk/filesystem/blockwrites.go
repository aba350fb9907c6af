package filesystem

import (
	"cmp"
	"maps"
	"slices"

	"github.com/ringstore/ringstore/internal/base/wire"
)

// packBytes bounds a slice that several blocks share. One of this size lies in its record.
const packBytes = 32 << 10

// pack is a slice that is being filled for several blocks of one file: with small writes, or with whole blocks.
type pack struct {
	// at is its place among the operation's slices.
	at     int
	blocks []int64
}

func (o *op) block(t *touched, index int64) (block, error) {
	data, err := o.get(t, blockKey(index))
	if err != nil {
		return nil, err
	}
	return decodeBlock(data)
}

func (o *op) newSlice(data []byte) sliceID {
	o.member.slices++
	id := sliceID{Session: o.member.id, Number: o.member.slices}
	o.made = append(o.made, newSlice{id, [][]byte{data}})
	return id
}

// writeBlocks takes as many of the blocks as fit, and asks for more if some are left.
func (o *op) writeBlocks(t *touched, dirty map[int64]runs) (taken []int64, err error) {
	var small, whole pack
	for _, index := range slices.Sorted(maps.Keys(dirty)) {
		if o.more = o.full(); o.more {
			break
		}
		old, err := o.block(t, index)
		if err != nil {
			return nil, err
		}
		switch written := dirty[index]; {
		case written.bytes() == BlockBytes:
			err = o.writeWhole(t, &whole, index, old, written)
		// A block keeps all of a slice from being freed, so it must be able to bear that.
		case len(dirty) > 1 && written.bytes() <= packBytes && old.spare() >= packBytes:
			err = o.writePacked(t, &small, index, old, written)
		default:
			err = o.writeRuns(t, index, written)
		}
		if err != nil {
			return nil, err
		}
		taken = append(taken, index)
	}
	return taken, cmp.Or(o.closePack(t, &small), o.closePack(t, &whole))
}

// writeWhole has neighbours share a slice, and so the cost of its record. They are usually freed together too.
func (o *op) writeWhole(t *touched, p *pack, index int64, old block, written runs) error {
	if count := len(p.blocks); count == 0 || count == maxParts || p.blocks[count-1] != index-1 {
		if err := o.nextPack(t, p, written[0].data); err != nil {
			return err
		}
	} else {
		o.made[p.at].parts = append(o.made[p.at].parts, written[0].data)
	}
	s := o.made[p.at]
	p.blocks = append(p.blocks, index)
	return o.place(t, index, old, written, extent{Slice: s.id, Offset: s.size() - BlockBytes, Size: s.size()})
}

func (o *op) writePacked(t *touched, p *pack, index int64, old block, written runs) error {
	if p.blocks == nil || o.made[p.at].size()+written.bytes() > packBytes {
		if err := o.nextPack(t, p, nil); err != nil {
			return err
		}
	}
	s := o.made[p.at]
	first := extent{Slice: s.id, Offset: s.size(), Size: packBytes}
	s.parts[0], p.blocks = written.appendTo(s.parts[0]), append(p.blocks, index)
	return o.place(t, index, old, written, first)
}

// nextPack closes the pack, and has a new slice take its place.
func (o *op) nextPack(t *touched, p *pack, data []byte) error {
	if err := o.closePack(t, p); err != nil {
		return err
	}
	*p = pack{at: len(o.made)}
	o.newSlice(data)
	return nil
}

// closePack tells the pack's blocks the size that it has come to.
func (o *op) closePack(t *touched, p *pack) error {
	for _, index := range p.blocks {
		b, err := o.block(t, index)
		if err != nil {
			return err
		}
		for i := range b {
			if s := o.made[p.at]; b[i].Slice == s.id {
				b[i].Size = s.size()
			}
		}
		t.set(blockKey(index), wire.Encode(&b))
	}
	return nil
}

// writeRuns makes one slice of the runs, which must not change afterwards.
func (o *op) writeRuns(t *touched, index int64, written runs) error {
	old, err := o.block(t, index)
	if err != nil {
		return err
	}
	data := written[0].data
	if len(written) > 1 || cap(data) > len(data)+len(data)/4+runOverhead {
		data = written.appendTo(make([]byte, 0, written.bytes()))
	}
	return o.place(t, index, old, written, extent{Slice: o.newSlice(data), Size: len(data)})
}

// place enters runs in a block. They lie one after another in a slice, from an extent's offset on.
func (o *op) place(t *touched, index int64, old block, written runs, e extent) error {
	next := old
	for _, r := range written {
		e.At, e.Length = r.at, len(r.data)
		next, e.Offset = next.replace(r.at, r.end(), e), e.Offset+e.Length
	}
	t.Size = max(t.Size, index*BlockBytes+int64(e.end()))
	return o.setBlock(t, index, old, next)
}

// setBlock replaces a block, and counts the slices that it uses.
func (o *op) setBlock(t *touched, index int64, old, next block) error {
	// What frees space must not need any.
	if next.crowded() && !o.replays || next.spare() < 0 && !o.frees {
		first := next[0].At
		data := make([]byte, next[len(next)-1].end()-first)
		if err := o.data.read(o.ctx, next, first, data, false, o.made); err != nil {
			return err
		}
		next = block{{At: first, Length: len(data), Slice: o.newSlice(data), Size: len(data)}}
	}
	for _, e := range old.uses() {
		o.refs[e.Slice]--
	}
	for _, e := range next.uses() {
		o.refs[e.Slice]++
	}
	maps.DeleteFunc(o.refs, func(_ sliceID, change int64) bool { return change == 0 })
	if t.Allocated, t.Writes = t.Allocated+int64(next.allocated()-old.allocated()), t.Writes+1; len(next) == 0 {
		t.set(blockKey(index), nil)
	} else {
		t.set(blockKey(index), wire.Encode(&next))
	}
	return nil
}
