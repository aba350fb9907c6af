package chunks

import (
	"context"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/ring"
	"github.com/ringstore/ringstore/storage"
)

const (
	// farAway is the round trip to the nearest holder from which it pays to look
	// for a nearer node that caches the chunk.
	farAway = 10 * time.Millisecond
	// vouchedRefs bounds the references that a node remembers holders to have.
	vouchedRefs = 4096
)

type cachedRequest struct {
	Hash storage.Hash `cbor:"1,keyasint"`
}

var cachedMethod = rpc.Method[cachedRequest, wire.Bulk]{ID: 35, Large: true, Timeout: transferTimeout}

func (c *Chunks) serveCached(_ context.Context, _ rpc.Origin, request *cachedRequest) (*wire.Bulk, error) {
	return &wire.Bulk{Data: c.cache.Get(request.Hash)}, nil
}

// Serve is Get for a client's read, which may come from a cache and fill one. The caller owns
// the data. If the client hashes it, a holder passes a whole copy on as an engine has checked it.
func (c *Chunks) Serve(ctx context.Context, ref record.Ref, clientHashes bool) (data []byte, err error) {
	err = c.catalog.Persist(ctx, func(state *ringstate.State) error {
		data, err = c.fetchOrCached(ctx, state, ref, clientHashes)
		return err
	})
	return data, err
}

// fetchOrCached never caches data of a class, which must stay on the nodes that
// are cleared for it.
func (c *Chunks) fetchOrCached(ctx context.Context, state *ringstate.State, ref record.Ref, clientHashes bool) (data []byte, err error) {
	holders, form := ref.Chunk.Holding(state).Nodes(), state.Form(ref.Chunk.Form)
	if form == nil || form.Class != storage.DefaultClass || slices.Contains(holders, c.ep.Self) || c.ep.Suspect(c.ep.Self) {
		return c.fetch(ctx, state, pieceRequest{Ref: ref}, holders, clientHashes)
	}
	hash, nearest, began := ref.Chunk.Hash, c.ep.NearestFirst(holders)[0], c.ep.Runtime.Now()
	if c.cache.Has(hash) && c.vouches(ctx, state, nearest, ref) {
		if data = c.cache.Get(hash); data != nil {
			return data, nil
		}
	}
	if data = c.fromNeighbour(ctx, state, nearest, ref); data == nil {
		if data, err = c.fetch(ctx, state, pieceRequest{Ref: ref}, holders, false); err != nil {
			return nil, err
		}
		c.vouched.Add(ref, true)
	}
	c.cache.Fetched(c.ep.Life(), hash, data, c.ep.Runtime.Now().Sub(began))
	return data, nil
}

// vouches reports whether a holder has the reference, or lately had. Without that
// a cache would give a chunk to anyone who knows its hash.
func (c *Chunks) vouches(ctx context.Context, state *ringstate.State, holder ring.NodeID, ref record.Ref) bool {
	if c.vouched.Contains(ref) {
		return true
	}
	reply, err := rpc.Try(ctx, c.ep, pieceMethod, holder, state.Version, &pieceRequest{Ref: ref, Probe: true})
	if err != nil || !reply.Held {
		return false
	}
	c.vouched.Add(ref, true)
	return true
}

// fromNeighbour gets the chunk from a node that caches it and is much nearer than
// any holder, if there is one.
func (c *Chunks) fromNeighbour(ctx context.Context, state *ringstate.State, holder ring.NodeID, ref record.Ref) []byte {
	hash, distance := ref.Chunk.Hash, c.ep.Distance(holder)
	if distance < farAway || c.cache.Directory == nil {
		return nil
	}
	for _, node := range c.ep.NearestFirst(c.cache.Directory.Find(ctx, hash, 3*distance)) {
		if near := c.ep.Distance(node); near == 0 || near > distance/2 || !state.Admits(node) || !c.vouches(ctx, state, holder, ref) {
			continue
		}
		reply, err := rpc.Try(ctx, c.ep, cachedMethod, node, state.Version, &cachedRequest{Hash: hash})
		if err == nil && len(reply.Data) > 0 && storage.Sum(hash.Algorithm, reply.Data) == hash {
			return reply.Data
		}
	}
	return nil
}
