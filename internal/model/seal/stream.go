// Package seal encrypts objects, and wraps the keys that do so. It does no I/O.
//
// Data is sealed by STREAM (Hoang, Reyhanitabar, Rogaway and Vizár, 2015) over AES-256-GCM, in
// the form that Tink and age use. Each stream has a key of its own, derived by HKDF from the
// object's key and a salt. A block's nonce is its number, and a flag that marks the last. So no
// nonce repeats, and a block that is changed, moved, or cut off the end fails to open.
package seal

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"sync"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/record"
)

const (
	blockBytes  = record.SealedBlockBytes
	tagBytes    = record.SealedTagBytes
	storedBlock = blockBytes + tagBytes
)

// Key is a secret of 256 bits.
type Key [32]byte

// NewKey makes a random key.
func NewKey() (k Key) {
	rand.Read(k[:])
	return k
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err) // the lengths are fixed, and nothing else can be wrong
	}
	return value
}

// derive makes bytes for one purpose.
func (k *Key) derive(salt []byte, purpose string, length int) []byte {
	return must(hkdf.Key(sha256.New, k[:], salt, "ringstore "+purpose, length))
}

func (k *Key) cipher(salt []byte, purpose string) cipher.AEAD {
	return must(cipher.NewGCM(must(aes.NewCipher(k.derive(salt, purpose, len(k))))))
}

// blocks numbers the blocks of one stream.
type blocks struct {
	cipher.AEAD
	next  uint64
	nonce [12]byte
}

func (k *Key) blocks(salt record.Salt, first uint64) *blocks {
	return &blocks{AEAD: k.cipher(salt[:], "stream"), next: first}
}

func (b *blocks) nextNonce(last bool) []byte {
	binary.BigEndian.PutUint64(b.nonce[3:], b.next)
	if b.next++; last {
		b.nonce[11] = 1
	}
	return b.nonce[:]
}

// Sealer encrypts one stream.
type Sealer struct {
	// Stream describes what has been sealed so far.
	Stream record.Stream
	blocks *blocks
	rest   []byte
}

// NewSealer begins a stream with a random salt.
func (k *Key) NewSealer() *Sealer {
	var salt record.Salt
	rand.Read(salt[:])
	return k.sealer(salt)
}

func (k *Key) sealer(salt record.Salt) *Sealer {
	return &Sealer{Stream: record.Stream{Salt: salt}, blocks: k.blocks(salt, 0)}
}

// Seal takes the next data, and returns the blocks that are complete. Only an empty stream
// may end with a call that has no data.
func (s *Sealer) Seal(data []byte, last bool) []byte {
	if s.Stream.Size += int64(len(data)); len(s.rest) > 0 {
		data = append(s.rest, data...)
	}
	sealed := make([]byte, 0, record.Stream{Size: int64(len(data))}.StoredSize())
	for len(data) > blockBytes || !last && len(data) == blockBytes {
		sealed, data = s.blocks.Seal(sealed, s.blocks.nextNonce(false), data[:blockBytes], nil), data[blockBytes:]
	}
	if last {
		return s.blocks.Seal(sealed, s.blocks.nextNonce(true), data, nil)
	}
	s.rest = append([]byte(nil), data...)
	return sealed
}

// Opener decrypts a range of an object's streams. No byte leaves it before its block has been checked.
type Opener struct {
	// From and To are the stored bytes that it needs.
	From, To int64

	key     Key
	streams []record.Stream
	blocks  *blocks
	partial []byte
	// skip is the plain bytes before the range in its first block, and left those still to come.
	skip, left int64
}

// NewOpener prepares for the plain bytes from one offset up to another, which lie within the streams.
func (k *Key) NewOpener(streams []record.Stream, from, to int64) *Opener {
	o := &Opener{key: *k, left: to - from}
	if from == to {
		return o
	}
	first, within, start := locate(streams, from)
	o.streams, o.skip, o.From = streams[first:], within%blockBytes, start+within/blockBytes*storedBlock
	o.blocks = k.blocks(streams[first].Salt, uint64(within/blockBytes))
	last, within, start := locate(streams, to-1)
	o.To = start + min((within/blockBytes+1)*storedBlock, streams[last].StoredSize())
	return o
}

// locate finds the stream that has a plain byte, its offset there, and where that stream is stored.
func locate(streams []record.Stream, offset int64) (index int, within, start int64) {
	for ; offset >= streams[index].Size; index++ {
		offset, start = offset-streams[index].Size, start+streams[index].StoredSize()
	}
	return index, offset, start
}

// A reader that is slow holds no buffer between its writes.
var buffers = sync.Pool{New: func() any { return new([4 * blockBytes]byte) }}

// Open takes the next stored bytes, and writes the plain ones that they complete.
func (o *Opener) Open(stored []byte, write func([]byte) error) error {
	buffer := buffers.Get().(*[4 * blockBytes]byte)
	defer buffers.Put(buffer)
	for len(stored) > 0 && o.left > 0 {
		plain := buffer[:0]
		for len(stored) > 0 && len(o.streams) > 0 && cap(plain)-len(plain) >= blockBytes {
			var err error
			if plain, stored, err = o.openBlock(plain, stored); err != nil {
				return err
			}
		}
		if len(plain) == 0 {
			break
		}
		plain = plain[o.skip:min(int64(len(plain)), o.skip+o.left)]
		o.skip, o.left = 0, o.left-int64(len(plain))
		if err := write(plain); err != nil {
			return err
		}
	}
	return nil
}

// openBlock appends the next block to plain, if the stored bytes complete it, and returns the rest of them.
func (o *Opener) openBlock(plain, stored []byte) (_, rest []byte, err error) {
	remaining := o.streams[0].Size - int64(o.blocks.next)*blockBytes
	size := int(min(remaining, blockBytes)) + tagBytes
	taken := min(size-len(o.partial), len(stored))
	block, rest := stored[:taken], stored[taken:]
	if taken < size {
		if o.partial = append(o.partial, block...); len(o.partial) < size {
			return plain, rest, nil
		}
		block, o.partial = o.partial, nil
	}
	last := remaining <= blockBytes
	if plain, err = o.blocks.Open(plain, o.blocks.nextNonce(last), block, nil); err != nil {
		return nil, nil, wire.Errorf(wire.Damaged, "a block of the encrypted object is not what was stored")
	}
	if last {
		if o.streams = o.streams[1:]; len(o.streams) > 0 {
			o.blocks = o.key.blocks(o.streams[0].Salt, 0)
		}
	}
	return plain, rest, nil
}
