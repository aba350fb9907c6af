package chunks

import (
	"context"
	"time"

	"github.com/ringstore/ringstore/internal/base/buffers"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/erasure"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/storage"
)

// transferTimeout bounds the wait for one piece while nothing moves on its link.
const transferTimeout = 30 * time.Second

// addRequest adds a reference. With no data it is an offer, which succeeds only
// where the piece is already stored.
type addRequest struct {
	Use   local.Use     `cbor:"1,keyasint"`
	Index erasure.Index `cbor:"2,keyasint,omitempty"`
	// Proof, if set, is a reference that the holder must have for an offer to
	// succeed. It shows that the sender may read the chunk.
	Proof    *record.Ref `cbor:"3,keyasint,omitempty"`
	Doubtful bool        `cbor:"5,keyasint,omitempty"`
	wire.Bulk
}

// pieceReply says which piece a holder has, if any.
type pieceReply struct {
	Held  bool          `cbor:"1,keyasint,omitempty"`
	Index erasure.Index `cbor:"2,keyasint,omitempty"`
	// Refs is the digest of the piece's references, in a survey.
	Refs uint64 `cbor:"3,keyasint,omitempty"`
	wire.Bulk
}

type pieceRequest struct {
	Ref record.Ref `cbor:"1,keyasint"`
	// Any asks for the piece whatever references it has, for repair.
	Any bool `cbor:"2,keyasint,omitempty"`
	// Probe asks only whether the holder has the reference.
	Probe bool `cbor:"3,keyasint,omitempty"`
	// Hashes, of level 2, says that the asker will check the chunk's hash, so that the holder need not.
	Hashes bool `cbor:"4,keyasint,omitempty"`
}

type surveyRequest struct {
	Chunk record.Chunk `cbor:"1,keyasint"`
	// Doubt asks the holder to have a look at its piece.
	Doubt bool `cbor:"2,keyasint,omitempty"`
}

var (
	addMethod    = rpc.Method[addRequest, pieceReply]{ID: 30, Timeout: transferTimeout}
	pieceMethod  = rpc.Method[pieceRequest, pieceReply]{ID: 31, Large: true, Yields: true, Timeout: transferTimeout}
	surveyMethod = rpc.Method[surveyRequest, pieceReply]{ID: 32}
)

func (c *Chunks) serveAdd(ctx context.Context, from rpc.Origin, add *addRequest) (*pieceReply, error) {
	chunk := add.Use.Ref.Chunk
	addition := local.Addition{Use: &add.Use, Doubtful: add.Doubtful}
	if len(add.Data) > 0 {
		addition.Piece = &local.Piece{Index: add.Index, Address: chunk.Hash, Data: add.Data}
		// This node has checked the chunks that it sends to itself.
		if add.Index != erasure.Whole || from.Node != c.ep.Self {
			addition.Piece.Address = storage.Sum(chunk.Hash.Algorithm, add.Data)
		}
		if add.Index == erasure.Whole && addition.Piece.Address != chunk.Hash {
			return nil, wire.Errorf(wire.Damaged, "the chunk %s was damaged on its way", chunk.Hash)
		}
	}

	state, err := c.catalog.EnterAsHolder(ctx, from.Ring)
	if err != nil {
		return nil, err
	}
	defer c.catalog.Leave()
	if !chunk.Holding(state).Serves(c.ep.Self) {
		return nil, wire.Errorf(wire.Invalid, "%s does not hold the chunk %s", state.NameOf(c.ep.Self), chunk.Hash)
	}
	if state.Bucket(add.Use.Ref.Owner.Bucket) == nil {
		return nil, wire.Errorf(wire.NoBucket, "the bucket has been deleted")
	}
	if err := c.store.CheckRoom(); err != nil {
		return nil, err
	}
	shelf := c.store.Shelf(state.Form(chunk.Form).Class)
	if add.Proof != nil && addition.Piece == nil {
		if proven, err := shelf.HasRef(*add.Proof); !proven {
			return &pieceReply{}, err
		}
		addition.Shares = add.Proof.Chunk == chunk
	}
	index, held, err := shelf.AddToChunk(ctx, local.SlotOf(state, chunk), addition)
	if from.Node != c.ep.Self {
		buffers.Put(add.Data)
	}
	return &pieceReply{Held: held, Index: index}, err
}

// shelfFor finds where a chunk would be. A piece checks itself, so even a node
// that is rebuilding may serve what it has.
func (c *Chunks) shelfFor(version uint64, chunk record.Chunk) (*ringstate.State, *local.Shelf, error) {
	state := c.catalog.State()
	if state.Version != version {
		return nil, nil, wire.Errorf(wire.StaleRing, "the ring is at version %d, not %d", state.Version, version)
	}
	form, err := formOf(state, chunk.Form)
	if err != nil {
		return nil, nil, err
	}
	return state, c.store.Shelf(form.Class), nil
}

func (c *Chunks) servePiece(ctx context.Context, from rpc.Origin, request *pieceRequest) (*pieceReply, error) {
	state, shelf, err := c.shelfFor(from.Ring, request.Ref.Chunk)
	if err != nil {
		return nil, err
	}
	wanted := request.Any
	if !wanted {
		if wanted, err = shelf.HasRef(request.Ref); err != nil || request.Probe {
			return &pieceReply{Held: wanted}, err
		}
	}
	slot := local.SlotOf(state, request.Ref.Chunk)
	var piece *local.Piece
	if wanted && request.Hashes {
		piece, err = shelf.ReadUnhashed(ctx, slot)
	} else if wanted {
		piece, err = shelf.ReadPiece(ctx, slot)
	}
	switch {
	case wire.CodeOf(err) == wire.Damaged:
		markDamaged(shelf, slot.Chunk)
		return nil, err
	case err != nil:
		return nil, err
	case piece != nil:
		return &pieceReply{Held: true, Index: piece.Index, Bulk: wire.Bulk{Data: piece.Data}}, nil
	}
	// Only a holder in good standing can say that there is nothing.
	_, err = c.catalog.AsHolder(ctx, from.Ring)
	return &pieceReply{}, err
}

// markDamaged has no error to give: if the mark cannot be written, the next read or scrub tries again.
func markDamaged(shelf *local.Shelf, chunk record.Chunk) {
	_ = shelf.SetDoubt(local.Doubt{Chunk: chunk, Damaged: true}, true)
}

func (c *Chunks) serveSurvey(_ context.Context, from rpc.Origin, request *surveyRequest) (*pieceReply, error) {
	state, shelf, err := c.shelfFor(from.Ring, request.Chunk)
	if err != nil {
		return nil, err
	}
	slot := local.SlotOf(state, request.Chunk)
	piece, err := shelf.StatPiece(slot)
	if piece == nil {
		return &pieceReply{}, err
	}
	if request.Doubt {
		if err := shelf.SetDoubt(local.Doubt{Chunk: slot.Chunk}, true); err != nil {
			return nil, err
		}
	}
	refs, err := shelf.RefsDigest(slot)
	return &pieceReply{Held: true, Index: piece.Index, Refs: refs}, err
}
