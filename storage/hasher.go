package storage

import (
	"crypto/sha256"
	"hash"

	"lukechampine.com/blake3"
)

// Hasher is Sum for data that comes as a stream.
type Hasher struct {
	algorithm Algorithm
	state     hash.Hash
}

// NewHasher starts a hash. Like Sum, it panics on an algorithm that fails Validate.
func NewHasher(algorithm Algorithm) *Hasher {
	switch algorithm {
	case BLAKE3:
		return &Hasher{algorithm, blake3.New(digestBytes, nil)}
	case SHA256:
		return &Hasher{algorithm, sha256.New()}
	}
	panic(algorithm.Validate())
}

// Write adds data. It never fails.
func (h *Hasher) Write(data []byte) (int, error) { return h.state.Write(data) }

// Sum is the hash of the data so far.
func (h *Hasher) Sum() Hash { return Hash{h.algorithm, [digestBytes]byte(h.state.Sum(nil))} }
