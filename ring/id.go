package ring

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"

	"github.com/multiformats/go-multihash"
	"github.com/zeebo/blake3"
)

// ID is a point on the ring: a 256-bit number, most significant byte first.
type ID [32]byte

// Sector is the leading bits of an ID. All IDs of a sector have the same holders.
type Sector uint16

// SectorBits is the number of an ID's leading bits that name its sector in a
// real ring. Simulations use fewer.
const SectorBits = 16

// Range is the IDs above After, up to and including Through, modulo 2^256.
// When the two are equal it is the whole ring.
type Range struct{ After, Through ID }

const (
	// maxIDText keeps long input away from base58 decoding, which is quadratic.
	maxIDText = 128
	// shortInput is the most that HashID joins on the stack.
	shortInput = 256
)

// HashID returns the BLAKE3 hash of the parts, concatenated.
func HashID(parts ...[]byte) ID {
	if len(parts) == 1 {
		return blake3.Sum256(parts[0])
	}
	size := 0
	for _, part := range parts {
		size += len(part)
	}
	if size <= shortInput {
		joined := make([]byte, 0, shortInput)
		for _, part := range parts {
			joined = append(joined, part...)
		}
		return blake3.Sum256(joined)
	}
	hasher := blake3.New()
	for _, part := range parts {
		_, _ = hasher.Write(part) // A hash's Write never fails.
	}
	return ID(hasher.Sum(nil))
}

// ParseOrHashID is the ID that the text spells, as ParseID reads it, or else the
// hash of the text. Operators name a node's fixed places in this way.
func ParseOrHashID(text string) ID {
	if id, err := ParseID(text); err == nil {
		return id
	}
	return HashID([]byte(text))
}

// ParseID reads 64 hex digits, or a 32-byte BLAKE3 or SHA-256 multihash in
// base58 or hex.
func ParseID(text string) (ID, error) {
	if len(text) > maxIDText {
		return ID{}, fmt.Errorf("invalid ID: %d bytes of text are too many", len(text))
	}
	raw, err := hex.DecodeString(text)
	if err == nil && len(raw) == len(ID{}) {
		return ID(raw), nil
	}
	if err != nil {
		raw, err = multihash.FromB58String(text)
	}
	var hash *multihash.DecodedMultihash
	if err == nil {
		hash, err = multihash.Decode(raw)
	}
	if err != nil {
		return ID{}, fmt.Errorf("invalid ID %q: want a multihash or 64 hex digits", text)
	}
	if (hash.Code != multihash.BLAKE3 && hash.Code != multihash.SHA2_256) || len(hash.Digest) != len(ID{}) {
		return ID{}, fmt.Errorf("invalid ID %q: want a BLAKE3 or SHA-256 multihash of 32 bytes", text)
	}
	return ID(hash.Digest), nil
}

// String returns the ID as a BLAKE3 multihash in base58.
func (id ID) String() string {
	return append(multihash.Multihash{multihash.BLAKE3, byte(len(id))}, id[:]...).B58String()
}

// MarshalText returns the form of String.
func (id ID) MarshalText() ([]byte, error) { return []byte(id.String()), nil }

// UnmarshalText reads any form that ParseID does.
func (id *ID) UnmarshalText(text []byte) error {
	parsed, err := ParseID(string(text))
	if err == nil {
		*id = parsed
	}
	return err
}

// geometry is the number of sector bits, and what follows from it alone.
type geometry uint8

// minSectorBits gives the smallest ring that has a sector in each third.
const minSectorBits = 2

func newGeometry(sectorBits int) (geometry, error) {
	if sectorBits < minSectorBits || sectorBits > SectorBits {
		return 0, fmt.Errorf("a ring has %d to %d sector bits, not %d", minSectorBits, SectorBits, sectorBits)
	}
	return geometry(sectorBits), nil
}

func (g geometry) sectors() int { return 1 << g }

func (g geometry) sectorOf(id ID) Sector {
	return Sector(binary.BigEndian.Uint16(id[:]) >> (SectorBits - g))
}

// inSector returns id with its leading bits replaced by s.
func (g geometry) inSector(id ID, s Sector) ID {
	rest := binary.BigEndian.Uint16(id[:]) & (1<<(SectorBits-g) - 1)
	binary.BigEndian.PutUint16(id[:], uint16(s)<<(SectorBits-g)|rest)
	return id
}

// lastID returns the highest ID of sector s.
func (g geometry) lastID(s Sector) ID {
	var id ID
	for i := range id {
		id[i] = 0xff
	}
	return g.inSector(id, s)
}
