package wire

import (
	"encoding/binary"
	"math"
)

// The major types of CBOR that lists of numbers are made of.
const (
	majorUnsigned = 0x00
	majorArray    = shortArray
	// inHead is the first argument that does not fit into the head's own byte.
	inHead = 24
)

// Numbers is nested arrays of unsigned numbers, in the bytes that Encode would give them. It
// is for lists so long, and so often read, that reflection would take most of a call's time.
type Numbers []byte

// Array begins an array of a length.
func (n Numbers) Array(length int) Numbers { return n.head(majorArray, uint64(length)) }

// Add appends a number.
func (n Numbers) Add(value uint64) Numbers { return n.head(majorUnsigned, value) }

func (n Numbers) head(major byte, value uint64) Numbers {
	switch {
	case value < inHead:
		return append(n, major|byte(value))
	case value <= math.MaxUint8:
		return append(n, major|inHead, byte(value))
	case value <= math.MaxUint16:
		return binary.BigEndian.AppendUint16(append(n, major|(inHead+1)), uint16(value))
	case value <= math.MaxUint32:
		return binary.BigEndian.AppendUint32(append(n, major|(inHead+2)), uint32(value))
	}
	return binary.BigEndian.AppendUint64(append(n, major|(inHead+3)), value)
}

// NumberReader reads Numbers. Once it has met anything else it gives zeros, and Done is false.
type NumberReader struct {
	Rest   Numbers
	failed bool
}

// Array reads the length of an array, which is at most that of the input.
func (r *NumberReader) Array() int { return int(r.head(majorArray, uint64(len(r.Rest)))) }

// Tuple reads the start of an array that must have so many fields.
func (r *NumberReader) Tuple(fields int) { r.failed = r.Array() != fields || r.failed }

// Next reads a number that must not be above a bound.
func (r *NumberReader) Next(bound uint64) uint64 { return r.head(majorUnsigned, bound) }

// Done reports whether all was as expected, and nothing is left.
func (r *NumberReader) Done() bool { return !r.failed && len(r.Rest) == 0 }

func (r *NumberReader) head(major byte, bound uint64) (value uint64) {
	if r.failed = r.failed || len(r.Rest) == 0 || r.Rest[0]-major > inHead+3; r.failed {
		return 0
	}
	value, size := uint64(r.Rest[0]-major), 0
	if value >= inHead {
		value, size = 0, 1<<(value-inHead)
	}
	if r.failed = size >= len(r.Rest); r.failed {
		return 0
	}
	for _, b := range r.Rest[1 : 1+size] {
		value = value<<8 | uint64(b)
	}
	if r.Rest, r.failed = r.Rest[1+size:], value > bound; r.failed {
		return 0
	}
	return value
}
