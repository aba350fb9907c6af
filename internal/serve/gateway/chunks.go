package gateway

import (
	"context"
	"errors"
	"slices"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/replica/chunks"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/internal/replica/registers"
	"github.com/ringstore/ringstore/internal/serve/access"
	"github.com/ringstore/ringstore/storage"
)

// authorizeRef checks the sender's rights in a reference's bucket. Holders serve
// a chunk only for a reference that they have, so a hash alone opens nothing.
func (g *Gateway) authorizeRef(ctx context.Context, sender *api.Sender, ref record.Ref, need ringstate.Rights) (bucket *ringstate.Bucket, err error) {
	_, err = access.Current(ctx, g.Catalog, func(state *ringstate.State) error {
		if bucket, err = registers.Own(ref.Owner.Bucket, "").Bucket(state); err != nil {
			return err
		}
		if err := access.Check(state, sender, bucket, need); err != nil {
			return err
		}
		if !slices.Contains(bucket.Forms, ref.Chunk.Form) {
			return chunks.ErrFormGone
		}
		return nil
	})
	return bucket, err
}

func (g *Gateway) putChunk(ctx context.Context, request *api.PutChunk) (*wire.Empty, error) {
	reply, err := g.storeChunk(ctx, request)
	// Gone would tell a copy that its source has been replaced.
	if form := g.Catalog.State().Form(request.Ref.Chunk.Form); errors.Is(err, wire.Gone) && (form == nil || form.Closed) {
		err = wire.Errorf(wire.Conflict, "the bucket's policy changed before the upload had stored anything: start it again")
	}
	return reply, err
}

func (g *Gateway) storeChunk(ctx context.Context, request *api.PutChunk) (*wire.Empty, error) {
	ref, use := request.Ref, local.Use{Ref: request.Ref, Name: request.Name}
	bucket, err := g.authorizeRef(ctx, &request.Sender, ref, ringstate.Write)
	if err != nil {
		return nil, err
	}
	if ref.Owner != record.OwnerOf(bucket.ID, request.Name) || ref.Origin != ref.Write || ref.Offset < 0 || len(request.Name) > record.MaxHiddenBytes {
		return nil, wire.Errorf(wire.Invalid, "the chunk does not belong to an upload of %q", request.Name)
	}
	if err := g.checkOp(ref.Write, false); err != nil {
		return nil, err
	}
	if request.As != api.System {
		// This stops a stream of unknown length soon after it passes the limit.
		if err := checkSize(bucket.Policy, ref.Offset+1); err != nil {
			return nil, err
		}
	}
	if source := request.Source; source != nil {
		if _, err := g.authorizeRef(ctx, &request.Sender, *source, ringstate.Read); err != nil {
			return nil, err
		}
		if source.Chunk.Hash != ref.Chunk.Hash {
			return nil, wire.Errorf(wire.Invalid, "a chunk cannot be a copy of another with a different hash")
		}
		return &wire.Empty{}, g.Chunks.Link(ctx, *source, use, request.As == api.System)
	}
	// A node's own session has just worked the hash out.
	if hash := ref.Chunk.Hash; len(request.Data) == 0 || request.Guest && storage.Sum(hash.Algorithm, request.Data) != hash {
		return nil, wire.Errorf(wire.Invalid, "the data does not have the hash %s", hash)
	}
	return &wire.Empty{}, g.Chunks.Put(ctx, use, request.Data)
}

func (g *Gateway) getChunk(ctx context.Context, request *api.GetChunk) (*wire.Bulk, error) {
	if _, err := g.authorizeRef(ctx, &request.Sender, request.Ref, ringstate.Read); err != nil {
		return nil, err
	}
	if request.Part != nil {
		data, err := g.Chunks.ServePart(ctx, request.Ref, *request.Part)
		return &wire.Bulk{Data: data}, err
	}
	data, err := g.Chunks.Serve(ctx, request.Ref)
	return &wire.Bulk{Data: data}, err
}

func (g *Gateway) hold(ctx context.Context, request *api.Hold) (*wire.Empty, error) {
	need := ringstate.Read
	if request.Token == 0 {
		need = ringstate.Write
	}
	s, err := g.object(ctx, &request.Sender, request.Address, need)
	if err != nil {
		return nil, err
	}
	if request.Token == 0 {
		g.Collector.Renew(ctx, s.bucket, s.Name, request.Content.Origin)
		return &wire.Empty{}, nil
	}
	return &wire.Empty{}, g.Chunks.Pin(ctx, s.owner(), request.Content, request.Token, request.Lift)
}
