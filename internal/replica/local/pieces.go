package local

import (
	"context"
	"errors"

	"github.com/cespare/xxhash/v2"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/erasure"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/ring"
	"github.com/ringstore/ringstore/storage"
)

// Piece is what one holder keeps of a chunk: all of it, or a shard.
type Piece struct {
	Index erasure.Index
	// Address is the hash of Data.
	Address storage.Hash
	Data    []byte
}

// Slot is a chunk together with its sector.
type Slot struct {
	Sector ring.Sector
	Chunk  record.Chunk
}

func (s Slot) key(kind byte) keyWriter { return newKey(kind).sector(s.Sector).chunk(s.Chunk) }

func (p *Piece) encode() []byte {
	return keyWriter{byte(p.Index)}.number(uint64(len(p.Data))).hash(p.Address)
}

func parsePiece(value []byte) (piece *Piece, size int64) {
	v := keyReader(value[1:])
	size = int64(v.number())
	return &Piece{Index: erasure.Index(value[0]), Address: v.hash()}, size
}

// StatPiece describes the piece without reading it. It is nil if there is none.
func (sh *Shelf) StatPiece(slot Slot) (*Piece, error) {
	value, err := sh.find(slot.key(keyPiece))
	if value == nil {
		return nil, err
	}
	piece, _ := parsePiece(value)
	return piece, nil
}

// ReadPiece reads and checks the piece. It is nil if there is none.
func (sh *Shelf) ReadPiece(ctx context.Context, slot Slot) (*Piece, error) {
	return sh.readSteadily(ctx, slot, sh.readPiece)
}

// ReadUnhashed is ReadPiece for a reader that checks the chunk's hash. Only the engine checks the piece.
func (sh *Shelf) ReadUnhashed(ctx context.Context, slot Slot) (*Piece, error) {
	return sh.readSteadily(ctx, slot, sh.readUnhashed)
}

func (sh *Shelf) readSteadily(ctx context.Context, slot Slot, read func(Slot) (*Piece, error)) (*Piece, error) {
	piece, err := read(slot)
	if err == nil {
		return piece, nil
	}
	// It may have been released or replaced between the two reads.
	if err := sh.chunkLocks.Lock(ctx, slot.Chunk.Hash); err != nil {
		return nil, err
	}
	defer sh.chunkLocks.Unlock(slot.Chunk.Hash)
	return sh.readPiece(slot)
}

func (sh *Shelf) readPiece(slot Slot) (*Piece, error) {
	piece, err := sh.readUnhashed(slot)
	if piece != nil && storage.Sum(piece.Address.Algorithm, piece.Data) != piece.Address {
		return nil, wire.Errorf(wire.Damaged, "a piece of chunk %s does not match its checksum", slot.Chunk.Hash)
	}
	return piece, err
}

func (sh *Shelf) readUnhashed(slot Slot) (*Piece, error) {
	piece, err := sh.StatPiece(slot)
	if piece == nil {
		return nil, err
	}
	if piece.Index == erasure.Whole {
		piece.Data, err = sh.content.GetPart(piece.Address, 0, wire.MaxBulkBytes)
	} else {
		piece.Data, err = storage.GetPart(sh.store.engine, sh.class, slot.key(keyShard), 0, wire.MaxBulkBytes)
	}
	if errors.Is(err, storage.ErrNotFound) {
		err = wire.Errorf(wire.Damaged, "the data of chunk %s is missing", slot.Chunk.Hash)
	}
	if err != nil {
		return nil, err
	}
	return piece, nil
}

// ReadPart reads so many bytes of the piece, from the offset that locate gives for its index
// and size. It returns nil if there is no piece, if that is busy, or if locate declines.
func (sh *Shelf) ReadPart(ctx context.Context, slot Slot, length int, locate func(index erasure.Index, size int) (offset int, ok bool)) ([]byte, error) {
	// Another shard must not take this one's place between the two reads.
	if !sh.chunkLocks.LockWithin(ctx, slot.Chunk.Hash, syncPatience) {
		return nil, ctx.Err()
	}
	defer sh.chunkLocks.Unlock(slot.Chunk.Hash)
	value, err := sh.find(slot.key(keyPiece))
	if value == nil {
		return nil, err
	}
	piece, size := parsePiece(value)
	switch offset, ok := locate(piece.Index, int(size)); {
	case !ok:
		return nil, nil
	case piece.Index == erasure.Whole:
		return sh.content.GetPart(piece.Address, offset, length)
	default:
		return sh.store.engine.GetPart(sh.class, slot.key(keyShard), offset, length)
	}
}

