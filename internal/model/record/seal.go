package record

import (
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// An encrypted stream is stored in blocks, each followed by its tag.
const (
	SealedBlockBytes = 64 << 10
	SealedTagBytes   = 16
)

const (
	maxWrappedBytes = 128
	maxStreamBytes  = 1 << 48
)

// Seal says how a revision is encrypted. It is of level 2, and is replaced, never changed.
type Seal struct {
	ringstate.Encryption `cbor:"1,keyasint"`
	// KeyVersion is that of the named key, if one of those has wrapped the object's own.
	KeyVersion uint32 `cbor:"2,keyasint,omitempty"`
	Wrapped    []byte `cbor:"3,keyasint"`
	// Streams make up the data: one for each part of a multipart upload, or else one in all.
	Streams []Stream `cbor:"4,keyasint,omitempty"`
}

// Salt makes a stream's key differ from all others.
type Salt [16]byte

// Stream is a run of data that was encrypted in one go.
type Stream struct {
	_    struct{} `cbor:",toarray"`
	Size int64
	Salt Salt
}

// StoredSize is the stream's size with its tags. An empty one has a block too.
func (s Stream) StoredSize() int64 {
	return s.Size + max(1, (s.Size+SealedBlockBytes-1)/SealedBlockBytes)*SealedTagBytes
}

// PlainSize is the size of an object that is stored in so many bytes under the seal, which may be nil.
func (s *Seal) PlainSize(stored int64) (size int64, err error) {
	if s == nil {
		return stored, nil
	}
	sound := len(s.Streams) > 0 && len(s.Streams) <= MaxParts && len(s.Wrapped) <= maxWrappedBytes
	for _, stream := range s.Streams {
		sound = sound && stream.Size >= 0 && stream.Size <= maxStreamBytes
		size, stored = size+stream.Size, stored-stream.StoredSize()
	}
	if !sound || stored != 0 {
		return 0, wire.Errorf(wire.Invalid, "the encrypted data does not have the size that its seal says")
	}
	return size, s.Validate()
}

// StoredSize is the size of the revision's inline data or extents.
func (v *Version) StoredSize() (size int64) {
	if v.Seal == nil {
		return v.Size
	}
	for _, stream := range v.Seal.Streams {
		size += stream.StoredSize()
	}
	return size
}
