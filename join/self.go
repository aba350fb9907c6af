package join

import (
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
	// recheckEvery is how often a node checks that its address is as listed.
	recheckEvery = 30 * time.Second
)

type gatherReply struct {
	Done bool `cbor:"1,keyasint,omitempty"`
}

// gatherMethod asks a node to gather under the sender's version, and whether it has.
var gatherMethod = rpc.Method[wire.Empty, gatherReply]{ID: 71}

func (m *Member) serveGather(_ context.Context, from rpc.Origin, _ *wire.Empty) (*gatherReply, error) {
	if from.Ring == m.p.Catalog.Version() && m.asked.Swap(from.Ring) != from.Ring {
		m.wake.Notify()
	}
	return &gatherReply{Done: m.gathered.Load() == from.Ring}, nil
}

func (m *Member) gatherWhenAsked(ctx context.Context) {
	for m.wake.Wait(ctx, sched.Forever) {
		state := m.p.Catalog.State()
		self, store := state.Member(m.p.Endpoint.Self), m.p.Store.Incarnation()
		// A store that the ring does not know of must not be taken for one it does.
		known := self != nil && (self.NextStore == store || self.NextStore == 0 && self.Store == store)
		if !known || m.asked.Load() != state.Version || state.Phase == ringstate.Stable {
			continue
		}
		m.p.Runner.Run(background.Handover, func(ctx context.Context, meter *background.Meter) error {
			for tries := 0; m.p.Catalog.State() == state; tries++ {
				err := m.p.Gather(ctx, state, meter)
				if err == nil {
					m.gathered.Store(state.Version)
					return nil
				}
				if m.p.Catalog.State() == state {
					meter.Fail(err)
					m.stall.Store(&stall{version: state.Version, cause: err, meter: meter, fetched: meter.Counts().Bytes})
					m.p.Logger.Debug("the handover is waiting", "reason", err)
					if m.wake.Wait(ctx, stepBackoff.Pause(tries)) {
						m.wake.Notify()
					}
				}
				if ctx.Err() != nil {
					return ctx.Err()
				}
			}
			return nil
		})
	}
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
		}
		changed.Wait(ctx, wait)
	}
}

func (m *Member) correct(ctx context.Context, state *ringstate.State, edit func(*ringstate.Draft) error) error {
	if err := m.p.Forget(ctx); err != nil {
		return err
	}
	return m.propose(ctx, state, edit)
}

func (m *Member) correction(state *ringstate.State) func(*ringstate.Draft) error {
	self, store := state.Member(m.p.Endpoint.Self), m.p.Store.Incarnation()
	switch contact := m.p.Contact(); {
	case self == nil || self.Stage == ringstate.Removed:
	case !self.Equal(contact):
		return func(d *ringstate.Draft) error { return d.SetContact(self.ID, contact) }
	case self.NextStore != store && (self.Store != store || self.NextStore != 0):
		return func(d *ringstate.Draft) error { return d.Rebuild(self.ID, store) }
	case self.Stage == ringstate.Parked:
		return func(d *ringstate.Draft) error { return d.SetStage(self.ID, ringstate.Serving, true) }
	}
	return nil
}
