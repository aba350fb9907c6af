// Package header reads and writes the fixed places at the start of a device.
//
// The header has two halves with the same contents, so one damaged place never
// loses anything. Each has a superblock, which says whose device this is, and
// three places among which metablocks rotate. The newest metablock on any
// device is the root of the pool.
package header

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"github.com/cespare/xxhash/v2"

	"github.com/ringstore/ringstore/storage/internal/block"
	"github.com/ringstore/ringstore/storage/internal/codec"
	"github.com/ringstore/ringstore/storage/internal/disk"
	"github.com/ringstore/ringstore/storage/internal/space"
)

const (
	// Version is the format of everything on a device.
	Version = 1
	// Bytes is the size of the header.
	Bytes = space.HeaderGroups * space.GroupBytes
	// MaxOwnerBytes bounds the owner's name.
	MaxOwnerBytes = 256

	magic      = "RINGPOOL"
	halfBytes  = Bytes / 2
	superBytes = 512

	// probeBytes is how much of each end of a block device must be zero for it
	// to count as blank. Partition tables and file systems leave marks there.
	probeBytes = 4 << 20
)

var halves = [2]int64{0, halfBytes}

// ErrNoSuper reports a device without an intact superblock.
var ErrNoSuper = errors.New("no superblock")

// Super is a superblock.
type Super struct {
	Pool   [16]byte
	Device uint32
	Owner  string
	// Forming is set until the pool's first metablock is durable. It tells an
	// interrupted creation from a pool whose metablocks are destroyed.
	Forming   bool
	Encrypted bool
	// KeyCheck is the signature of Pool, by which a wrong key is recognised.
	KeyCheck [block.SignatureBytes]byte
}

func (s Super) encode() []byte {
	out := binary.LittleEndian.AppendUint32([]byte(magic), Version)
	out = codec.AppendUint(append(out, s.Pool[:]...), s.Device)
	out = codec.AppendBool(codec.AppendBool(out, s.Forming), s.Encrypted)
	out = codec.AppendBlob(append(out, s.KeyCheck[:]...), []byte(s.Owner))
	out = append(out, make([]byte, superBytes-8-len(out))...)
	return binary.LittleEndian.AppendUint64(out, xxhash.Sum64(out))
}

func decodeSuper(data []byte) (s Super, err error) {
	const body = superBytes - 8
	if len(data) != superBytes || !bytes.HasPrefix(data, []byte(magic)) ||
		xxhash.Sum64(data[:body]) != binary.LittleEndian.Uint64(data[body:]) {
		return s, ErrNoSuper
	}
	if version := binary.LittleEndian.Uint32(data[len(magic):]); version != Version {
		return s, fmt.Errorf("format version %d, but this release reads version %d", version, Version)
	}
	r := codec.NewReader(data[len(magic)+4 : body])
	copy(s.Pool[:], r.Bytes(len(s.Pool)))
	s.Device, s.Forming, s.Encrypted = uint32(r.Uint(math.MaxUint32)), r.Bool(), r.Bool()
	copy(s.KeyCheck[:], r.Bytes(len(s.KeyCheck)))
	if s.Owner = string(r.Bytes(int(r.Uint(MaxOwnerBytes)))); len(bytes.Trim(r.Rest(), "\x00")) > 0 {
		r.Fail()
	}
	return s, r.Finish()
}

// ReadSuper reads the first intact superblock.
func ReadSuper(file disk.File) (Super, error) {
	var found []Super
	failure := ErrNoSuper
	for _, half := range halves {
		data := make([]byte, superBytes)
		if err := file.Read(data, half); err != nil {
			failure = err
			continue
		}
		s, err := decodeSuper(data)
		if err == nil {
			found = append(found, s)
		} else if !errors.Is(err, ErrNoSuper) {
			return s, err
		}
	}
	if len(found) == 0 {
		return Super{}, failure
	}
	found[0].Forming = found[0].Forming && found[len(found)-1].Forming
	return found[0], nil
}

// WriteSuper makes both superblocks equal s, one at a time so that a power cut
// tears only one. It returns how many it had to write.
func WriteSuper(d *block.Device, s Super) (written int, err error) {
	want, order := s.encode(), halves
	found := make([]byte, superBytes)
	if d.Read(found, order[1]) != nil || !intact(found) {
		order[0], order[1] = order[1], order[0] // the only good copy goes last
	}
	for _, half := range order {
		if d.Read(found, half) == nil && bytes.Equal(found, want) {
			continue
		}
		if err := d.Write(want, half); err != nil {
			return written, err
		}
		if err := d.Sync(); err != nil {
			return written, err
		}
		written++
	}
	return written, nil
}

func intact(super []byte) bool {
	_, err := decodeSuper(super)
	return err == nil
}

// Wipe durably removes the header and, from a regular file, everything else.
func Wipe(file disk.File) error {
	if file.Fixed() {
		if err := file.Write(make([]byte, Bytes), 0); err != nil {
			return err
		}
	} else if err := file.Truncate(0); err != nil {
		return err
	}
	return file.Sync()
}

// Blank reports whether a device holds nothing, or only the start of a
// superblock that a power cut tore.
func Blank(file disk.File) (bool, error) {
	size, err := file.Size()
	if err != nil {
		return false, err
	}
	chunk := make([]byte, halfBytes)
	for at := int64(0); at < size; at = file.NextData(at+halfBytes) / halfBytes * halfBytes {
		if file.Fixed() && at >= probeBytes {
			at = max(at, size-probeBytes)
		}
		if err := file.Read(chunk, at); err != nil {
			return false, err
		}
		rest := chunk
		if begun := bytes.TrimRight(chunk[:len(magic)], "\x00"); at < Bytes && len(begun) > 0 && bytes.HasPrefix([]byte(magic), begun) {
			rest = chunk[superBytes:]
		}
		if len(bytes.TrimLeft(rest, "\x00")) > 0 {
			return false, nil
		}
	}
	return true, nil
}
