package block

import (
	"math"

	"github.com/ringstore/ringstore/storage/internal/codec"
	"github.com/ringstore/ringstore/storage/internal/space"
)

const (
	sumBytes   = 8
	nonceBytes = 12
	tagBytes   = 16

	flagMirrored = 1
	flagSealed   = 2
)

// Ref points at a block: it is the block's pieces, encoded one after another.
// Joining two refs joins their contents. An empty ref points at nothing.
type Ref []byte

// Extent is a run of slots on a device.
type Extent struct {
	Device uint32
	space.Run
}

// Piece is a stretch of a block that is stored and checked as a unit.
type Piece struct {
	Bytes  int
	Copies []Copy
}

// Copy is where a piece lies, and how to tell that it is intact.
type Copy struct {
	Extent
	// Proof is a checksum or, if the piece is sealed, a nonce and a tag.
	Proof []byte
}

// Mirrored reports whether the piece lies on two devices.
func (p Piece) Mirrored() bool { return p.Copies[0].Device != p.Copies[len(p.Copies)-1].Device }

// Append adds the piece to a ref.
func (p Piece) Append(ref Ref) Ref {
	var flags byte
	if len(p.Copies) == 2 {
		flags |= flagMirrored
	}
	if len(p.Copies[0].Proof) != sumBytes {
		flags |= flagSealed
	}
	ref = codec.AppendUint(append(ref, flags), p.Bytes)
	for _, c := range p.Copies {
		ref = append(codec.AppendUint(codec.AppendUint(ref, c.Device), c.Slot), c.Proof...)
	}
	return ref
}

// Pieces decodes the ref.
func (ref Ref) Pieces() ([]Piece, error) {
	var pieces []Piece
	r := codec.NewReader(ref)
	for r.More() {
		flags := r.Uint(flagMirrored | flagSealed)
		piece := Piece{Bytes: int(r.Uint(space.MaxRunSlots * space.SlotBytes)), Copies: make([]Copy, 1+flags&flagMirrored)}
		proofBytes := sumBytes
		if flags&flagSealed != 0 {
			proofBytes = nonceBytes + tagBytes
		}
		for i := range piece.Copies {
			piece.Copies[i] = Copy{ReadExtent(r, space.SlotsFor(piece.Bytes)), r.Bytes(proofBytes)}
		}
		if piece.Bytes == 0 {
			r.Fail()
		}
		pieces = append(pieces, piece)
	}
	if err := r.Finish(); err != nil {
		return nil, err
	}
	return pieces, nil
}

// ReadExtent reads a device and a slot, which must lie beyond the header.
func ReadExtent(r *codec.Reader, slots int64) Extent {
	extent := Extent{uint32(r.Uint(math.MaxUint32)), space.Run{Slot: int64(r.Uint(space.MaxSlot)), Slots: slots}}
	if extent.Slot < space.HeaderGroups*space.GroupSlots {
		r.Fail()
	}
	return extent
}

// Extents lists the space that the refs take.
func Extents(refs ...Ref) ([]Extent, error) {
	var extents []Extent
	for _, ref := range refs {
		pieces, err := ref.Pieces()
		if err != nil {
			return nil, err
		}
		for _, piece := range pieces {
			for _, c := range piece.Copies {
				extents = append(extents, c.Extent)
			}
		}
	}
	return extents, nil
}
