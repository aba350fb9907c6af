package api

import (
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/record"
)

// PutChunk stores a chunk of an upload: its data, or that of Source.
type PutChunk struct {
	Sender `cbor:"1,keyasint"`
	Name   string      `cbor:"2,keyasint"`
	Ref    record.Ref  `cbor:"3,keyasint"`
	Source *record.Ref `cbor:"4,keyasint,omitempty"`
	// SourceName is as Name in GetChunk.
	SourceName string `cbor:"5,keyasint,omitempty"`
	wire.Bulk
}

// GetChunk fetches a chunk.
type GetChunk struct {
	Sender `cbor:"1,keyasint"`
	Ref    record.Ref `cbor:"2,keyasint"`
	// Part, from level 2 on, asks for only some of the chunk.
	Part *ChunkPart `cbor:"3,keyasint,omitempty"`
	// Name is that of the reference's owner. Without it, the sender must be able to read the whole bucket.
	Name string `cbor:"4,keyasint,omitempty"`
	// Hashes says that the sender will check the hash, and ask again without this if it is wrong.
	Hashes bool `cbor:"5,keyasint,omitempty"`
}

// ChunkPart is the bytes from From up to To, of a chunk that has Size.
type ChunkPart struct {
	Size int `cbor:"1,keyasint"`
	From int `cbor:"2,keyasint,omitempty"`
	To   int `cbor:"3,keyasint"`
}

// Validate checks that the part has some bytes, and lies within the chunk.
func (p ChunkPart) Validate() error {
	if p.From < 0 || p.From >= p.To || p.To > p.Size || p.Size > wire.MaxBulkBytes {
		return wire.Errorf(wire.Invalid, "a chunk of %d bytes has no part from %d to %d", p.Size, p.From, p.To)
	}
	return nil
}

// Hold keeps chunks from being freed for a while: those of an upload, or with a
// Token those of a revision that is being read.
type Hold struct {
	Sender  `cbor:"1,keyasint"`
	Address `cbor:"2,keyasint"`
	Content record.Content `cbor:"3,keyasint"`
	Token   uint64         `cbor:"4,keyasint,omitempty"`
	// Lift ends a reader's hold.
	Lift bool `cbor:"5,keyasint,omitempty"`
}
