package block

import (
	"crypto/subtle"
	"sync"

	"github.com/zeebo/blake3"
)

// SignatureBytes is the length of a signature.
const SignatureBytes = 16

// Signer vouches for what no pointer leads to: metablocks and deltas. It is a
// key for BLAKE3, which is secret only in an encrypted pool.
type Signer struct {
	Key [32]byte
	// hashers are large, and each commit needs one.
	hashers sync.Pool
}

// Sign hashes the parts, joined.
func (s *Signer) Sign(parts ...[]byte) (signature [SignatureBytes]byte) {
	hasher, ok := s.hashers.Get().(*blake3.Hasher)
	if !ok {
		hasher, _ = blake3.NewKeyed(s.Key[:]) // fails only for a key of another length
	}
	defer s.hashers.Put(hasher)
	hasher.Reset()
	for _, part := range parts {
		_, _ = hasher.Write(part)
	}
	copy(signature[:], hasher.Sum(nil))
	return signature
}

// Verify reports whether signature belongs to the parts.
func (s *Signer) Verify(signature []byte, parts ...[]byte) bool {
	want := s.Sign(parts...)
	return subtle.ConstantTimeCompare(signature, want[:]) == 1
}
