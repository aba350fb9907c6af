package storage

import (
	"encoding/binary"
	"fmt"
	"time"
)

// Attributes describe an object of a ContentStore.
type Attributes struct {
	// Size is the length of the data. The store sets it.
	Size int64
	// Expires is when Expire may remove the object. Zero means never.
	Expires time.Time
	// DropCost ranks cached copies: Evict removes the cheapest first. Zero
	// means that the object is not a cached copy, and is never evicted.
	DropCost uint32
	// Copies is the wanted number of copies, kept for whoever makes them.
	Copies uint8
}

// First bytes of a ContentStore's keys. docs/storage.md has the layouts.
const (
	attributesTag = 'c'
	dataTag       = 'd'
	expiryTag     = 'e'
	costTag       = 'f'
)

const (
	attributesVersion = 1
	timeBytes         = 8 + 4
	attributesBytes   = 1 + 8 + timeBytes + 4 + 1
)

func objectKey(tag byte, h Hash) []byte {
	return h.appendTo(append(make([]byte, 0, 1+hashBytes), tag))
}

// indexKeys lists the index entries of an object. Each ends with the hash.
func (a Attributes) indexKeys(h Hash) [][]byte {
	var keys [][]byte
	if !a.Expires.IsZero() {
		keys = append(keys, h.appendTo(expiryPrefix(a.Expires)))
	}
	if a.DropCost != 0 {
		keys = append(keys, h.appendTo(costPrefix(a.DropCost)))
	}
	return keys
}

func expiryPrefix(t time.Time) []byte { return appendTime([]byte{expiryTag}, t) }

func costPrefix(cost uint32) []byte { return binary.BigEndian.AppendUint32([]byte{costTag}, cost) }

// appendTime flips the sign bit, so that byte order is the order of time.
func appendTime(b []byte, t time.Time) []byte {
	b = binary.BigEndian.AppendUint64(b, uint64(t.Unix())^1<<63)
	return binary.BigEndian.AppendUint32(b, uint32(t.Nanosecond()))
}

func (a Attributes) encode() []byte {
	b := append(make([]byte, 0, attributesBytes), attributesVersion)
	b = binary.BigEndian.AppendUint64(b, uint64(a.Size))
	b = appendTime(b, a.Expires)
	b = binary.BigEndian.AppendUint32(b, a.DropCost)
	return append(b, a.Copies)
}

func decodeAttributes(b []byte) (Attributes, error) {
	if len(b) > 0 && b[0] > attributesVersion {
		return Attributes{}, fmt.Errorf("attributes have format %d, and this release reads up to %d", b[0], attributesVersion)
	}
	if len(b) != attributesBytes || b[0] != attributesVersion {
		return Attributes{}, fmt.Errorf("%w: malformed attributes", ErrCorrupt)
	}
	seconds := int64(binary.BigEndian.Uint64(b[9:]) ^ 1<<63)
	return Attributes{
		Size:     int64(binary.BigEndian.Uint64(b[1:])),
		Expires:  time.Unix(seconds, int64(binary.BigEndian.Uint32(b[17:]))).UTC(),
		DropCost: binary.BigEndian.Uint32(b[21:]),
		Copies:   b[25],
	}, nil
}

// strongest combines two wishes for the same content so that both are met.
func strongest(a, b Attributes) Attributes {
	merged := Attributes{Size: a.Size, Copies: max(a.Copies, b.Copies)}
	if a.DropCost != 0 && b.DropCost != 0 {
		merged.DropCost = max(a.DropCost, b.DropCost)
	}
	if !a.Expires.IsZero() && !b.Expires.IsZero() {
		merged.Expires = a.Expires
		if b.Expires.After(a.Expires) {
			merged.Expires = b.Expires
		}
	}
	return merged
}
