// Package collect frees what objects no longer use: replaced chunks, the chunks
// of uploads that died, expired revisions, and tombstones.
//
// Only an object's record can condemn a reference, and only for good. A timer
// may decide that an upload has died, but the upload is then aborted at its
// record before anything is freed, so a wrong guess costs a retry and no data.
package collect

import (
	"context"
	"sync"
	"time"

	"github.com/ringstore/ringstore/internal/base/background"
	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/model/paxos"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/archive"
	"github.com/ringstore/ringstore/internal/replica/catalog"
	"github.com/ringstore/ringstore/internal/replica/changelog"
	"github.com/ringstore/ringstore/internal/replica/chunks"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/internal/replica/registers"
	"github.com/ringstore/ringstore/internal/replica/txn"
)

const (
	// sweepEvery is the pause between unasked passes.
	sweepEvery = 10 * time.Second
	// tombstoneSweeps is how many of those a tombstone is left alone for, so that
	// a late retry still finds its outcome.
	tombstoneSweeps = 3
	// An upload is given up after this much silence: unasked, and on request.
	unaskedPatience   = 2 * time.Minute
	requestedPatience = 10 * time.Second
	// objectsAtOnce bounds the objects that a pass works on together.
	objectsAtOnce = 32
)

// Parts are the parts of a node that a Collector works with.
type Parts struct {
	Endpoint     *rpc.Endpoint
	Catalog      *catalog.Catalog
	Store        *local.Store
	Registers    *registers.Registers
	Transactions *txn.Manager
	Chunks       *chunks.Chunks
	Archive      *archive.Archive
	Feed         *changelog.Feed
	Runner       *background.Runner
	// Errand has a record's errand seen to. It must not wait.
	Errand func(record.Place)
	// Expired is told of each object that is deleted because its time is up. It must not wait.
	Expired func(at record.Place, revision uint64)
}

// Collector is one node's part in freeing space.
type Collector struct {
	Parts

	leases leases
	mu     sync.Mutex
	// finalizing has the objects whose garbage is being released right after a
	// write, each with the latest record that waits for its turn, if any.
	finalizing map[record.Owner]*record.Record
}

// New serves the node's part, and offers its passes to the runner.
func New(parts Parts) *Collector {
	c := &Collector{Parts: parts, leases: leases{heard: map[record.OpID]lease{}}, finalizing: map[record.Owner]*record.Record{}}
	rpc.Handle(c.Endpoint, judgeMethod, c.serveJudge)
	rpc.Handle(c.Endpoint, renewMethod, c.serveRenew)
	const all = ^paxos.Ballot(0)
	c.Runner.Offer(background.Confirm, c.confirm(all, requestedPatience))
	c.Runner.Offer(background.Sweep, c.sweep(sweep{own: all, purge: all, patience: requestedPatience}))
	c.Runner.Offer(background.SweepAll, c.sweep(sweep{own: all, any: all, purge: all, patience: requestedPatience}))
	return c
}

// Run makes passes until the context ends. Age is told by comparing ballots with
// the logical times of earlier passes, which no wrong clock can upset.
func (c *Collector) Run(ctx context.Context) {
	var marks [tombstoneSweeps + 2]paxos.Ballot
	for pause := sweepEvery; ; {
		copy(marks[1:], marks[:])
		marks[0] = paxos.Ballot(c.Endpoint.Clock.Next())
		if !sched.Sleep(ctx, c.Endpoint.Runtime, pause) {
			return
		}
		began := c.Endpoint.Runtime.Now()
		c.leases.forget(began)
		if c.Catalog.Votes(c.Catalog.State()) {
			c.Runner.Run(background.Confirm, c.confirm(marks[0], unaskedPatience))
			counts := c.Runner.Run(background.Sweep, c.sweep(sweep{own: marks[0], purge: marks[tombstoneSweeps-1], any: marks[len(marks)-1], patience: unaskedPatience}))
			if pause = sweepEvery; counts.Waiting > counts.Released+counts.Purged {
				pause = max(pause, background.Rest(c.Endpoint.Runtime.Now().Sub(began)))
			}
		}
	}
}
