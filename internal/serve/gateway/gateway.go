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
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/internal/serve/access"
	"github.com/ringstore/ringstore/internal/serve/kms"
	"github.com/ringstore/ringstore/internal/serve/traffic"
	"github.com/ringstore/ringstore/internal/upkeep/collect"
	"github.com/ringstore/ringstore/internal/upkeep/usage"
)

// Parts are the parts of a node that a Gateway works with.
type Parts struct {
	Endpoint     *rpc.Endpoint
	Catalog      *catalog.Catalog
	Guard        *access.Guard
	Keys         *kms.Keys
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
	// Session opens a session under an access key.
	Session func(key string) *session.Session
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
	handle(g, api.DataKeyMethod, "", g.dataKey)
	handle(g, api.TxnMethod, traffic.Transaction, g.transact)
	handle(g, api.SnapshotMethod, traffic.Read, g.snapshot)
	access.Handle(g.Guard, api.LookupMethod, g.lookup)
	access.Handle(g.Guard, api.WatchMethod, g.watch)
	access.Handle(g.Guard, api.RoomMethod, g.room)
	return g
}

// handle registers a command that background work should yield to. One with a kind is
// counted by the first node that it reaches.
func handle[Request, Reply any, C api.Command[Request]](g *Gateway, m rpc.Method[Request, Reply], kind traffic.Kind, handler func(context.Context, *Request) (*Reply, error)) {
	access.Handle[Request, Reply, C](g.Guard, m, func(ctx context.Context, request *Request) (*Reply, error) {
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