// statUndoubted is StatPiece, or readPiece for a piece that has failed its checksum before.
func (sh *Shelf) statUndoubted(slot Slot) (*Piece, error) {
	if doubt, err := sh.find(Doubt{Chunk: slot.Chunk, Damaged: true}.key()); doubt != nil || err != nil {
		return sh.readPiece(slot)
	}
	return sh.StatPiece(slot)
}

// Use is a reference, with the name of the object that may vouch for it.
type Use struct {
	_    struct{} `cbor:",toarray"`
	Ref  record.Ref
	Name string
}

// Addition is a change to what a holder keeps of one chunk.
type Addition struct {
	// Use, if set, is added as an unconfirmed reference.
	Use *Use
	// Piece is stored if the holder has no sound one. It also replaces a shard
	// if it is whole, and anything if Replaces is the digest of the references.
	Piece    *Piece
	Replaces uint64
	// Shares says that the reference comes from one to the same piece, which is then not read.
	Shares bool
	// Overrule replaces the piece whatever its references are.
	Overrule bool
	// Doubtful asks for a later look at whether the piece is the right one.
	Doubtful bool
}

// AddToChunk makes the addition, and returns the index of the piece that the
// holder then has. With no sound piece at hand it does nothing and returns false.
func (sh *Shelf) AddToChunk(ctx context.Context, slot Slot, add Addition) (index erasure.Index, held bool, err error) {
	if err := sh.chunkLocks.Lock(ctx, slot.Chunk.Hash); err != nil {
		return 0, false, err
	}
	defer sh.chunkLocks.Unlock(slot.Chunk.Hash)

	// Reading the piece back keeps "already here" from vouching for damage, to a writer that has the data.
	find := sh.readPiece
	if add.Shares {
		find = sh.statUndoubted
	}
	piece, err := find(slot)
	if err != nil && wire.CodeOf(err) != wire.Damaged {
		return 0, false, err
	}
	replace, err := sh.replaces(slot, piece, add)
	if err != nil {
		return 0, false, err
	}
	var batch storage.Batch
	if replace {
		piece = add.Piece
		if err := sh.stagePiece(&batch, slot, piece); err != nil {
			return 0, false, err
		}
		if add.Doubtful {
			batch.Put(sh.class, Doubt{Chunk: slot.Chunk}.key(), nil)
		}
	}
	if piece == nil {
		return 0, false, nil
	}
	if use := add.Use; use != nil {
		batch.Put(sh.class, slot.key(keyRef).use(use.Ref), []byte(use.Name))
		batch.Put(sh.class, useKey(keyUse, use.Ref), nil)
		batch.Put(sh.class, useKey(keyUnconfirmed, use.Ref), []byte(use.Name))
	}
	if len(batch.Writes()) > 0 {
		err = sh.apply(&batch, slot.Sector)
	}
	return piece.Index, err == nil, err
}

func (sh *Shelf) replaces(slot Slot, old *Piece, add Addition) (bool, error) {
	switch {
	case add.Piece == nil:
		return false, nil
	case add.Use != nil:
		return old == nil || add.Piece.Index == erasure.Whole && old.Index != erasure.Whole, nil
	}
	digest, err := sh.RefsDigest(slot)
	return digest != 0 && (old == nil || add.Overrule || digest == add.Replaces), err
}

