package join

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/ringstore/ringstore/internal/base/background"
	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
)

// stepBackoff spaces the tries at a step that keeps failing.
var stepBackoff = sched.Backoff{First: retryAfter, Max: 5 * time.Second}

const (
	// retryAfter is the pause after a step has failed.
	retryAfter = 250 * time.Millisecond
	// regatherAfter is the least pause before a node gathers again within one plan.
	regatherAfter = time.Minute
	// correctionGap is the least time between two corrections of a node's entry.
	correctionGap = 100 * time.Millisecond
	// recheckEvery is how often a node checks that its address is as listed.
	recheckEvery = 30 * time.Second
)

type gatherReply struct {
	Done bool `cbor:"1,keyasint,omitempty"`
}

// gatherMethod asks a node to gather within the plan of the sender's version, and whether it has.
var gatherMethod = rpc.Method[wire.Empty, gatherReply]{ID: 71}

func (m *Member) serveGather(_ context.Context, from rpc.Origin, _ *wire.Empty) (*gatherReply, error) {
	planned := m.p.Catalog.State().Planned()
	if from.Ring >= planned && m.asked.Swap(from.Ring) < planned {
		m.wake.Notify()
	}
	return &gatherReply{Done: from.Ring >= planned && m.gathered.Load() >= planned}, nil
}

// gatherWhenAsked gathers once for each plan, and now and then again while the plan waits
// for others, so that later writes get their new copies too.
func (m *Member) gatherWhenAsked(ctx context.Context) {
	rt := m.p.Endpoint.Runtime
	for wait := sched.Forever; ctx.Err() == nil; {
		m.wake.Wait(ctx, wait)
		state, began := m.p.Catalog.State(), rt.Now()
		if wait = sched.Forever; m.asked.Load() >= state.Planned() && state.Phase != ringstate.Stable && m.known(state) {
			m.p.Runner.Run(background.Handover, func(ctx context.Context, meter *background.Meter) error { return m.gather(ctx, state, meter) })
			wait = max(regatherAfter, background.Rest(rt.Now().Sub(began)))
		}
	}
}

// known reports whether the ring knows this store. Another must not be taken for one that it does.
func (m *Member) known(state *ringstate.State) bool {
	self, store := state.Member(m.p.Endpoint.Self), m.p.Store.Incarnation()
	return self != nil && cmp.Or(self.NextStore, self.Store) == store
}

// gather tries until it succeeds, or the plan ends.
func (m *Member) gather(ctx context.Context, plan *ringstate.State, meter *background.Meter) error {
	for tries := 0; ctx.Err() == nil; tries++ {
		state := m.p.Catalog.State()
		if !state.SamePlan(plan) {
			return nil
		}
		err := m.p.Gather(ctx, state, meter)
		if err == nil {
			m.gathered.Store(plan.Version)
			return nil
		}
		if m.p.Catalog.State().SamePlan(plan) {
			meter.Fail(err)
			m.stall.Store(&stall{version: plan.Version, cause: err, meter: meter, fetched: meter.Counts().Bytes})
			m.p.Logger.Debug("the handover is waiting", "reason", err)
			if m.wake.Wait(ctx, stepBackoff.Pause(tries)) {
				m.wake.Notify()
			}
		}
	}
	return ctx.Err()
}

// keepEntryTrue corrects what the ring says of this node.
func (m *Member) keepEntryTrue(ctx context.Context) {
	changed := m.p.Catalog.Watch()
	for failures := 0; ctx.Err() == nil; {
		state, wait := m.p.Catalog.State(), recheckEvery
		if edit := m.correction(state); edit != nil {
			if err := m.correct(ctx, state, edit); err != nil && !errors.Is(err, errOvertaken) {
				m.p.Logger.Debug("cannot correct this node's entry yet", "reason", err)
				wait, failures = stepBackoff.Pause(failures), failures+1
			}
			// A driver that keeps undoing the correction must not get a new version each round trip.
			sched.Sleep(ctx, m.p.Endpoint.Runtime, correctionGap)
		} else if self := state.Member(m.p.Endpoint.Self); self != nil && self.Stage == ringstate.Parked {
			wait = retryAfter
		}
		changed.Wait(ctx, wait)
	}
}

func (m *Member) correct(ctx context.Context, state *ringstate.State, edit func(*ringstate.Draft) error) error {
	if err := m.p.Forget(ctx); err != nil {
		return err
	}
	return m.propose(ctx, state, false, edit)
}

func (m *Member) correction(state *ringstate.State) func(*ringstate.Draft) error {
	self, store := state.Member(m.p.Endpoint.Self), m.p.Store.Incarnation()
	switch contact := m.p.Contact(); {
	case self == nil || self.Stage == ringstate.Removed:
	case !self.Equal(contact):
		return func(d *ringstate.Draft) error { return d.SetContact(self.ID, contact) }
	case m.p.Store.Disk().Damage() != nil:
		// It is not worth filling, and is about to be replaced.
	case self.NextStore != store && (self.Store != store || self.NextStore != 0):
		return func(d *ringstate.Draft) error { return d.Rebuild(self.ID, store) }
	case self.Stage == ringstate.Parked && !m.p.Endpoint.Ailing():
		return func(d *ringstate.Draft) error { return d.SetStage(self.ID, ringstate.Serving, true) }
	}
	return nil
}
