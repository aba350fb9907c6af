// Package transfer moves data between nodes: it gathers a handover's sectors,
// heals what a node has missed, scrubs, and drops what a node no longer holds.
// It serves package node, and is of no use to applications.
//
// A node only ever pulls. It finds what to pull by comparing digests, so the cost
// follows the difference, and it pays for each byte at the background rate.
package transfer

import (
	"cmp"
	"context"
	"sync/atomic"
	"time"

	"github.com/ringstore/ringstore/internal/base/background"
	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/catalog"
	"github.com/ringstore/ringstore/internal/replica/chunks"
	"github.com/ringstore/ringstore/internal/replica/chunks/cache"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/internal/replica/registers"
	"github.com/ringstore/ringstore/internal/upkeep/collect"
	"github.com/ringstore/ringstore/ring"
)

const (
	// chunksAtOnce and recordsAtOnce bound the fetches that run together.
	chunksAtOnce  = 8
	recordsAtOnce = 64
	// recordCost is what a record is charged beyond its bytes, for its sync.
	recordCost = 16 << 10
	// slowCall bounds a call that may have to read a whole index first.
	slowCall = 2 * time.Minute
)

// Parts are the parts of a node that a Mover works with.
type Parts struct {
	Endpoint  *rpc.Endpoint
	Catalog   *catalog.Catalog
	Store     *local.Store
	Registers *registers.Registers
	Chunks    *chunks.Chunks
	Collector *collect.Collector
	Runner    *background.Runner
	Pacer     *background.Pacer
	Notes     *local.Notebook
	Cache     *cache.Cache
	// ScrubEvery is the time between unasked scrubs, or zero for none.
	ScrubEvery time.Duration
	// ScrubEngine, if set, checks and repairs the engine's own structures.
	ScrubEngine background.Pass
}

// Mover is one node's part in moving data.
type Mover struct {
	p       Parts
	fetched atomic.Int64
	// fetching keeps chunks from filling a slow link ahead of what clients read.
	fetching *sched.Throttle
	// lapsed says that this node has been away, and should compare with all others.
	lapsed atomic.Bool
	// healed says that a heal has been asked for and done, so that notes are worth another try.
	healed atomic.Bool
	// unmended has the sector of each damaged piece that the last look could not replace.
	unmended atomic.Pointer[[]ring.Sector]
	// tidying keeps leftovers from being dropped while a handover is gathering.
	tidying *sched.Locks[struct{}]
}

// New serves the node's part, and offers its passes to the runner.
func New(parts Parts) *Mover {
	m := &Mover{p: parts, fetching: sched.NewThrottle(parts.Endpoint.Runtime), tidying: sched.NewLocks[struct{}](parts.Endpoint.Runtime)}
	rpc.Handle(parts.Endpoint, compareMethod, m.serveCompare)
	rpc.Handle(parts.Endpoint, listMethod, m.serveList)
	rpc.Handle(parts.Endpoint, valuesMethod, m.serveValues)
	rpc.Handle(parts.Endpoint, floorsMethod, m.serveFloors)
	rpc.Handle(parts.Endpoint, pledgedMethod, m.servePledged)
	rpc.Handle(parts.Endpoint, missedMethod, m.serveMissed)
	parts.Runner.Offer(background.Heal, func(ctx context.Context, meter *background.Meter) error {
		defer m.healed.Store(true)
		return m.healAll(ctx, meter)
	})
	parts.Runner.Offer(background.Cover, m.cover)
	parts.Runner.Offer(background.Scrub, m.scrub)
	parts.Runner.Offer(background.Compact, m.compact)
	return m
}

// Run heals, scrubs and tidies until the context ends.
func (m *Mover) Run(ctx context.Context) {
	for _, loop := range []func(context.Context){m.healInTurn, m.deliverNotes, m.scrubOnSchedule, m.tidyOnChange} {
		m.p.Endpoint.Runtime.Go(func() { loop(ctx) })
	}
}

// Fetched is the bytes that handover and repair have fetched so far.
func (m *Mover) Fetched() int64 { return m.fetched.Load() }

// Unmended lists the sector of each damaged piece that could not be replaced.
func (m *Mover) Unmended() []ring.Sector { return *cmp.Or(m.unmended.Load(), new([]ring.Sector)) }

// pay counts fetched bytes, and waits for them.
func (m *Mover) pay(ctx context.Context, meter *background.Meter, bytes int) {
	m.fetched.Add(int64(bytes))
	meter.Add(background.Counts{Bytes: int64(bytes)})
	m.p.Pacer.Pay(ctx, bytes+recordCost)
}
