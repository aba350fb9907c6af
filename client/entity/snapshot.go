package entity

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"encoding/binary"
	"errors"
	"slices"
	"strings"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/wire"
)

const (
	// A snapshot is made and read in memory, so it has bounds.
	maxSnapshotBytes = 64 << 20
	maxSnapshotItems = 100_000
	// signedAs keeps a snapshot's signature from being good for anything else.
	signedAs = "ringstore snapshot 1\x00"
)

// Snapshot is a frozen slice. It has no temporary tuples, and nothing that depends on the
// table, so equal slices make equal snapshots.
type Snapshot struct {
	Entity string `cbor:"1,keyasint"`
	Slice  string `cbor:"2,keyasint"`
	// Tuples are in order of type and ID.
	Tuples []Tuple `cbor:"3,keyasint,omitempty"`
	// Arrays are in order of name.
	Arrays []Array `cbor:"4,keyasint,omitempty"`
}

// Array is an array in a snapshot.
type Array struct {
	Name string `cbor:"1,keyasint"`
	// Kind is the name of the numbers' Go type, and Packed has them, little-endian.
	Kind   string `cbor:"2,keyasint"`
	Packed []byte `cbor:"3,keyasint"`
}

// envelope is a snapshot's blob.
type envelope struct {
	Snapshot  []byte `cbor:"1,keyasint"`
	Signature []byte `cbor:"2,keyasint,omitempty"`
}

var errTooLarge = wire.Errorf(wire.OverLimit, "a snapshot has at most %d tuples, as many arrays, and %d bytes", maxSnapshotItems, maxSnapshotBytes)

// Freeze stops all change to the slice, and stores it as a pinned blob in the table's
// bucket, signed with the key unless that is nil. It can be called again, after a
// failure or for another key's signature: the same key always gives the same blob.
func (s *Slice) Freeze(ctx context.Context, key ed25519.PrivateKey) (client.BlobID, error) {
	if key != nil && len(key) != ed25519.PrivateKeySize {
		return "", wire.Errorf(wire.Invalid, "that is not an Ed25519 private key")
	}
	// A slice that is too large is found out while it can still be made smaller.
	if _, err := s.read(ctx); err != nil {
		return "", err
	}
	_, err := s.changeHeader(ctx, func(h *header) error {
		h.Frozen = true
		return nil
	})
	if err != nil {
		return "", err
	}
	snapshot, err := s.read(ctx)
	if err != nil {
		return "", err
	}
	sealed := envelope{Snapshot: wire.Encode(snapshot)}
	if key != nil {
		sealed.Signature = ed25519.Sign(key, append([]byte(signedAs), sealed.Snapshot...))
	}
	return s.store.client.PutBlob(ctx, s.store.table.Bucket(), bytes.NewReader(wire.Seal(format, &sealed)))
}

func (s *Slice) read(ctx context.Context) (*Snapshot, error) {
	r := &reader{Slice: s, snapshot: Snapshot{Entity: s.entity, Slice: s.name}, typeNames: map[uint64]string{}}
	for _, kind := range []string{keyArray, keyTuple} {
		for entry, err := range s.store.table.Scan(ctx, s.prefix+kind, "") {
			if err != nil {
				return nil, err
			}
			if rest := entry.Key[len(s.prefix+kind):]; kind == keyArray {
				err = r.addArray(rest, entry.Value)
			} else if entry.Expires.IsZero() {
				err = r.addTuple(ctx, rest, entry)
			}
			if err != nil {
				return nil, err
			}
		}
	}
	slices.SortStableFunc(r.snapshot.Tuples, func(a, b Tuple) int { return strings.Compare(a.Type, b.Type) })
	slices.SortFunc(r.snapshot.Arrays, func(a, b Array) int { return strings.Compare(a.Name, b.Name) })
	return &r.snapshot, nil
}

// reader gathers a slice's entries into a snapshot.
type reader struct {
	*Slice
	snapshot  Snapshot
	size      int64
	typeNames map[uint64]string
}

var errForeign = wire.Errorf(wire.Damaged, "the table has an entry that is no entity's")

func (r *reader) addTuple(ctx context.Context, key string, entry client.MapEntry) error {
	n, length := binary.Uvarint([]byte(key))
	if length <= 0 {
		return errForeign
	}
	if r.typeNames[n] == "" {
		name, err := r.store.table.Get(ctx, keyTypeName+number(n))
		if err != nil {
			return err
		}
		r.typeNames[n] = string(name.Value)
	}
	tuple, err := tupleFrom(r.typeNames[n], key[length:], entry)
	if r.size += int64(len(wire.Encode(&tuple))); r.size > maxSnapshotBytes || len(r.snapshot.Tuples) == maxSnapshotItems {
		return errTooLarge
	}
	r.snapshot.Tuples = append(r.snapshot.Tuples, tuple)
	return err
}

// addArray takes an array's description, and then its segments.
func (r *reader) addArray(key string, value []byte) error {
	if key == "" || len(key) <= int(key[0]) {
		return errForeign
	}
	name, segment, arrays := key[1:1+int(key[0])], key[1+int(key[0]):], r.snapshot.Arrays
	if segment != "" {
		// Until the slice is frozen, a segment may be newer than the description.
		if len(segment) == 8 && len(arrays) > 0 && arrays[len(arrays)-1].Name == name {
			packed := arrays[len(arrays)-1].Packed
			copy(packed[min(uint64(len(packed)), binary.BigEndian.Uint64([]byte(segment))*segmentBytes):], value)
		}
		return nil
	}
	a, err := wire.Unseal[array](format, value)
	if err != nil {
		return err
	}
	size := a.Length * widths[a.Kind]
	if r.size += size + int64(len(key)+len(value)); size < 0 || r.size > maxSnapshotBytes || len(arrays) == maxSnapshotItems {
		return errTooLarge
	}
	r.snapshot.Arrays = append(arrays, Array{Name: name, Kind: a.Kind, Packed: make([]byte, size)})
	return nil
}

// ErrSignature is a snapshot that the given key has not signed.
var ErrSignature = errors.New("the snapshot does not have that key's signature")

// ReadSnapshot reads a frozen slice's blob, and checks that the key has signed it unless
// the key is nil.
func ReadSnapshot(ctx context.Context, c *client.Client, bucket string, id client.BlobID, key ed25519.PublicKey) (*Snapshot, error) {
	blob, err := c.StatBlob(ctx, bucket, id)
	if err != nil {
		return nil, err
	}
	// The envelope and CBOR add to what Freeze counts.
	if blob.Size > 2*maxSnapshotBytes {
		return nil, errTooLarge
	}
	var data bytes.Buffer
	if err := c.GetBlob(ctx, bucket, id, &data); err != nil {
		return nil, err
	}
	sealed, err := wire.Unseal[envelope](format, data.Bytes())
	if err != nil {
		return nil, wire.Errorf(wire.Invalid, "the blob %s is not a snapshot: %v", id, err)
	}
	if key != nil && (len(key) != ed25519.PublicKeySize || !ed25519.Verify(key, append([]byte(signedAs), sealed.Snapshot...), sealed.Signature)) {
		return nil, ErrSignature
	}
	return wire.Decode[Snapshot](sealed.Snapshot)
}
