package chunks

import (
	"context"
	"slices"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/erasure"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/ring"
)

// partRequest asks for bytes that lie within one data shard, if the chunk is coded.
type partRequest struct {
	Ref  record.Ref    `cbor:"1,keyasint"`
	Part api.ChunkPart `cbor:"2,keyasint"`
}

// partMethod is of level 2. A holder that has neither that shard nor a whole copy sends no data.
var partMethod = rpc.Method[partRequest, wire.Bulk]{ID: 36, Large: true, Yields: true, Timeout: transferTimeout}

// ServePart is Serve for some of a chunk. It reads the whole only if no holder can give
// the part as it lies, and then has all that Serve has to say about why.
func (c *Chunks) ServePart(ctx context.Context, ref record.Ref, part api.ChunkPart) ([]byte, error) {
	if err := part.Validate(); err != nil {
		return nil, err
	}
	if data := c.fetchPart(ctx, c.catalog.State(), ref, part); data != nil {
		return data, nil
	}
	data, err := c.Serve(ctx, ref, false)
	if err != nil {
		return nil, err
	}
	if len(data) != part.Size {
		return nil, wire.Errorf(wire.Damaged, "the chunk %s has %d bytes, and its manifest says %d", ref.Chunk.Hash, len(data), part.Size)
	}
	return data[part.From:part.To], nil
}

func (c *Chunks) fetchPart(ctx context.Context, state *ringstate.State, ref record.Ref, part api.ChunkPart) (data []byte) {
	form, holders := state.Form(ref.Chunk.Form), ref.Chunk.Holding(state).Old
	if form == nil || state.Level() < 2 {
		return nil
	}
	if !form.Coded() {
		return c.askForPart(ctx, state, c.ep.NearestFirst(holders), &partRequest{Ref: ref, Part: part})
	}
	for next := part; next.From < part.To; next.From = next.To {
		place := erasure.Locate(form, part.Size, next.From)
		next.To = min(part.To, next.From+place.ShardBytes-place.Offset)
		// A shard is usually with the holder at its own position.
		first := int(place.Index) % len(holders)
		more := c.askForPart(ctx, state, slices.Concat(holders[first:], holders[:first]), &partRequest{Ref: ref, Part: next})
		if more == nil {
			return nil
		}
		data = append(data, more...)
	}
	return data
}

func (c *Chunks) askForPart(ctx context.Context, state *ringstate.State, nodes []ring.NodeID, request *partRequest) []byte {
	for _, node := range nodes {
		if c.ep.Suspect(node) {
			continue
		}
		if reply, err := rpc.Try(ctx, c.ep, partMethod, node, state.Version, request); err == nil && len(reply.Data) == request.Part.To-request.Part.From {
			return reply.Data
		}
	}
	return nil
}

func (c *Chunks) servePart(ctx context.Context, from rpc.Origin, request *partRequest) (*wire.Bulk, error) {
	chunk, part := request.Ref.Chunk, request.Part
	if err := part.Validate(); err != nil {
		return nil, err
	}
	state, shelf, err := c.shelfFor(from.Ring, chunk)
	if err != nil {
		return nil, err
	}
	if has, err := shelf.HasRef(request.Ref); !has {
		return &wire.Bulk{}, err
	}
	data, err := shelf.ReadPart(ctx, local.SlotOf(state, chunk), part.To-part.From, func(index erasure.Index, size int) (int, bool) {
		if index == erasure.Whole {
			return part.From, size == part.Size
		}
		place := erasure.Locate(state.Form(chunk.Form), part.Size, part.From)
		return place.Offset, index == place.Index && size == place.ShardBytes
	})
	if wire.CodeOf(err) == wire.Damaged {
		markDamaged(shelf, chunk)
	}
	return &wire.Bulk{Data: data}, err
}
