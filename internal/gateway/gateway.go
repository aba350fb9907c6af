// Package gateway serves the commands on objects. It checks rights, forwards a
// command to a holder of its record, and there turns it into work on registers
// and chunks.
//
// Chunks are durable before a record names them, and every failure that could
// leave some behind leaves them where a sweep finds them.
package gateway

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/access"
	"github.com/ringstore/ringstore/internal/api"
	"github.com/ringstore/ringstore/internal/catalog"
	"github.com/ringstore/ringstore/internal/census"
	"github.com/ringstore/ringstore/internal/chunks"
	"github.com/ringstore/ringstore/internal/cluster"
	"github.com/ringstore/ringstore/internal/collect"
	"github.com/ringstore/ringstore/internal/feed"
	"github.com/ringstore/ringstore/internal/manifest"
	"github.com/ringstore/ringstore/internal/record"
	"github.com/ringstore/ringstore/internal/registers"
	"github.com/ringstore/ringstore/internal/rpc"
	"github.com/ringstore/ringstore/internal/sched"
	"github.com/ringstore/ringstore/internal/traffic"
	"github.com/ringstore/ringstore/internal/txn"
	"github.com/ringstore/ringstore/internal/wire"
	"github.com/ringstore/ringstore/internal/work"
	"github.com/ringstore/ringstore/ring"
)

// maxHops bounds how often a command is forwarded. The node that it has reached
// by then serves it, as any node can.
const maxHops = 3

// Parts are the parts of a node that a Gateway works with.
type Parts struct {
	Endpoint     *rpc.Endpoint
	Catalog      *catalog.Catalog
	Registers    *registers.Registers
	Transactions *txn.Manager
	Chunks       *chunks.Chunks
	Collector    *collect.Collector
	Census       *census.Census
	Feed         *feed.Feed
	Pacer        *work.Pacer
	Traffic      *traffic.Meter
	Shape        manifest.Shape
	// Patching makes this node's patches to an object take turns.
	Patching *sched.Locks[record.Owner]
	// Conform brings one object's chunks into the form that they should have.
	Conform func(ctx context.Context, bucket cluster.BucketID, name string) error
}

// Gateway serves one node's commands on objects.
type Gateway struct {
	Parts
	quotas quotas
}

// New serves the commands.
func New(parts Parts) *Gateway {
	g := &Gateway{Parts: parts}
	g.quotas.used, g.quotas.counting = map[cluster.BucketID]*usage{}, sched.NewLocks[cluster.BucketID](parts.Endpoint.Runtime)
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
	state  *cluster.State
	bucket *cluster.Bucket
}

func (s subject) owner() record.Owner { return record.OwnerOf(s.bucket.ID, s.Name) }

// authorize checks the sender's rights at the address, whose name may be a prefix.
func (g *Gateway) authorize(ctx context.Context, sender *api.Sender, address api.Address, need cluster.Rights) (s subject, err error) {
	s.state, err = access.Current(ctx, g.Catalog, func(state *cluster.State) error {
		s.bucket, err = access.Bucket(state, sender, address.Bucket, need)
		return err
	})
	if err != nil {
		return subject{}, err
	}
	id := s.bucket.ID
	s.Target = registers.Target{Name: address.Name, Bucket: func(state *cluster.State) (*cluster.Bucket, error) {
		bucket, err := registers.Own(id, "").Bucket(state)
		if err != nil {
			return nil, err
		}
		return bucket, access.Check(state, sender, bucket, need)
	}}
	if need&cluster.Write != 0 {
		s.Target = whileOpen(s.Target)
	}
	return s, nil
}

// whileOpen is the target for a write, which a bucket that is being deleted refuses.
func whileOpen(t registers.Target) registers.Target {
	return registers.Target{Name: t.Name, Bucket: func(state *cluster.State) (*cluster.Bucket, error) {
		bucket, err := t.Bucket(state)
		if err == nil && bucket.Closing != 0 {
			return nil, wire.Errorf(wire.Unavailable, "the bucket %q is being deleted", bucket.Name)
		}
		return bucket, err
	}}
}

// object is authorize for a whole name.
func (g *Gateway) object(ctx context.Context, sender *api.Sender, address api.Address, need cluster.Rights) (subject, error) {
	if err := record.CheckName(address.Name); err != nil {
		return subject{}, err
	}
	return g.authorize(ctx, sender, address, need)
}

// route lists where to forward a command about the subject: nowhere if this node
// holds its record. With first set, only the first live holder keeps it.
func (g *Gateway) route(s subject, first bool) []ring.NodeID {
	return g.routeTo(s.state, s.bucket.Records, s.bucket.ID.ObjectID(s.Name), first)
}

func (g *Gateway) routeTo(state *cluster.State, spread cluster.Spread, id ring.ID, first bool) []ring.NodeID {
	layout := state.Pool(spread.Pool).Current
	holders := layout.Holders(spread.Placement(), layout.SectorOf(id))
	if slices.Contains(holders, g.Endpoint.Self) && (!first || g.Endpoint.LiveFirst(holders)[0] == g.Endpoint.Self) {
		return nil
	}
	return layout.Route(spread.Placement(), id)
}

// forward passes a command to the first node on the route that can be reached.
// It reports false if this node is to serve the command itself.
func forward[Request, Reply any, C api.Command[Request]](ctx context.Context, g *Gateway, m rpc.Method[Request, Reply], route []ring.NodeID, request *Request) (*Reply, bool, error) {
	return forwardWithin[Request, Reply, C](ctx, g, m, route, request, 0)
}

// forwardWithin is forward that, given a grace period, bears with a node that only
// seems frozen for so long.
func forwardWithin[Request, Reply any, C api.Command[Request]](ctx context.Context, g *Gateway, m rpc.Method[Request, Reply], route []ring.NodeID, request *Request, grace time.Duration) (*Reply, bool, error) {
	if len(route) == 0 || len(C(request).From().Route) >= maxHops {
		return nil, false, nil
	}
	passed := *request
	sender := C(&passed).From()
	sender.Route = append(slices.Clip(sender.Route), g.Endpoint.Self)
	for _, node := range route {
		if node == g.Endpoint.Self {
			break
		}
		if slices.Contains(sender.Route, node) || g.Endpoint.Suspect(node) && (grace == 0 || g.Endpoint.DownFor(node) > 0) {
			continue
		}
		// A command that may have been served is the client's to send again.
		reply, err := rpc.TryFor(ctx, g.Endpoint, m, node, g.Catalog.Version(), &passed, grace)
		if rpc.NeverServed(err) {
			continue
		}
		if unanswered := new(rpc.Unanswered); errors.As(err, &unanswered) {
			// A node that is down is passed over the next time.
			err = wire.Busyf("%v", err)
		}
		return reply, true, err
	}
	return nil, false, nil
}
