package block

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/crypto/chacha20poly1305"

	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/internal/codec"
	"github.com/ringstore/ringstore/storage/internal/space"
)

const (
	runBytes = space.MaxRunSlots * space.SlotBytes
	// partBytes is the size of the pieces that WriteInParts makes.
	partBytes = 64 << 10
)

// Write stores data in free space. It is durable after the next Sync.
func (s *Store) Write(class Class, data []byte) (Ref, error) {
	return s.writeBy((*Device).Write, class, data, runBytes, false)
}

// WriteTwice is Write with two copies even in a pool that is not mirrored. They
// share a device if they must.
func (s *Store) WriteTwice(class Class, data []byte) (Ref, error) {
	return s.writeBy((*Device).Write, class, data, runBytes, true)
}

// WriteInParts is Write in small pieces, so that ReadPart has little to read. Data
// of more than one run keeps large pieces, or its pointer would be too long.
func (s *Store) WriteInParts(class Class, data []byte) (Ref, error) {
	return s.writeBy((*Device).writeValue, class, data, PieceBytes(len(data)), false)
}

// PieceBytes is the most that WriteInParts puts into one piece of so much data.
func PieceBytes(total int) int {
	if total > runBytes {
		return runBytes
	}
	return partBytes
}

// writer puts bytes on a device, and does not keep them.
type writer func(d *Device, data []byte, offset int64) error

func (s *Store) writeBy(put writer, class Class, data []byte, pieceBytes int, twice bool) (Ref, error) {
	var ref Ref
	for len(data) > 0 {
		extents, err := s.allocate(class, space.SlotsFor(len(data)), false, twice)
		if err != nil {
			s.Discard(ref)
			return nil, err
		}
		run := data[:min(len(data), int(extents[0].Slots)*space.SlotBytes)]
		pieces := make([]Piece, (len(run)+pieceBytes-1)/pieceBytes)
		for _, extent := range extents {
			if err := s.writeRun(put, class, extent, run, pieces, pieceBytes); err != nil {
				s.Free(extents)
				s.Discard(ref)
				return nil, err
			}
		}
		for _, piece := range pieces {
			ref = piece.Append(ref)
		}
		data = data[len(run):]
	}
	return ref, nil
}

// writeRun adds a copy to each of the pieces of the data, with one write.
func (s *Store) writeRun(put writer, class Class, at Extent, data []byte, pieces []Piece, pieceBytes int) error {
	d, err := s.Device(at.Device)
	if err != nil {
		return err
	}
	stored := data
	if s.Keys != nil {
		stored = s.buffer(len(data))[:0]
	}
	for i := range pieces {
		part := data[i*pieceBytes : min((i+1)*pieceBytes, len(data))]
		c := Copy{Extent{at.Device, space.Run{Slot: at.Slot + space.SlotsFor(i*pieceBytes), Slots: space.SlotsFor(len(part))}}, s.newProof(part)}
		if s.Keys != nil {
			if stored, err = s.seal(stored, class, c, part); err != nil {
				return err
			}
		}
		pieces[i] = Piece{Bytes: len(part), Copies: append(pieces[i].Copies, c)}
	}
	return put(d, stored, at.Offset())
}

// newProof is a checksum, or a fresh nonce with room for seal's tag.
func (s *Store) newProof(data []byte) []byte {
	if s.Keys == nil {
		return binary.LittleEndian.AppendUint64(nil, xxhash.Sum64(data))
	}
	proof := make([]byte, nonceBytes+tagBytes)
	rand.Read(proof[:nonceBytes])
	return proof
}

// nonce joins the random part to the address, so that two nonces can meet only
// among the writes to one slot.
func (c Copy) nonce() []byte {
	nonce := make([]byte, chacha20poly1305.NonceSizeX)
	copy(nonce, c.Proof[:nonceBytes])
	binary.LittleEndian.PutUint64(nonce[nonceBytes:], uint64(c.Slot))
	return nonce
}

// seal appends the encrypted data, and puts its tag into the copy's proof.
func (s *Store) seal(to []byte, class Class, c Copy, data []byte) ([]byte, error) {
	aead, err := s.Keys.Cipher(class, c.Device)
	if err != nil {
		return nil, err
	}
	sealed := aead.Seal(to, c.nonce(), data, nil)
	end := len(sealed) - tagBytes
	copy(c.Proof[nonceBytes:], sealed[end:])
	return sealed[:end], nil
}

// readCopy fills buf, which must have capacity for a tag behind it.
func (s *Store) readCopy(class Class, c Copy, buf []byte) error {
	d, err := s.Device(c.Device)
	if err != nil {
		return err
	}
	if err := d.Read(buf, c.Offset()); err != nil {
		return err
	}
	return s.check(class, d, c, buf)
}

// check verifies what was read of a copy, and decrypts it. It leaves the bytes behind buf as they were.
func (s *Store) check(class Class, d *Device, c Copy, buf []byte) error {
	if (s.Keys == nil) != (len(c.Proof) == sumBytes) {
		return d.Named(codec.ErrMalformed)
	}
	if s.Keys == nil {
		if xxhash.Sum64(buf) == binary.LittleEndian.Uint64(c.Proof) {
			return nil
		}
	} else {
		aead, err := s.Keys.Cipher(class, c.Device)
		if err != nil {
			return err
		}
		behind := buf[len(buf) : len(buf)+tagBytes]
		defer func(kept [tagBytes]byte) { copy(behind, kept[:]) }([tagBytes]byte(behind))
		if _, err := aead.Open(buf[:0], c.nonce(), append(buf, c.Proof[nonceBytes:]...), nil); err == nil {
			return nil
		}
	}
	return d.Named(fmt.Errorf("%w: wrong checksum for the %d bytes at offset %d", storage.ErrCorrupt, len(buf), c.Offset()))
}

