package collect

import (
	"context"
	"maps"
	"sync"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
)

// maxLeases bounds the writes that a node keeps track of.
const maxLeases = 1 << 18

type renewRequest struct {
	Write record.OpID `cbor:"1,keyasint"`
}

var renewMethod = rpc.Method[renewRequest, wire.Empty]{ID: 41}

// lease is when a write was last heard of. A write that has only been noticed
// counts from then, so a restart gives every upload its full patience again.
type lease struct {
	at      time.Time
	renewed bool
}

type leases struct {
	mu    sync.Mutex
	heard map[record.OpID]lease
}

// Renew tells the holders of an object's record that a write to it is alive.
func (c *Collector) Renew(ctx context.Context, bucket *ringstate.Bucket, name string, write record.OpID) {
	state := c.Catalog.State()
	if bucket = state.Bucket(bucket.ID); bucket != nil {
		rpc.Broadcast(ctx, c.Endpoint, renewMethod, state.RecordHolding(bucket, name).Nodes(), state.Version, &renewRequest{Write: write})
	}
}

func (c *Collector) serveRenew(_ context.Context, _ rpc.Origin, request *renewRequest) (*wire.Empty, error) {
	l := &c.leases
	l.mu.Lock()
	defer l.mu.Unlock()
	if _, known := l.heard[request.Write]; known || len(l.heard) < maxLeases {
		l.heard[request.Write] = lease{at: c.Endpoint.Runtime.Now(), renewed: true}
	}
	return &wire.Empty{}, nil
}

// assess says whether a write that may still commit is Busy, Quiet, or silent
// for so long that it should be made Dead. With no patience, none is.
func (l *leases) assess(write record.OpID, now time.Time, patience time.Duration) Verdict {
	l.mu.Lock()
	defer l.mu.Unlock()
	heard, known := l.heard[write]
	switch silence := now.Sub(heard.at); {
	case !known:
		if len(l.heard) < maxLeases {
			l.heard[write] = lease{at: now}
		}
	case heard.renewed && silence < api.RenewEvery*3/2:
		// It may have died just now. A second look, after it has had to renew
		// again, is how a caller tells.
		return Busy
	case patience > 0 && silence > patience:
		return Dead
	}
	return Quiet
}

func (l *leases) forget(now time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	maps.DeleteFunc(l.heard, func(_ record.OpID, heard lease) bool { return now.Sub(heard.at) > 5*unaskedPatience })
}