func (sh *Shelf) stagePiece(batch *storage.Batch, slot Slot, piece *Piece) error {
	old, err := sh.StatPiece(slot)
	if err == nil && old != nil && old.Address != piece.Address {
		err = sh.stageUnstore(batch, slot, old)
	}
	if err != nil {
		return err
	}
	batch.Put(sh.class, slot.key(keyPiece), piece.encode())
	if piece.Index != erasure.Whole {
		// In the content store, an object with a shard's bytes would share its fate.
		batch.Put(sh.class, slot.key(keyShard), piece.Data)
		return nil
	}
	return sh.content.Stage(batch, piece.Address, piece.Data, storage.Attributes{Size: int64(len(piece.Data))})
}

// stageUnstore deletes the piece's data, unless it is a whole copy that another
// form has too.
func (sh *Shelf) stageUnstore(batch *storage.Batch, slot Slot, piece *Piece) error {
	if piece.Index != erasure.Whole {
		batch.Delete(sh.class, slot.key(keyShard))
		return nil
	}
	sharers := 0
	err := sh.scanValues(newKey(keyPiece).sector(slot.Sector).hash(slot.Chunk.Hash), nil, func(_, value []byte) (bool, error) {
		if other, _ := parsePiece(value); other.Address == piece.Address {
			sharers++
		}
		return true, nil
	})
	if err != nil || sharers > 1 {
		return err
	}
	return sh.content.StageDelete(batch, piece.Address)
}

// RefsDigest is a digest of the chunk's references, or zero if it has none.
func (sh *Shelf) RefsDigest(slot Slot) (digest uint64, err error) {
	err = sh.scan(slot.key(keyRef), nil, func(cursor storage.Cursor) (bool, error) {
		digest += xxhash.Sum64(cursor.Key()) | 1
		return true, nil
	})
	return digest, err
}

// Doubt is a reason to look at a piece again.
type Doubt struct {
	Chunk record.Chunk
	// Damaged says that it failed its checksum. Otherwise it may be a whole copy
	// that stands in for a shard, or a shard that another holder has too.
	Damaged bool
}

func (d Doubt) key() []byte {
	if d.Damaged {
		return append(newKey(keyDoubt).chunk(d.Chunk), 1)
	}
	return append(newKey(keyDoubt).chunk(d.Chunk), 0)
}

// SetDoubt stores a doubt, or clears it.
func (sh *Shelf) SetDoubt(doubt Doubt, present bool) error {
	if old, err := sh.find(doubt.key()); err == nil && (old != nil) == present {
		return nil
	}
	batch := storage.Batch{Reserved: true}
	if present {
		batch.Put(sh.class, doubt.key(), nil)
	} else {
		batch.Delete(sh.class, doubt.key())
	}
	return sh.store.engine.Apply(&batch)
}

// SettleDoubt clears the doubt about whether a coded chunk's piece is the right one, after a look that
// found a shard, or no piece. The doubt stays if a write has brought a whole copy or a first piece since.
func (sh *Shelf) SettleDoubt(ctx context.Context, slot Slot, foundShard bool) error {
	if err := sh.chunkLocks.Lock(ctx, slot.Chunk.Hash); err != nil {
		return err
	}
	defer sh.chunkLocks.Unlock(slot.Chunk.Hash)
	piece, err := sh.StatPiece(slot)
	if err != nil || piece != nil && (!foundShard || piece.Index == erasure.Whole) {
		return err
	}
	return sh.SetDoubt(Doubt{Chunk: slot.Chunk}, false)
}

// Doubts lists the doubts.
func (sh *Shelf) Doubts(from Position) ([]Doubt, Position, error) {
	return page(sh, []byte{keyDoubt}, from, pageSize, func(key, _ []byte) (Doubt, error) {
		k := keyReader(key[1:])
		chunk := k.chunk()
		return Doubt{Chunk: chunk, Damaged: k[0] == 1}, nil
	})
}

// PiecesIn lists the chunks of a sector that the holder has a piece of.
func (sh *Shelf) PiecesIn(sector ring.Sector, from Position) ([]Slot, Position, error) {
	return page(sh, newKey(keyPiece).sector(sector), from, pageSize, func(key, _ []byte) (Slot, error) {
		k := keyReader(key[sectorPrefixBytes:])
		return Slot{Sector: sector, Chunk: k.chunk()}, nil
	})
}
