package entity

import (
	"encoding/binary"
	"fmt"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/wire"
)

const (
	// An array is packed, little-endian, into segments of so many bytes.
	segmentBytes = 4096
	// maxSpanBytes bounds what one call reads or writes.
	maxSpanBytes = 256 << 10
	maxLength    = 1 << 40
)

// Number is what an array can hold.
type Number interface {
	uint8 | int32 | int64 | float32 | float64
}

type array struct {
	// Kind is the name of its Go type.
	Kind   string `cbor:"1,keyasint"`
	Length int64  `cbor:"2,keyasint"`
}

var widths = map[string]int64{"uint8": 1, "int32": 4, "int64": 8, "float32": 4, "float64": 8}

func (s *Slice) arrayKey(name string) string { return s.prefix + keyArray + sized(name) }

func (s *Slice) segmentKey(name string, at int64) string {
	return string(binary.BigEndian.AppendUint64([]byte(s.arrayKey(name)), uint64(at/segmentBytes)))
}

// openArray reads an array's description, and checks a span of it.
func openArray[N Number](s *Slice, tx *client.Tx, name string, offset, count int64) (a *array, width int64, err error) {
	kind := fmt.Sprintf("%T", N(0))
	width = widths[kind]
	if err := checkNames(s.entity, s.name, name); err != nil {
		return nil, 0, err
	}
	if offset < 0 || offset > maxLength || count < 0 || count > maxSpanBytes/width {
		return nil, 0, wire.Errorf(wire.Invalid, "one call takes up to %d numbers of type %s, at an offset from 0 to %d", maxSpanBytes/width, kind, int64(maxLength))
	}
	entry, err := s.store.table.In(tx).Get(s.arrayKey(name))
	if err != nil {
		return &array{Kind: kind}, width, unlessAbsent(err)
	}
	if a, err = wire.Unseal[array](format, entry.Value); err == nil && a.Kind != kind {
		err = wire.Errorf(wire.Conflict, "the array %q holds %s, not %s", name, a.Kind, kind)
	}
	return a, width, err
}

// segments visits each segment's part of a span of bytes. A segment that is not stored,
// or is stored short, is zeros.
func (s *Slice) segments(tx *client.Tx, name string, start int64, span []byte, visit func(key string, segment, part, span []byte) error) error {
	for len(span) > 0 {
		key, skip := s.segmentKey(name, start), int(start%segmentBytes)
		entry, err := s.store.table.In(tx).Get(key)
		if unlessAbsent(err) != nil {
			return err
		}
		n := min(len(span), segmentBytes-skip)
		segment := make([]byte, max(len(entry.Value), skip+n))
		copy(segment, entry.Value)
		if err := visit(key, segment, segment[skip:skip+n], span[:n]); err != nil {
			return err
		}
		start, span = start+int64(n), span[n:]
	}
	return nil
}

// SetNumbers writes into a slice's array from an offset on. It creates or lengthens the
// array if need be, with zeros in any gap.
func SetNumbers[N Number](s *Slice, tx *client.Tx, name string, offset int64, numbers []N) error {
	if _, err := s.headerForChange(tx); err != nil {
		return err
	}
	a, width, err := openArray[N](s, tx, name, offset, int64(len(numbers)))
	if err != nil {
		return err
	}
	t := s.store.table.In(tx)
	if end := offset + int64(len(numbers)); end > a.Length {
		a.Length = end
		if err := t.Set(client.MapEntry{Key: s.arrayKey(name), Value: wire.Seal(format, a)}); err != nil {
			return err
		}
	}
	packed, err := binary.Append(nil, binary.LittleEndian, numbers)
	if err != nil {
		return err
	}
	return s.segments(tx, name, offset*width, packed, func(key string, segment, part, span []byte) error {
		copy(part, span)
		return t.Set(client.MapEntry{Key: key, Value: segment})
	})
}

// Numbers reads up to count numbers of a slice's array, from an offset on. It returns
// fewer at the array's end, and none of an array that does not exist.
func Numbers[N Number](s *Slice, tx *client.Tx, name string, offset, count int64) ([]N, error) {
	a, width, err := openArray[N](s, tx, name, offset, count)
	if err != nil {
		return nil, err
	}
	numbers := make([]N, max(0, min(count, a.Length-offset)))
	packed := make([]byte, int64(len(numbers))*width)
	err = s.segments(tx, name, offset*width, packed, func(_ string, _, part, span []byte) error {
		copy(span, part)
		return nil
	})
	if err == nil {
		_, err = binary.Decode(packed, binary.LittleEndian, numbers)
	}
	return numbers, err
}
