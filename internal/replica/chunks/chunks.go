// Package chunks stores, finds and releases chunks: as a holder of pieces, and
// as the node that spreads a chunk over its holders.
//
// A holder has a reference on disk before it answers "stored" or "already
// here", and drops one only on the word of the object's record. A chunk is
// checked against its hash when it is served whole, here or by a client that says
// it will, and a piece when it spares a writer sending it.
// A part of a piece is checked by the engine.
package chunks

import (
	"context"
	"sync"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/manifest"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/catalog"
	"github.com/ringstore/ringstore/internal/replica/chunks/cache"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/ring"
	"github.com/ringstore/ringstore/storage"
)

// cachedManifests bounds the parsed manifests that a node keeps.
const cachedManifests = 128

// Chunks is one node's part in keeping chunks.
type Chunks struct {
	ep      *rpc.Endpoint
	catalog *catalog.Catalog
	store   *local.Store
	missed  func(ring.NodeID, ring.Sector)
	cache   *cache.Cache
	vouched *lru.Cache[record.Ref, bool]

	manifests *lru.Cache[record.Ref, []record.Extent]
	pinsMu    sync.Mutex
	pins      map[lineage][]pin
	pinCount  int
}

// New serves the node's chunks. It calls missed, which must not wait, for each
// holder that it finds to be behind.
func New(ep *rpc.Endpoint, cat *catalog.Catalog, store *local.Store, cached *cache.Cache, missed func(ring.NodeID, ring.Sector)) *Chunks {
	manifests, _ := lru.New[record.Ref, []record.Extent](cachedManifests) // fails only on a size below one
	vouched, _ := lru.New[record.Ref, bool](vouchedRefs)
	c := &Chunks{
		ep: ep, catalog: cat, store: store, missed: missed, cache: cached,
		vouched: vouched, manifests: manifests, pins: map[lineage][]pin{},
	}
	rpc.Handle(ep, cachedMethod, c.serveCached)
	rpc.Handle(ep, addMethod, c.serveAdd)
	rpc.Handle(ep, pieceMethod, c.servePiece)
	rpc.Handle(ep, partMethod, c.servePart)
	rpc.Handle(ep, surveyMethod, c.serveSurvey)
	rpc.Handle(ep, releaseMethod, c.serveRelease)
	rpc.Handle(ep, pinMethod, c.servePin)
	return c
}

func formOf(state *ringstate.State, id ringstate.FormID) (*ringstate.Form, error) {
	if form := state.Form(id); form != nil {
		return form, nil
	}
	return nil, ErrFormGone
}

// ErrFormGone is for a form that has been closed or dropped.
var ErrFormGone = wire.Errorf(wire.Gone, "the bucket has been deleted, or has changed its policy")

// Loader reads the manifests of an object's content.
func (c *Chunks) Loader(ctx context.Context, owner record.Owner, content record.Content) manifest.Load {
	return func(e record.Extent, offset int64) ([]record.Extent, error) {
		ref := content.Ref(owner, e, offset)
		if children, ok := c.manifests.Get(ref); ok {
			return children, nil
		}
		data, err := c.Get(ctx, ref)
		if err != nil {
			return nil, err
		}
		children, err := manifest.Decode(e, data)
		if err == nil {
			c.manifests.Add(ref, children)
		}
		return children, err
	}
}

// Saver stores chunks for a write to an object's content.
func (c *Chunks) Saver(ctx context.Context, bucket *ringstate.Bucket, name string, content record.Content, write record.OpID) manifest.Save {
	return func(data []byte, offset int64) (record.Extent, error) {
		e := record.Extent{Size: int64(len(data)), Hash: storage.Sum(bucket.Policy.Hash, data), Write: write}
		return e, c.Put(ctx, local.Use{Ref: content.Ref(record.OwnerOf(bucket.ID, name), e, offset), Name: name}, data)
	}
}
