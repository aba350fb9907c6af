// Package journal is the pool's log: a chain of segments that hold deltas.
//
// The metablock lists the segments, so no damage can hide where the log goes
// on. A delta is written only after the one before it is synced. Therefore only
// the very last can be torn, and a bad delta that is followed by a good one, or
// that the metablock counts, is damage.
package journal

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/internal/block"
	"github.com/ringstore/ringstore/storage/internal/codec"
	"github.com/ringstore/ringstore/storage/internal/space"
)

// A frame is a signature, the delta's number, its length and the delta.
const framePrefix = block.SignatureBytes + 8

// Segment is a run of slots that holds frames one after another, each beginning
// on a slot.
type Segment struct {
	Copies []block.Extent
	// Salt enters the signatures, so that nothing that lay here earlier passes.
	Salt [16]byte
	// Frames numbered from First up to, but without, Next are known to be here.
	First, Next uint32
	// Open says that more may follow.
	Open bool

	// Used is how many slots those frames take. It is not stored.
	Used int64
}

// Append encodes the segment's entry in a metablock.
func (s Segment) Append(out []byte) []byte {
	out = codec.AppendBool(codec.AppendUint(out, s.Copies[0].Slots), len(s.Copies) == 2)
	for _, c := range s.Copies {
		out = codec.AppendUint(codec.AppendUint(out, c.Device), c.Slot)
	}
	out = append(out, s.Salt[:]...)
	return codec.AppendBool(codec.AppendUint(codec.AppendUint(out, s.First), s.Next), s.Open)
}

// ReadSegment decodes what Append wrote.
func ReadSegment(r *codec.Reader) (s Segment) {
	slots := int64(r.Uint(space.MaxRunSlots))
	for range 1 + r.Uint(1) {
		s.Copies = append(s.Copies, block.ReadExtent(r, slots))
	}
	copy(s.Salt[:], r.Bytes(len(s.Salt)))
	s.First, s.Next, s.Open = uint32(r.Uint(math.MaxInt32)), uint32(r.Uint(math.MaxInt32)), r.Bool()
	return s
}

// Room is the length of the longest delta that still fits. It may be negative.
func (s Segment) Room() int { return int(s.Copies[0].Slots-s.Used)*space.SlotBytes - framePrefix }

// Split parts the frames so far from the space after them.
func (s Segment) Split() (closed, rest Segment) {
	closed, rest = s, s
	closed.Copies, rest.Copies = slices.Clone(s.Copies), slices.Clone(s.Copies)
	for i := range s.Copies {
		closed.Copies[i].Slots = s.Used
		rest.Copies[i].Slot += s.Used
		rest.Copies[i].Slots -= s.Used
	}
	closed.Open, rest.First, rest.Used = false, s.Next, 0
	return closed, rest
}

// Log reads and writes segments.
type Log struct {
	Store  *block.Store
	Signer *block.Signer
}

// zeros is written over a new segment, so that a sync there does not also have
// to record in the file system that the blocks now hold data.
var zeros [space.GroupBytes]byte

// NewSegment allocates an open segment of at most so many slots.
func (l Log) NewSegment(slots int64) (Segment, error) {
	copies, err := l.Store.Allocate(block.System, slots, true)
	if err != nil {
		return Segment{}, err
	}
	s := Segment{Copies: copies, Open: true}
	rand.Read(s.Salt[:])
	for at := int64(0); at < copies[0].Slots; at += space.GroupSlots {
		if err := l.write(s, zeros[:min(copies[0].Slots-at, space.GroupSlots)*space.SlotBytes], at); err != nil {
			l.Store.Free(copies)
			return Segment{}, err
		}
	}
	return s, nil
}

func (l Log) write(s Segment, data []byte, slot int64) error {
	for _, c := range s.Copies {
		d, err := l.Store.Device(c.Device)
		if err != nil {
			return err
		}
		if err := d.Write(data, c.Offset()+slot*space.SlotBytes); err != nil {
			return err
		}
	}
	return nil
}

