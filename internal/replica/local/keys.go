package local

import (
	"encoding/binary"

	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/ring"
	"github.com/ringstore/ringstore/storage"
)

// The first byte of each key, and what follows it. Lower-case bytes belong to
// the content-addressed store.
const (
	keyRecord      = 'O' // bucket, name, part: a compact record's header, or its vote and value
	keyLane        = 'L' // lane, sector, bucket, name: nothing
	keyHeader      = 'S' // sector, bucket, name: a scattered record's header
	keyValue       = 'V' // bucket, name: its vote and value
	keyName        = 'N' // bucket, name: its vote and summary
	keyDue         = 'T' // time, bucket, name: the ballot that set it
	keyFloor       = 'F' // sector: floor
	keyBacklog     = 'Q' // bucket, webhook, 0, time, name: when to try, count and bytes
	keyPiece       = 'P' // sector, hash, form: index, size and address
	keyShard       = 'Z' // sector, hash, form: the shard
	keyRef         = 'R' // sector, hash, form, owner, origin, write, offset: name
	keyUse         = 'W' // owner, origin, write, offset, hash, form: nothing
	keyUnconfirmed = 'U' // as keyUse: name
	keyDoubt       = 'D' // hash, form, whether damaged: nothing
	keyMissed      = 'M' // sector, node: nothing
	keySetting     = 'X' // name: value
)

const (
	hashBytes = 33
	// sectorPrefixBytes is the length of a type byte and a sector.
	sectorPrefixBytes = 3
)

// mendable reports whether the key's value is a record or a piece, which other holders can replace.
func mendable(key []byte) bool { return IsValue(key) || key[0] == keyShard || key[0] >= 'a' }

// IsValue reports whether the key is that of a record's value.
func IsValue(key []byte) bool { return key[0] == keyValue || key[0] == keyRecord && !isHeader(key) }

// keyWriter builds a key out of fixed-width, big-endian fields.
type keyWriter []byte

func newKey(kind byte) keyWriter { return append(make(keyWriter, 0, 112), kind) }

func (k keyWriter) number(n uint64) keyWriter { return binary.BigEndian.AppendUint64(k, n) }

func (k keyWriter) sector(s ring.Sector) keyWriter {
	return binary.BigEndian.AppendUint16(k, uint16(s))
}

func (k keyWriter) op(id record.OpID) keyWriter { return k.number(id.Time).number(id.Nonce) }

func (k keyWriter) hash(h storage.Hash) keyWriter { return append(k, h.Bytes()...) }

func (k keyWriter) chunk(c record.Chunk) keyWriter { return k.hash(c.Hash).number(uint64(c.Form)) }

func (k keyWriter) object(bucket ringstate.BucketID, name string) keyWriter {
	return append(k.number(uint64(bucket)), name...)
}

func (k keyWriter) owner(o record.Owner) keyWriter {
	return k.number(uint64(o.Bucket)).number(o.Object)
}

func (k keyWriter) use(r record.Ref) keyWriter {
	return k.owner(r.Owner).op(r.Origin).op(r.Write).number(uint64(r.Offset))
}

// keyReader takes apart what keyWriter built. The engine's checksums vouch for
// the lengths.
type keyReader []byte

func (k *keyReader) take(n int) []byte {
	field := (*k)[:n]
	*k = (*k)[n:]
	return field
}

func (k *keyReader) number() uint64 { return binary.BigEndian.Uint64(k.take(8)) }

func (k *keyReader) op() record.OpID { return record.OpID{Time: k.number(), Nonce: k.number()} }

func (k *keyReader) hash() storage.Hash {
	field := k.take(hashBytes)
	h, _ := storage.HashFromBytes(field) // it was valid when it was written
	return h
}

func (k *keyReader) chunk() record.Chunk {
	return record.Chunk{Hash: k.hash(), Form: ringstate.FormID(k.number())}
}

func (k *keyReader) use() record.Ref {
	owner := record.Owner{Bucket: ringstate.BucketID(k.number()), Object: k.number()}
	return record.Ref{Owner: owner, Origin: k.op(), Write: k.op(), Offset: int64(k.number())}
}

func sectorIn(key []byte) ring.Sector { return ring.Sector(binary.BigEndian.Uint16(key[1:])) }

func number(n uint64) []byte { return binary.BigEndian.AppendUint64(nil, n) }

func settingKey(name Setting) []byte { return append([]byte{keySetting}, name...) }

func useKey(kind byte, r record.Ref) []byte { return newKey(kind).use(r).chunk(r.Chunk) }

func parseUseKey(key []byte) record.Ref {
	k := keyReader(key[1:])
	ref := k.use()
	ref.Chunk = k.chunk()
	return ref
}

func parseRefKey(key []byte) record.Ref {
	k := keyReader(key[sectorPrefixBytes:])
	chunk := k.chunk()
	ref := k.use()
	ref.Chunk = chunk
	return ref
}
