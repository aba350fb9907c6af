// Package gateway serves the commands on objects. It checks rights, forwards a
// command to a holder of its record, and there turns it into work on registers
// and chunks.
//
// Chunks are durable before a record names them, and every failure that could
// leave some behind leaves them where a sweep finds them.
package gateway

import (
	"context"

	"github.com/ringstore/ringstore/internal/base/background"
	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/manifest"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/archive"
	"github.com/ringstore/ringstore/internal/replica/catalog"
	"github.com/ringstore/ringstore/internal/replica/changelog"
	"github.com/ringstore/ringstore/internal/replica/chunks"
	"github.com/ringstore/ringstore/internal/replica/registers"
	"github.com/ringstore/ringstore/internal/replica/txn"
	"github.com/ringstore/ringstore/internal/serve/access"
	"github.com/ringstore/ringstore/internal/serve/traffic"
	"github.com/ringstore/ringstore/internal/upkeep/collect"
	"github.com/ringstore/ringstore/internal/upkeep/usage"
)

// Parts are the parts of a node that a Gateway works with.
type Parts struct {
	Endpoint     *rpc.Endpoint
	Catalog      *catalog.Catalog
	Registers    *registers.Registers
	Transactions *txn.Manager
	Chunks       *chunks.Chunks
	Collector    *collect.Collector
	Archive      *archive.Archive
	Census       *usage.Census
	Feed         *changelog.Feed
	Pacer        *background.Pacer
	Traffic      *traffic.Meter
	Shape        manifest.Shape
	// Patching makes this node's patches to an object take turns.
	Patching *sched.Locks[record.Owner]
	// Conform brings one object's chunks into the form that they should have.
	Conform func(ctx context.Context, bucket ringstate.BucketID, name string) error
}

// Gateway serves one node's commands on objects.
type Gateway struct {
	Parts
	quotas quotas
}

// New serves the commands.
func New(parts Parts) *Gateway {
	g := &Gateway{Parts: parts}
	g.quotas.used, g.quotas.counting = map[ringstate.BucketID]*bucketUsage{}, sched.NewLocks[ringstate.BucketID](parts.Endpoint.Runtime)
	handle(g, api.WriteMethod, traffic.Write, g.write)
	handle(g, api.ReadMethod, traffic.Read, g.read)
	handle(g, api.ListMethod, traffic.List, g.list)
	handle(g, api.PutChunkMethod, traffic.PutChunk, g.putChunk)
	handle(g, api.GetChunkMethod, traffic.GetChunk, g.getChunk)
	handle(g, api.HoldMethod, "", g.hold)
	handle(g, api.TxnMethod, traffic.Transaction, g.transact)
	handle(g, api.SnapshotMethod, traffic.Read, g.snapshot)
	access.Handle(g.Endpoint, api.LookupMethod, g.lookup)
	access.Handle(g.Endpoint, api.WatchMethod, g.watch)
	return g
}

// handle registers a command that background work should yield to. One with a kind is
// counted by the first node that it reaches.
func handle[Request, Reply any, C api.Command[Request]](g *Gateway, m rpc.Method[Request, Reply], kind traffic.Kind, handler func(context.Context, *Request) (*Reply, error)) {
	access.Handle[Request, Reply, C](g.Endpoint, m, func(ctx context.Context, request *Request) (*Reply, error) {
		sender, began := C(request).From(), g.Endpoint.Runtime.Now()
		if sender.As != api.System {
			g.Pacer.Served()
		}
		for _, node := range sender.Silent {
			if g.Catalog.State().Admits(node) {
				g.Endpoint.Doubt(node)
			}
		}
		reply, err := handler(ctx, request)
		if kind != "" && sender.As != api.System && len(sender.Route) == 0 {
			g.Traffic.Note(traffic.Command{Kind: kind, Took: g.Endpoint.Runtime.Now().Sub(began), In: carried(request), Out: carried(reply), Err: err})
		}
		return reply, err
	})
}

func carried[T any](message *T) int {
	if carrier, ok := any(message).(interface{ Carried() int }); ok && message != nil {
		return carrier.Carried()
	}
	return 0
}

// subject is the object that a command is about, once its rights are checked.
type subject struct {
	registers.Target
	state  *ringstate.State
	bucket *ringstate.Bucket
}

func (s subject) owner() record.Owner { return record.OwnerOf(s.bucket.ID, s.Name) }

// authorize checks the sender's rights at the address, whose name may be a prefix.
func (g *Gateway) authorize(ctx context.Context, sender *api.Sender, address api.Address, need ringstate.Rights) (s subject, err error) {
	s.state, err = access.Current(ctx, g.Catalog, func(state *ringstate.State) error {
		s.bucket, err = access.Bucket(state, sender, address.Bucket, need)
		return err
	})
	if err != nil {
		return subject{}, err
	}
	id := s.bucket.ID
	s.Target = registers.Target{Name: address.Name, Bucket: func(state *ringstate.State) (*ringstate.Bucket, error) {
		bucket, err := registers.Own(id, "").Bucket(state)
		if err != nil {
			return nil, err
		}
		return bucket, access.Check(state, sender, bucket, need)
	}}
	if need&ringstate.Write != 0 {
		s.Target = whileOpen(s.Target)
	}
	return s, nil
}

// whileOpen is the target for a write, which a bucket that is being deleted refuses.
func whileOpen(t registers.Target) registers.Target {
	return registers.Target{Name: t.Name, Bucket: func(state *ringstate.State) (*ringstate.Bucket, error) {
		bucket, err := t.Bucket(state)
		if err == nil && bucket.Closing != 0 {
			return nil, wire.Errorf(wire.Unavailable, "the bucket %q is being deleted", bucket.Name)
		}
		return bucket, err
	}}
}

// object is authorize for a whole name.
func (g *Gateway) object(ctx context.Context, sender *api.Sender, address api.Address, need ringstate.Rights) (subject, error) {
	if err := record.CheckName(address.Name); err != nil {
		return subject{}, err
	}
	return g.authorize(ctx, sender, address, need)
}