// Commit appends a delta, which must fit, and syncs all devices.
func (l Log) Commit(s *Segment, delta []byte) error {
	frame := make([]byte, block.SignatureBytes, framePrefix+len(delta))
	frame = binary.LittleEndian.AppendUint32(frame, s.Next)
	frame = append(binary.LittleEndian.AppendUint32(frame, uint32(len(delta))), delta...)
	signature := l.Signer.Sign(s.Salt[:], frame[block.SignatureBytes:])
	copy(frame, signature[:])
	if err := l.write(*s, frame, s.Used); err != nil {
		return err
	}
	if err := l.Store.Sync(); err != nil {
		return err
	}
	s.Next, s.Used = s.Next+1, s.Used+space.SlotsFor(len(frame))
	return nil
}

// frameAt returns the intact frame at the start of data, if its number lies
// from low to high.
func (l Log) frameAt(s Segment, data []byte, low, high uint32) []byte {
	if len(data) < framePrefix {
		return nil
	}
	number := binary.LittleEndian.Uint32(data[block.SignatureBytes:])
	end := framePrefix + int64(binary.LittleEndian.Uint32(data[block.SignatureBytes+4:]))
	if number < low || number > high || end > int64(len(data)) ||
		!l.Signer.Verify(data[:block.SignatureBytes], s.Salt[:], data[block.SignatureBytes:end]) {
		return nil
	}
	return data[:end]
}

// image is one copy of a segment, as read.
type image struct {
	device *block.Device
	offset int64
	data   []byte
	err    error
}

// Read returns a segment's deltas, and repairs a copy that lacks one.
func (l Log) Read(s Segment) (deltas [][]byte, err error) {
	images := make([]image, len(s.Copies))
	for i, c := range s.Copies {
		d, err := l.Store.Device(c.Device)
		if err != nil {
			return nil, err
		}
		images[i] = image{device: d, offset: c.Offset(), data: make([]byte, c.Slots*space.SlotBytes)}
		images[i].err = d.Read(images[i].data, c.Offset())
	}
	at, number := int64(0), s.First
	for ; s.Open || number < s.Next; number++ {
		var frame []byte
		for _, im := range images {
			if frame == nil && im.err == nil {
				frame = l.frameAt(s, im.data[at:], number, number)
			}
		}
		if frame == nil {
			return deltas, l.checkEnd(s, images, at, number)
		}
		if err := l.repair(images, at, frame); err != nil {
			return nil, err
		}
		deltas = append(deltas, frame[framePrefix:])
		at += FrameSlots(frame[framePrefix:]) * space.SlotBytes
	}
	return deltas, nil
}

// FrameSlots is the space that a delta takes in a segment.
func FrameSlots(delta []byte) int64 { return space.SlotsFor(framePrefix + len(delta)) }

func (l Log) repair(images []image, at int64, frame []byte) error {
	for _, im := range images {
		if im.device.File == nil || im.err == nil && bytes.HasPrefix(im.data[at:], frame) {
			continue
		}
		if err := im.device.Write(frame, im.offset+at); err != nil {
			return err
		}
		if err := l.Store.Repaired(im.device); err != nil {
			return err
		}
	}
	return nil
}

// checkEnd decides whether a missing frame is the end of the log, or damage.
func (l Log) checkEnd(s Segment, images []image, at int64, number uint32) error {
	damaged := number < s.Next || !slices.ContainsFunc(images, func(im image) bool { return im.err == nil })
	for _, im := range images {
		for later := at; !damaged && im.err == nil && later < int64(len(im.data)); later += space.SlotBytes {
			damaged = l.frameAt(s, im.data[later:], number+1, number+space.MaxRunSlots) != nil
		}
	}
	if !damaged {
		return nil
	}
	var faults error
	for _, im := range images {
		if im.err == nil {
			im.err = im.device.Named(fmt.Errorf("%w: the log is broken at offset %d, before its end", storage.ErrCorrupt, im.offset+at))
		}
		faults = errors.Join(faults, im.err)
	}
	return faults
}
