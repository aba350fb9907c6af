// Package join admits nodes to a ring, and takes each handover through its
// phases. It serves package node, and is of no use to applications.
//
// Joins, leaves, removals, rebuilds and changes of weight or policy are all one
// handover. Its whole state is in the ring's version, so any member can carry it
// on or turn it back, and two that do so at once cannot disagree.
package join

import (
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/ringstore/ringstore/internal/base/background"
	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/catalog"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/internal/upkeep/usage"
	"github.com/ringstore/ringstore/ring"
)

// Parts are the parts of a node that a Member works with.
type Parts struct {
	Endpoint *rpc.Endpoint
	Catalog  *catalog.Catalog
	Store    *local.Store
	Census   *usage.Census
	Runner   *background.Runner
	Logger   *slog.Logger
	// Gather fetches what the node is to take over under the given version.
	Gather func(context.Context, *ringstate.State, *background.Meter) error
	// Forget empties a store that the ring has replaced with another.
	Forget func(context.Context) error
	// Entrust gives a new member the ring's encryption keys.
	Entrust func(*ringstate.Draft, ring.NodeID) error
	// Changed is told of a node that this one has admitted or removed. It must not wait.
	Changed func(action, detail string)
	// Contact is where the node can be reached now.
	Contact func() ringstate.Contact
	// ParkAfter is how long a joiner may be silent before its join is rolled back, and
	// a member before a handover goes around it.
	ParkAfter time.Duration
}

// Member is one node's part in changes to the ring.
type Member struct {
	p Parts
	// asked and gathered are the latest versions under which the node has been
	// asked to gather, and has done so.
	asked, gathered atomic.Uint64
	wake            sched.Signal
	stall           atomic.Pointer[stall]
	// removeNotBefore spaces out attempts at a removal that was refused.
	removeNotBefore time.Time
	formsCounted    time.Time
}

// New serves the node's part.
func New(parts Parts) *Member {
	m := &Member{p: parts, wake: parts.Endpoint.Runtime.NewSignal()}
	rpc.Handle(parts.Endpoint, admitMethod, m.serveAdmit)
	rpc.Handle(parts.Endpoint, gatherMethod, m.serveGather)
	return m
}

// Run does the node's part until the context ends.
func (m *Member) Run(ctx context.Context) {
	for _, loop := range []func(context.Context){m.gatherWhenAsked, m.keepEntryTrue, m.drive, m.explainWaits} {
		m.p.Endpoint.Runtime.Go(func() { loop(ctx) })
	}
}

// propose makes an edit that was decided on under the given version, unless another
// has come since or, for a step of a handover, another plan.
func (m *Member) propose(ctx context.Context, state *ringstate.State, withinPlan bool, edit func(*ringstate.Draft) error) error {
	_, err := m.p.Catalog.Propose(ctx, m.p.Endpoint.Runtime.Random(), func(d *ringstate.Draft) error {
		if d.Version != state.Version+1 && (!withinPlan || !d.SamePlan(state)) {
			return errOvertaken
		}
		return edit(d)
	})
	return err
}
