// Package erasure cuts a chunk into Reed-Solomon shards, joins them again, and
// decides which holder keeps which. It does no I/O.
//
// A shard describes itself, so any holder may keep any of a chunk's shards. No
// chunk is returned that does not match its hash.
package erasure

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"sync"

	"github.com/klauspost/reedsolomon"

	"github.com/ringstore/ringstore/internal/base/buffers"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/storage"
)

// A shard begins with the codec, the counts of data and parity shards, the form,
// the chunk's hash, the chunk's size and the shard's index.
const (
	// codec 1 is the library's default Vandermonde matrix over GF(2^8).
	codec       = 1
	prefixBytes = 3 + 8 + 33
	headerBytes = prefixBytes + 4 + 1
)

// Index is the number of a shard, or Whole.
type Index uint8

// Whole is the index of a piece that is the whole chunk.
const Whole Index = 255

var coders sync.Map

func coder(form *ringstate.Form) (reedsolomon.Encoder, error) {
	key := [2]int{form.Data, form.Parity()}
	if known, ok := coders.Load(key); ok {
		return known.(reedsolomon.Encoder), nil
	}
	// Chunks are already coded in parallel.
	made, err := reedsolomon.New(form.Data, form.Parity(), reedsolomon.WithMaxGoroutines(1))
	if err != nil {
		return nil, fmt.Errorf("the code %d+%d: %w", form.Data, form.Parity(), err)
	}
	coders.Store(key, made)
	return made, nil
}

func prefix(form *ringstate.Form, hash storage.Hash) []byte {
	header := []byte{codec, byte(form.Data), byte(form.Parity())}
	return append(binary.BigEndian.AppendUint64(header, uint64(form.ID)), hash.Bytes()...)
}

// bodyBytes is the length of each shard of a chunk, without its header.
func bodyBytes(form *ringstate.Form, chunkBytes int) int {
	return (chunkBytes + form.Data - 1) / form.Data
}

// Split cuts a chunk, which must not be empty, into all its shards.
func Split(form *ringstate.Form, hash storage.Hash, data []byte) ([][]byte, error) {
	code, err := coder(form)
	if err != nil {
		return nil, err
	}
	header := binary.BigEndian.AppendUint32(prefix(form, hash), uint32(len(data)))
	size := bodyBytes(form, len(data))
	shards, bodies := make([][]byte, form.Spread.Holders), make([][]byte, form.Spread.Holders)
	for i := range shards {
		shards[i] = buffers.Get(headerBytes + size)
		shards[i][copy(shards[i], header)] = byte(i)
		bodies[i] = shards[i][headerBytes:]
		if i < form.Data {
			copied := copy(bodies[i], data)
			clear(bodies[i][copied:])
			data = data[copied:]
		}
	}
	return shards, code.Encode(bodies)
}

// Place is where a byte of a chunk lies among its data shards.
type Place struct {
	Index Index
	// Offset is within the shard, whose whole length is ShardBytes.
	Offset, ShardBytes int
}

// Locate finds the byte at an offset of a chunk of the given size.
func Locate(form *ringstate.Form, size, offset int) Place {
	body := bodyBytes(form, size)
	return Place{Index: Index(offset / body), Offset: headerBytes + offset%body, ShardBytes: headerBytes + body}
}

// Inspect checks that a shard is one of the chunk's, and returns its index.
func Inspect(form *ringstate.Form, chunk record.Chunk, shard []byte) (Index, error) {
	if len(shard) > headerBytes && bytes.HasPrefix(shard, prefix(form, chunk.Hash)) {
		size, index := int(binary.BigEndian.Uint32(shard[prefixBytes:])), shard[headerBytes-1]
		if int(index) < form.Spread.Holders && len(shard)-headerBytes == bodyBytes(form, size) {
			return Index(index), nil
		}
	}
	return 0, wire.Errorf(wire.Damaged, "a shard does not belong to the chunk %s", chunk.Hash)
}

// Join rebuilds the chunk from inspected shards, listed by index with nil for
// those that are missing. Given a shard to spare, it gets past one that is
// wrong in spite of its checksum.
func Join(form *ringstate.Form, hash storage.Hash, shards [][]byte) ([]byte, error) {
	if data, ok := join(form, hash, shards); ok {
		return data, nil
	}
	for i := range shards {
		if shards[i] != nil {
			without := slices.Clone(shards)
			without[i] = nil
			if data, ok := join(form, hash, without); ok {
				return data, nil
			}
		}
	}
	return nil, wire.Errorf(wire.Damaged, "the shards at hand do not make the chunk %s", hash)
}

func join(form *ringstate.Form, hash storage.Hash, shards [][]byte) ([]byte, bool) {
	bodies, size := make([][]byte, len(shards)), 0
	for i, shard := range shards {
		if shard != nil {
			bodies[i], size = shard[headerBytes:], int(binary.BigEndian.Uint32(shard[prefixBytes:]))
		}
	}
	code, err := coder(form)
	if err != nil || code.ReconstructData(bodies) != nil {
		return nil, false
	}
	data := buffers.Get(size)
	for i, rest := 0, data; i < form.Data; i++ {
		rest = rest[copy(rest, bodies[i]):]
	}
	return data, storage.Sum(hash.Algorithm, data) == hash
}
