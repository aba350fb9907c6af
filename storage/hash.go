package storage

import (
	"crypto/sha256"
	"fmt"
	"strings"

	"github.com/multiformats/go-multihash"
	"lukechampine.com/blake3"
)

// Algorithm is a hash function that addresses content. Its number is stored.
type Algorithm uint8

// The hash functions. BLAKE3 is the default.
const (
	BLAKE3 Algorithm = 0
	SHA256 Algorithm = 1
)

const (
	digestBytes = 32
	hashBytes   = 1 + digestBytes

	// maxHashText keeps base58's quadratic decoding away from long input.
	maxHashText = 64
)

// String is the name that ParseAlgorithm reads.
func (a Algorithm) String() string {
	switch a {
	case BLAKE3:
		return "blake3"
	case SHA256:
		return "sha256"
	}
	return fmt.Sprintf("algorithm(%d)", uint8(a))
}

// ParseAlgorithm reads the name of a hash function, in either case.
func ParseAlgorithm(name string) (Algorithm, error) {
	switch strings.ToLower(name) {
	case "blake3":
		return BLAKE3, nil
	case "sha256", "sha-256", "sha2-256":
		return SHA256, nil
	}
	return 0, fmt.Errorf("unknown hash function %q: use blake3 or sha256", name)
}

// Validate reports a number that names no hash function.
func (a Algorithm) Validate() error {
	if a != BLAKE3 && a != SHA256 {
		return fmt.Errorf("unknown hash function number %d", uint8(a))
	}
	return nil
}

// Hash is the address of some content. Hashes can be compared with ==.
type Hash struct {
	Algorithm Algorithm
	Digest    [digestBytes]byte
}

// Sum hashes data. It panics on an algorithm that
// fails Validate; every parser in this package refuses those.
func Sum(algorithm Algorithm, data []byte) Hash {
	switch algorithm {
	case BLAKE3:
		return Hash{BLAKE3, blake3.Sum256(data)}
	case SHA256:
		return Hash{SHA256, sha256.Sum256(data)}
	}
	panic(algorithm.Validate())
}

// String is the hash as a base58 multihash.
func (h Hash) String() string {
	var code byte
	switch h.Algorithm {
	case BLAKE3:
		code = multihash.BLAKE3
	case SHA256:
		code = multihash.SHA2_256
	default:
		return fmt.Sprintf("%s:%x", h.Algorithm, h.Digest)
	}
	return append(multihash.Multihash{code, digestBytes}, h.Digest[:]...).B58String()
}

// ParseHash reads what String writes. It refuses multihashes of other
// functions and lengths.
func ParseHash(text string) (Hash, error) {
	if len(text) > maxHashText {
		return Hash{}, fmt.Errorf("%d characters are too many for a hash", len(text))
	}
	raw, err := multihash.FromB58String(text)
	if err != nil {
		return Hash{}, fmt.Errorf("%q is not a base58 multihash: %w", text, err)
	}
	if len(raw) == 2+digestBytes && raw[1] == digestBytes {
		switch raw[0] {
		case multihash.BLAKE3:
			return Hash{BLAKE3, [digestBytes]byte(raw[2:])}, nil
		case multihash.SHA2_256:
			return Hash{SHA256, [digestBytes]byte(raw[2:])}, nil
		}
	}
	return Hash{}, fmt.Errorf("%q is not a 256-bit BLAKE3 or SHA-256 hash", text)
}

// Bytes is the stored form, of 33 bytes: the algorithm, then the digest.
func (h Hash) Bytes() []byte { return h.appendTo(make([]byte, 0, hashBytes)) }

func (h Hash) appendTo(b []byte) []byte {
	return append(append(b, byte(h.Algorithm)), h.Digest[:]...)
}

// HashFromBytes reads what Bytes writes.
func HashFromBytes(b []byte) (Hash, error) {
	if len(b) != hashBytes {
		return Hash{}, fmt.Errorf("a hash has %d bytes, not %d", hashBytes, len(b))
	}
	if err := Algorithm(b[0]).Validate(); err != nil {
		return Hash{}, err
	}
	return Hash{Algorithm(b[0]), [digestBytes]byte(b[1:])}, nil
}

// MarshalBinary returns Bytes.
func (h Hash) MarshalBinary() ([]byte, error) { return h.Bytes(), nil }

// UnmarshalBinary reads what Bytes writes.
func (h *Hash) UnmarshalBinary(b []byte) error {
	parsed, err := HashFromBytes(b)
	if err == nil {
		*h = parsed
	}
	return err
}
