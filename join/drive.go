package join

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/ring"
)

const (
	// pollEvery is how often the driver asks how a handover is doing, at first. It
	// asks less often as copying goes on, up to maxPollEvery.
	pollEvery    = 20 * time.Millisecond
	maxPollEvery = 500 * time.Millisecond
	// deputyAfter is how long a plan may stand before the next members in line
	// drive too, in case the first can answer calls but not make them.
	deputyAfter = 10 * time.Second
	deputies    = 2
	// turnAfter is how much longer each member after the deputies waits before it
	// checks on those before it. If all did so at once, an overloaded ring would
	// suspect everyone, and the pings and rival drivers would keep it overloaded.
	turnAfter = time.Second
	// patrolEvery is how often a stable ring is checked for dead members.
	patrolEvery = 2 * time.Second
)

var errOvertaken = errors.New("the ring has moved on")

// drive moves handovers on, whenever this node is the first member that is up.
func (m *Member) drive(ctx context.Context) {
	rt, changed := m.p.Endpoint.Runtime, m.p.Catalog.Watch()
	var (
		seen            *ringstate.State
		h               *handover
		seenAt, planned time.Time
	)
	for ctx.Err() == nil {
		state := m.p.Catalog.State()
		if seen == nil || !state.SamePlan(seen) {
			h, planned = nil, rt.Now()
		}
		if state != seen {
			seen, seenAt = state, rt.Now()
		}
		age, wait := rt.Now().Sub(planned), patrolEvery
		switch state.Phase {
		case ringstate.Copying:
			wait = min(pollEvery+age/10, maxPollEvery)
		case ringstate.Joint:
			wait = min(pollEvery+age/10, maxPollEvery/5)
		}
		if rank := m.rank(state, age); rank == 0 || rank <= deputies && age > deputyAfter {
			s := m.patrol(ctx, state, rt.Now().Sub(seenAt))
			withinPlan := s == nil
			if s == nil && state.Phase != ringstate.Stable {
				if h == nil {
					h = newHandover(state, m.p.ParkAfter)
				}
				m.poll(ctx, h, state.Version)
				s = h.next(m.see, age)
			} else if s == nil {
				s = m.straighten(ctx, state)
			}
			if s != nil && !m.take(ctx, state, withinPlan, s) {
				wait = max(wait, retryAfter)
			}
		}
		changed.Wait(ctx, wait)
	}
}

// take reports false if the step is worth a pause before it is tried again.
func (m *Member) take(ctx context.Context, state *ringstate.State, withinPlan bool, s *step) bool {
	err := m.propose(ctx, state, withinPlan, s.edit)
	if err == nil {
		m.p.Logger.Info(s.name, "ring", m.p.Catalog.Version())
	} else if !errors.Is(err, errOvertaken) {
		m.p.Logger.Debug("cannot go on with "+s.name, "reason", err)
		return false
	}
	return true
}

// straighten ends the detours once every member is back.
func (m *Member) straighten(ctx context.Context, state *ringstate.State) *step {
	nodes := state.FullNodes()
	if !state.Detoured() || slices.ContainsFunc(nodes, m.p.Endpoint.Suspect) {
		return nil
	}
	if count := m.p.Census.Brief(ctx); slices.ContainsFunc(nodes, func(node ring.NodeID) bool { return !count.Sound(node) }) {
		return nil
	}
	return &step{"giving the members that are back their share", func(d *ringstate.Draft) error {
		d.Straighten()
		return nil
	}}
}

// rank counts the members before this one that are up, as far as that matters.
func (m *Member) rank(state *ringstate.State, age time.Duration) int {
	nodes := state.Nodes()
	if place := slices.Index(nodes, m.p.Endpoint.Self); age < time.Duration(place-deputies)*turnAfter {
		return deputies + 1
	}
	isUp := func(node ring.NodeID) bool { return !m.p.Endpoint.Suspect(node) }
	if state.Phase != ringstate.Stable {
		isUp = func(node ring.NodeID) bool { return !m.p.Endpoint.Watch(node) }
	}
	rank := 0
	for _, node := range nodes {
		if node == m.p.Endpoint.Self {
			return rank
		}
		if isUp(node) {
			if rank++; rank > deputies {
				break
			}
		}
	}
	return deputies + 1
}

func (m *Member) see(node ring.NodeID) sighting {
	return sighting{suspect: m.p.Endpoint.Suspect(node), downFor: m.p.Endpoint.OutFor(node)}
}

func (m *Member) poll(ctx context.Context, h *handover, version uint64) {
	for _, node := range h.mergers {
		m.p.Endpoint.Watch(node)
	}
	answers := rpc.Broadcast(ctx, m.p.Endpoint, gatherMethod, h.waiting, version, &wire.Empty{})
	for {
		answer, ok := answers.Linger(ctx, sched.Forever)
		if !ok {
			return
		}
		if answer.Err == nil && answer.Reply.Done {
			h.gathered(answer.From)
		}
	}
}
