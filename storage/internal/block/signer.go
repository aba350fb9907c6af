package block

import (
	"crypto/subtle"

	"github.com/zeebo/blake3"
)

// SignatureBytes is the length of a signature.
const SignatureBytes = 16

// Signer vouches for what no pointer leads to: metablocks and deltas. It is a
// key for BLAKE3, which is secret only in an encrypted pool.
type Signer [32]byte

// Sign hashes the parts, joined.
func (s *Signer) Sign(parts ...[]byte) (signature [SignatureBytes]byte) {
	hasher, _ := blake3.NewKeyed(s[:]) // fails only for a key of another length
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
