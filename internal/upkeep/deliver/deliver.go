// Package deliver sends what writes have noted in their records: objects to a bucket's
// replica, and events to its webhooks.
//
// A note is struck only after the target has confirmed, so it outlasts any crash and any
// outage, and no write waits for a target. Each holder finds the notes in an index of its own
// store. A record's first live holder sends, and the next one helps if that cannot reach the
// target. Which node sends never decides what is true: two at once cost a repeat.
package deliver

import (
	"context"
	"log/slog"
	"sync"

	"github.com/ringstore/ringstore/internal/base/background"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/archive"
	"github.com/ringstore/ringstore/internal/replica/catalog"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/internal/replica/registers"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

const (
	// jobsAtOnce bounds the objects that a node works on for one feed, and allJobsAtOnce for all.
	jobsAtOnce    = 16
	allJobsAtOnce = 32
)

// Parts are the parts of a node that a Deliverer works with.
type Parts struct {
	Endpoint  *rpc.Endpoint
	Catalog   *catalog.Catalog
	Store     *local.Store
	Registers *registers.Registers
	Archive   *archive.Archive
	Pacer     *background.Pacer
	Logger    *slog.Logger
	// Session acts as api.System.
	Session *session.Session
	// Network is nil in a node that calls nobody.
	Network Network
	// Audit logs what has been given up. It must not wait.
	Audit func(api.AuditEntry)
}

// Deliverer is one node's part in replication and notifications.
type Deliverer struct {
	Parts

	mu sync.Mutex
	// life is nil until Run.
	life  context.Context
	feeds map[local.Feed]*feed
	jobs  int
	// senders has the tokens of this node's attempts that are under way.
	senders map[uint64]bool
	// queued says for which buckets every record here is known to replication.
	queued map[ringstate.BucketID]scope
}

// New serves the node's part.
func New(parts Parts) *Deliverer {
	d := &Deliverer{Parts: parts, feeds: map[local.Feed]*feed{}, senders: map[uint64]bool{}, queued: map[ringstate.BucketID]scope{}}
	d.Store.Owing = d.wake
	rpc.Handle(d.Endpoint, sendingMethod, d.serveSending)
	rpc.Handle(d.Endpoint, stuckMethod, d.serveStuck)
	rpc.Handle(d.Endpoint, lagMethod, d.serveLag)
	return d
}

// Run delivers until the context ends.
func (d *Deliverer) Run(ctx context.Context) {
	d.mu.Lock()
	d.life = ctx
	d.mu.Unlock()
	for tries := 0; d.resume() != nil; tries++ {
		if !outageBackoff.Sleep(ctx, d.Endpoint.Runtime, tries) {
			return
		}
	}
	d.queueExisting(ctx)
}

// resume starts the feeds that the store has debts for.
func (d *Deliverer) resume() error {
	for _, shelf := range d.Store.Shelves() {
		feeds, err := shelf.Feeds()
		if err != nil {
			return err
		}
		for _, id := range feeds {
			d.wake(id)
		}
	}
	return nil
}

func (d *Deliverer) wake(id local.Feed) {
	d.mu.Lock()
	defer d.mu.Unlock()
	f, life := d.feeds[id], d.life
	if life == nil {
		return
	}
	if f == nil {
		f = &feed{Deliverer: d, Feed: id, owing: d.Endpoint.Runtime.NewSignal(), ended: d.Endpoint.Runtime.NewSignal(), running: map[string]bool{}}
		d.feeds[id] = f
		d.Endpoint.Runtime.Go(func() {
			f.run(life)
			d.mu.Lock()
			defer d.mu.Unlock()
			delete(d.feeds, id)
		})
	}
	f.owing.Notify()
}

func (d *Deliverer) now() int64 { return d.Endpoint.Time.Read().Now.UnixNano() }

// write changes a record's notes, which a full ring must take too.
func (d *Deliverer) write(ctx context.Context, at record.Place, apply func(*record.Record, record.Edit) error) (*record.Record, error) {
	written, err := d.Registers.Write(ctx, registers.Own(at.Bucket, at.Name), registers.Change{Frees: true, Conditional: true, Apply: apply})
	return written.Record, err
}
