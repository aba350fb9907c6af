package gateway

import (
	"context"
	"errors"
	"slices"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/policy"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/replica/chunks"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/internal/replica/registers"
	"github.com/ringstore/ringstore/internal/serve/access"
	"github.com/ringstore/ringstore/storage"
)

// authorizeRef checks the sender's rights to the object that a reference belongs to. Holders serve
// a chunk only for a reference that they have, so a hash alone opens nothing.
func (g *Gateway) authorizeRef(ctx context.Context, sender *api.Sender, ref record.Ref, name string, n func(api.Address) need) (s subject, err error) {
	var bucket *ringstate.Bucket
	if _, err = access.Current(ctx, g.Catalog, func(state *ringstate.State) (err error) {
		if bucket, err = registers.Own(ref.Owner.Bucket, "").Bucket(state); err == nil && !slices.Contains(bucket.Forms, ref.Chunk.Form) {
			err = chunks.ErrFormGone
		}
		return err
	}); err != nil {
		return s, err
	}
	if name != "" && (len(name) > record.MaxHiddenBytes || ref.Owner != record.OwnerOf(bucket.ID, name)) {
		return s, wire.Errorf(wire.Invalid, "the chunk does not belong to %q", name)
	}
	at := api.Address{Bucket: bucket.Name, Name: name}
	return g.authorize(ctx, sender, at, n(at))
}

// authorizeSource is authorizeRef for a read. A client of the first release names no object, and
// so needs the right to every name. A member's request has been judged with the object's record.
func (g *Gateway) authorizeSource(ctx context.Context, sender *api.Sender, ref record.Ref, name string) (err error) {
	for _, earlier := range []bool{false, true} {
		var s subject
		s, err = g.authorizeRef(ctx, sender, ref, name, func(at api.Address) need {
			if name == "" && !sender.Uploading {
				return needing(false, api.Ask{Action: policy.GetObject, Address: at, Unknown: policy.UnknownName})
			}
			return toRead(sender, at, 0, earlier)
		})
		if err == nil && sender.Guest && !s.permit().Settled() {
			err = g.allowContent(ctx, s, ref.Origin)
		}
		if !errors.Is(err, wire.Denied) {
			break
		}
	}
	return err
}

// allowContent decides on the revisions whose chunks have the origin, where their tags or ACL matter.
func (g *Gateway) allowContent(ctx context.Context, s subject, origin record.OpID) error {
	refusal := wire.Errorf(wire.Denied, "the chunk is of no revision that the key %q may read", s.permit().Key.Name)
	if s.Name == "" {
		return refusal
	}
	rec, err := g.Transactions.Read(ctx, s.place(), s.Target)
	if err != nil {
		return err
	}
	for i := range rec.Versions {
		if v := &rec.Versions[i]; v.Content != nil && v.Content.Origin == origin {
			if refusal = s.allowRead(*v); refusal == nil {
				return nil
			}
		}
	}
	// A revision that is no longer kept has no tags and no ACL.
	if len(rec.Kin(origin)) == 0 && s.permit().On(s.asked(), nil, false) == nil {
		return nil
	}
	return refusal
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
	s, err := g.authorizeRef(ctx, &request.Sender, ref, request.Name, toStage)
	if err != nil {
		return nil, err
	}
	if request.Name == "" || ref.Origin != ref.Write || ref.Offset < 0 {
		return nil, wire.Errorf(wire.Invalid, "the chunk does not belong to an upload of %q", request.Name)
	}
	if err := g.checkOp(ref.Write, false); err != nil {
		return nil, err
	}
	if request.As != api.System {
		// This stops a stream of unknown length soon after it passes the limit. It may be encrypted, and so longer.
		if err := checkSize(s.bucket.Policy, ref.Offset-ref.Offset/record.SealedBlockBytes*record.SealedTagBytes+1); err != nil {
			return nil, err
		}
	}
	if source := request.Source; source != nil {
		if err := g.authorizeSource(ctx, &request.Sender, *source, request.SourceName); err != nil {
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
	if request.Guest {
		return &wire.Empty{}, g.Chunks.Consume(ctx, use, request.Data)
	}
	return &wire.Empty{}, g.Chunks.Put(ctx, use, request.Data)
}

func (g *Gateway) getChunk(ctx context.Context, request *api.GetChunk) (*wire.Bulk, error) {
	if err := g.authorizeSource(ctx, &request.Sender, request.Ref, request.Name); err != nil {
		return nil, err
	}
	if request.Part != nil {
		data, err := g.Chunks.ServePart(ctx, request.Ref, *request.Part)
		return &wire.Bulk{Data: data}, err
	}
	data, err := g.Chunks.Serve(ctx, request.Ref, request.Hashes)
	return &wire.Bulk{Data: data}, err
}

func (g *Gateway) hold(ctx context.Context, request *api.Hold) (*wire.Empty, error) {
	n := toRead(&request.Sender, request.Address, 0, false)
	if request.Token == 0 {
		n = toStage(request.Address)
	}
	s, err := g.object(ctx, &request.Sender, request.Address, n)
	if err != nil {
		return nil, err
	}
	if request.Token == 0 {
		g.Collector.Renew(ctx, s.bucket, s.Name, request.Content.Origin)
		return &wire.Empty{}, nil
	}
	if request.Guest && !request.Lift && !s.permit().Settled() {
		if err := g.allowContent(ctx, s, request.Content.Origin); err != nil {
			return nil, err
		}
	}
	return &wire.Empty{}, g.Chunks.Pin(ctx, s.owner(), request.Content, request.Token, request.Lift)
}