// buffer makes room for n bytes, and for a tag behind them if one is needed.
func (s *Store) buffer(n int) []byte {
	if s.Keys == nil {
		return make([]byte, n)
	}
	return make([]byte, n, n+tagBytes)
}

func (s *Store) partBuffer(n int) []byte {
	if s.PartBuffer == nil {
		return s.buffer(n)
	}
	return s.PartBuffer(n + tagBytes)[:n]
}

// Read returns a block's contents, which the caller owns.
func (s *Store) Read(class Class, ref Ref) ([]byte, error) {
	pieces, err := ref.Pieces()
	if err != nil {
		return nil, err
	}
	return s.readPieces(class, pieces, s.buffer)
}

// ReadPart is Read for so many bytes from an offset, or as many as there are. It
// reads only the pieces that have them.
func (s *Store) ReadPart(class Class, ref Ref, offset, length int) ([]byte, error) {
	pieces, err := ref.Pieces()
	if err != nil {
		return nil, err
	}
	for ; len(pieces) > 0 && offset >= pieces[0].Bytes; pieces = pieces[1:] {
		offset -= pieces[0].Bytes
	}
	count := 0
	for covered := -offset; count < len(pieces) && covered < length; count++ {
		covered += pieces[count].Bytes
	}
	data, err := s.readPieces(class, pieces[:count], s.partBuffer)
	data = data[min(offset, len(data)):]
	return data[:min(length, len(data))], err
}

func (s *Store) readPieces(class Class, pieces []Piece, buffer func(int) []byte) ([]byte, error) {
	total := 0
	for _, piece := range pieces {
		total += piece.Bytes
	}
	data := buffer(total)
	for rest := data; len(pieces) > 0; {
		count, size := adjacent(pieces)
		if err := s.readRun(class, pieces[:count], rest[:size]); err != nil {
			return nil, err
		}
		pieces, rest = pieces[count:], rest[size:]
	}
	return data, nil
}

// adjacent counts the first pieces whose first copies lie one after another, and their bytes.
func adjacent(pieces []Piece) (count, size int) {
	first := pieces[0].Copies[0]
	for _, piece := range pieces {
		if c := piece.Copies[0]; c.Device != first.Device || c.Offset() != first.Offset()+int64(size) {
			break
		}
		count, size = count+1, size+piece.Bytes
	}
	return count, size
}

// readRun reads adjacent pieces at once, and then each by itself that was not sound.
func (s *Store) readRun(class Class, pieces []Piece, buf []byte) error {
	d, err := s.Device(pieces[0].Copies[0].Device)
	together := len(pieces) > 1 && err == nil && d.Read(buf, pieces[0].Copies[0].Offset()) == nil
	for _, piece := range pieces {
		part := buf[:piece.Bytes]
		if buf = buf[piece.Bytes:]; together && s.check(class, d, piece.Copies[0], part) == nil {
			continue
		}
		if err := s.readPiece(class, piece, part); err != nil {
			return err
		}
	}
	return nil
}

func (s *Store) readPiece(class Class, piece Piece, buf []byte) error {
	first := s.readCopy(class, piece.Copies[0], buf)
	if first == nil || len(piece.Copies) == 1 {
		return first
	}
	if second := s.readCopy(class, piece.Copies[1], buf); second != nil {
		return errors.Join(first, second)
	}
	_ = s.repair(class, piece.Copies[0], buf) // the read stands either way; Verify reports it
	return nil
}

// ErrUnrepaired marks a damaged copy whose mirror is good.
var ErrUnrepaired = errors.New("a damaged copy could not be rewritten")

// Verify checks every copy of a block, and repairs those that it can.
func (s *Store) Verify(class Class, ref Ref) error {
	pieces, err := ref.Pieces()
	if err != nil {
		return err
	}
	for _, piece := range pieces {
		var good []byte
		var bad Copy
		var faults error
		for _, c := range piece.Copies {
			buf := s.buffer(piece.Bytes)
			if err := s.readCopy(class, c, buf); err != nil {
				bad, faults = c, errors.Join(faults, err)
			} else {
				good = buf
			}
		}
		if good == nil {
			return faults
		}
		if faults != nil {
			if err := s.repair(class, bad, good); err != nil {
				return fmt.Errorf("%w: %w", ErrUnrepaired, err)
			}
		}
	}
	return nil
}

// repair restores a copy to the very bytes that its pointer expects.
func (s *Store) repair(class Class, c Copy, data []byte) error {
	d, err := s.Device(c.Device)
	if err != nil || d.File == nil {
		return err
	}
	if s.Keys != nil {
		c.Proof = slices.Clone(c.Proof) // the original lies in a shared page
		if data, err = s.seal(nil, class, c, data); err != nil {
			return err
		}
	}
	if err := d.Write(data, c.Offset()); err != nil {
		return err
	}
	return s.Repaired(d)
}

// Repaired makes a rewritten copy durable, and counts it.
func (s *Store) Repaired(d *Device) error {
	if err := d.Sync(); err != nil {
		return err
	}
	s.repairs.Add(1)
	return nil
}
