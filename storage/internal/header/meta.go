package header

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"

	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/internal/block"
	"github.com/ringstore/ringstore/storage/internal/codec"
	"github.com/ringstore/ringstore/storage/internal/journal"
)

const (
	places     = 3
	firstPlace = 4 << 10
	placeBytes = 20 << 10
	metaPrefix = block.SignatureBytes + 4

	// maxTableBytes keeps room in a metablock for the root and the log.
	maxTableBytes = 10 << 10
)

// Meta is a metablock: all that is needed to find the pool's contents.
type Meta struct {
	// Sequence rises with each metablock, and wraps around.
	Sequence uint32
	// Everywhere is a sequence number that every device has reached. A device
	// that is behind it was put back from an old image.
	Everywhere uint32
	// Place is where in each half this metablock lies.
	Place int

	Mirror bool
	// Unsettled is set while data may lie on the wrong device or lack a mirror.
	Unsettled bool
	// Erasing is one more than a class whose key is still to be erased, or 0.
	Erasing uint32

	NextDevice uint32
	NextDup    uint64
	Members    []Member
	// Retired has the paths of the devices that left last.
	Retired []string

	Root block.Ref
	Log  []journal.Segment
}

// Member is a device's entry in the metablock.
type Member struct {
	ID   uint32
	Path string
	// Limit is the most that the device may hold, or 0.
	Limit int64
	// Unlisted is set from when a device is added until Open is told of it.
	Unlisted bool
	// Lost is set for a device that is given up, while pointers to it remain.
	Lost    bool
	Classes []storage.Class
}

// After reports whether sequence number a is later than b, modulo their range.
func After(a, b uint32) bool { return int32(a-b) > 0 }

// Successor is the metablock that is to follow m, once m is on every device.
func (m Meta) Successor() Meta {
	m.Everywhere, m.Sequence, m.Place = m.Sequence, m.Sequence+1, (m.Place+1)%places
	return m
}

func (m Meta) appendTable(out []byte) []byte {
	out = codec.AppendUint(out, len(m.Members))
	for _, member := range m.Members {
		out = codec.AppendBlob(codec.AppendUint(out, member.ID), []byte(member.Path))
		out = codec.AppendBool(codec.AppendBool(codec.AppendUint(out, member.Limit), member.Unlisted), member.Lost)
		out = codec.AppendUint(out, len(member.Classes))
		for _, class := range member.Classes {
			out = codec.AppendUint(out, class)
		}
	}
	out = codec.AppendUint(out, len(m.Retired))
	for _, path := range m.Retired {
		out = codec.AppendBlob(out, []byte(path))
	}
	return out
}

// CheckTable reports a list of devices that is too long for a metablock.
func (m Meta) CheckTable() error {
	if size := len(m.appendTable(nil)); size > maxTableBytes {
		return fmt.Errorf("the devices' paths and classes take %d bytes, at most %d", size, maxTableBytes)
	}
	return nil
}

func (m Meta) encode() []byte {
	out := codec.AppendUint(codec.AppendUint(codec.AppendUint(nil, m.Sequence), m.Everywhere), m.Place)
	out = codec.AppendUint(codec.AppendBool(codec.AppendBool(out, m.Mirror), m.Unsettled), m.Erasing)
	out = m.appendTable(codec.AppendUint(codec.AppendUint(out, m.NextDevice), m.NextDup))
	out = codec.AppendUint(codec.AppendBlob(out, m.Root), len(m.Log))
	for _, segment := range m.Log {
		out = segment.Append(out)
	}
	return out
}

func decodeMeta(body []byte) (Meta, error) {
	r := codec.NewReader(body)
	number := func() uint32 { return uint32(r.Uint(math.MaxUint32)) }
	m := Meta{
		Sequence: number(), Everywhere: number(), Place: int(r.Uint(places - 1)),
		Mirror: r.Bool(), Unsettled: r.Bool(), Erasing: uint32(r.Uint(math.MaxUint16 + 1)),
		NextDevice: number(), NextDup: r.Uint(math.MaxInt64),
	}
	for range r.Count() {
		member := Member{ID: number(), Path: string(r.Blob()), Limit: int64(r.Uint(math.MaxInt64)), Unlisted: r.Bool(), Lost: r.Bool()}
		for range r.Count() {
			member.Classes = append(member.Classes, storage.Class(r.Uint(math.MaxUint16)))
		}
		m.Members = append(m.Members, member)
	}
	for range r.Count() {
		m.Retired = append(m.Retired, string(r.Blob()))
	}
	m.Root = r.Blob()
	for range r.Count() {
		m.Log = append(m.Log, journal.ReadSegment(r))
	}
	return m, r.Finish()
}

func placeOffset(half int64, place int) int64 { return half + firstPlace + int64(place)*placeBytes }

// Signed is a metablock as it is stored.
type Signed struct {
	place int
	data  []byte
}

// Sign encodes the metablock.
func (m Meta) Sign(signer *block.Signer) (Signed, error) {
	body := m.encode()
	if metaPrefix+len(body) > placeBytes {
		return Signed{}, fmt.Errorf("%w: no room in the metablock", storage.ErrNoSpace)
	}
	body = append(binary.LittleEndian.AppendUint32(nil, uint32(len(body))), body...)
	signature := signer.Sign([]byte("meta"), body)
	return Signed{m.Place, append(signature[:], body...)}, nil
}

// Write puts the metablock into both halves of a device. It does not sync.
func (s Signed) Write(d *block.Device) error {
	for _, half := range halves {
		if err := d.Write(s.data, placeOffset(half, s.place)); err != nil {
			return err
		}
	}
	return nil
}

// Repair rewrites the copies on a device that differ from the metablock.
func (s Signed) Repair(store *block.Store, d *block.Device) error {
	found := make([]byte, len(s.data))
	for _, half := range halves {
		offset := placeOffset(half, s.place)
		if d.Read(found, offset) == nil && bytes.Equal(found, s.data) {
			continue
		}
		if err := d.Write(s.data, offset); err != nil {
			return err
		}
		if err := store.Repaired(d); err != nil {
			return err
		}
	}
	return nil
}

// Reader is what ReadMeta needs of a device.
type Reader interface {
	Read(buf []byte, offset int64) error
}

// ReadMeta finds a device's newest intact metablock. It fails if both copies of
// a place are unreadable, since the newest might have been there.
func ReadMeta(file Reader, signer *block.Signer) (newest *Meta, err error) {
	for place := range places {
		unreadable := 0
		for _, half := range halves {
			data := make([]byte, placeBytes)
			if err := file.Read(data, placeOffset(half, place)); err != nil {
				if unreadable++; unreadable == len(halves) {
					return nil, err
				}
				continue
			}
			end := metaPrefix + int64(binary.LittleEndian.Uint32(data[block.SignatureBytes:]))
			if end > placeBytes || !signer.Verify(data[:block.SignatureBytes], []byte("meta"), data[block.SignatureBytes:end]) {
				continue
			}
			m, err := decodeMeta(bytes.Clone(data[metaPrefix:end]))
			if err != nil {
				return nil, err
			}
			if newest == nil || After(m.Sequence, newest.Sequence) {
				newest = &m
			}
		}
	}
	return newest, nil
}
