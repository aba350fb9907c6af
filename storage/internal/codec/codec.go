// Package codec reads and writes the fields that the pool's formats are made
// of. A Reader never panics or allocates on bad input: it remembers the first
// fault and yields zero values from then on.
package codec

import (
	"encoding/binary"
	"fmt"

	"github.com/ringstore/ringstore/storage"
)

// ErrMalformed reports bytes that do not follow their format.
var ErrMalformed = fmt.Errorf("%w: malformed structure", storage.ErrCorrupt)

// AppendUint appends a number as a varint.
func AppendUint[T ~int | ~int64 | ~uint16 | ~uint32 | ~uint64](out []byte, n T) []byte {
	return binary.AppendUvarint(out, uint64(n))
}

// AppendBlob appends a byte string behind its length.
func AppendBlob(out, blob []byte) []byte {
	return append(AppendUint(out, len(blob)), blob...)
}

// AppendBool appends one byte, 0 or 1.
func AppendBool(out []byte, flag bool) []byte {
	if flag {
		return append(out, 1)
	}
	return append(out, 0)
}

// Reader takes fields off the front of a buffer. The slices that it returns
// share the buffer's memory.
type Reader struct {
	rest   []byte
	failed bool
}

// NewReader reads from data.
func NewReader(data []byte) *Reader { return &Reader{rest: data} }

// Fail marks the input as malformed.
func (r *Reader) Fail() { r.failed, r.rest = true, nil }

// More reports whether any input is left.
func (r *Reader) More() bool { return len(r.rest) > 0 }

// Uint reads a varint that may not exceed limit.
func (r *Reader) Uint(limit uint64) uint64 {
	n, size := binary.Uvarint(r.rest)
	if size <= 0 || n > limit {
		r.Fail()
		return 0
	}
	r.rest = r.rest[size:]
	return n
}

// Count reads the length of a list whose items take at least a byte each.
func (r *Reader) Count() int { return int(r.Uint(uint64(len(r.rest)))) }

// Bool reads what AppendBool wrote.
func (r *Reader) Bool() bool { return r.Uint(1) == 1 }

// Bytes reads exactly n bytes.
func (r *Reader) Bytes(n int) []byte {
	if n > len(r.rest) {
		r.Fail()
		return nil
	}
	field := r.rest[:n:n]
	r.rest = r.rest[n:]
	return field
}

// Blob reads what AppendBlob wrote.
func (r *Reader) Blob() []byte { return r.Bytes(r.Count()) }

// Rest reads all that is left.
func (r *Reader) Rest() []byte { return r.Bytes(len(r.rest)) }

// Finish reports ErrMalformed if a read failed or input is left over.
func (r *Reader) Finish() error {
	if r.failed || r.More() {
		return ErrMalformed
	}
	return nil
}
