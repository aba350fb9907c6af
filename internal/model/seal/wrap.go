package seal

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"

	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// ErrWrongKey is a key that does not open what it was tried on.
var ErrWrongKey = errors.New("the key is not the one that the object was encrypted with")

// Wrap encrypts a secret, for Unwrap to open in the same context.
func (k *Key) Wrap(secret, context []byte) []byte {
	var salt record.Salt
	rand.Read(salt[:])
	return k.wrap(salt, secret, context)
}

// wrap needs no nonce, since each salt makes another key.
func (k *Key) wrap(salt record.Salt, secret, context []byte) []byte {
	return k.cipher(salt[:], "wrap").Seal(salt[:], make([]byte, 12), secret, context)
}

// Unwrap undoes Wrap.
func (k *Key) Unwrap(wrapped, context []byte) ([]byte, error) {
	const saltBytes = len(record.Salt{})
	if len(wrapped) >= saltBytes {
		if secret, err := k.cipher(wrapped[:saltBytes], "wrap").Open(nil, make([]byte, 12), wrapped[saltBytes:], context); err == nil {
			return secret, nil
		}
	}
	return nil, ErrWrongKey
}

// DataKey is an object's own key, with the seal that has it wrapped.
type DataKey struct {
	Seal record.Seal `cbor:"1,keyasint"`
	Key  Key         `cbor:"2,keyasint"`
}

// contextOf binds a wrapped key to its object. Otherwise whoever has read a seal off a disk
// could store it with an object of their own, and have the ring unwrap it for them.
func contextOf(at record.Place) []byte {
	return append(binary.BigEndian.AppendUint64(nil, uint64(at.Bucket)), at.Name...)
}

// NewDataKey makes a key for an object, wrapped by k, which the seal describes.
func (k *Key) NewDataKey(seal record.Seal, at record.Place) *DataKey {
	d := &DataKey{Seal: seal, Key: NewKey()}
	d.Seal.Wrapped = k.Wrap(d.Key[:], contextOf(at))
	return d
}

// OpenDataKey unwraps an object's key.
func (k *Key) OpenDataKey(seal *record.Seal, at record.Place) (*DataKey, error) {
	key, err := k.Unwrap(seal.Wrapped, contextOf(at))
	if err != nil || len(key) != len(Key{}) {
		return nil, ErrWrongKey
	}
	return &DataKey{Seal: *seal, Key: Key(key)}, nil
}

// SealWhole encrypts all of an object's data under a new key, wrapped by k. Every attempt at one
// operation gets the same bytes, whichever node makes it, and any other data gets another key.
func (k *Key) SealWhole(seal record.Seal, at record.Place, op record.OpID, data []byte) (*record.Seal, []byte) {
	sum := sha256.Sum256(data)
	secrets := k.derive(fmt.Appendf(sum[:], "%d %d %s", op.Time, op.Nonce, contextOf(at)), "operation", len(Key{})+len(record.Salt{}))
	key, salt := Key(secrets), record.Salt(secrets[len(Key{}):])
	sealer := key.sealer(salt)
	sealed := sealer.Seal(data, true)
	seal.Wrapped, seal.Streams = k.wrap(salt, key[:], contextOf(at)), []record.Stream{sealer.Stream}
	return &seal, sealed
}

// Over is the seal of an object that consists of the streams.
func (d *DataKey) Over(streams ...record.Stream) *record.Seal {
	seal := d.Seal
	seal.Streams = streams
	return &seal
}

// ETag is what stands for an MD5 in the record. With a customer's key, even the ring
// must not be able to test a guess at the data.
func (d *DataKey) ETag(md5 string) string {
	if d.Seal.Kind != ringstate.CustomerKey {
		return md5
	}
	return hex.EncodeToString(d.Key.derive([]byte(md5), "etag", 16))
}

// Mask hides the checksums of an object that has a customer's key, or shows them if they are hidden.
func (d *DataKey) Mask(a record.Attributes, streams []record.Stream) record.Attributes {
	if d.Seal.Kind != ringstate.CustomerKey || len(streams) == 0 {
		return a
	}
	mask := func(sum []byte, salt record.Salt, purpose string) []byte {
		if len(sum) == 0 {
			return nil
		}
		masked := d.Key.derive(salt[:], purpose, len(sum))
		subtle.XORBytes(masked, masked, sum)
		return masked
	}
	a.Checksum.Sum = mask(a.Checksum.Sum, streams[0].Salt, fmt.Sprint("checksum of ", len(a.Parts), " parts"))
	a.Parts = slices.Clone(a.Parts)
	for i := range min(len(a.Parts), len(streams)) {
		a.Parts[i].Sum = mask(a.Parts[i].Sum, streams[i].Salt, "checksum of a part")
	}
	return a
}
