package admin

import (
	"context"
	"slices"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/ring"
)

// recover carries on without nodes that a quorum would need. It insists on
// hearing from every other member, and on silence from those that are named, as
// two halves of a ring must never both do this.
func (s *server) recover(ctx context.Context, c *api.Change) (*api.Changed, error) {
	if _, err := s.asAdmin(ctx, &c.Sender); err != nil {
		return nil, err
	}
	s.Endpoint.Recall(ctx, s.Catalog.State().Nodes())
	// The first count brings this node up to the latest version that any has.
	s.Census.Take(ctx)
	count := s.Census.Take(ctx)
	state := count.State
	if state.Applied(c.ID) {
		return &api.Changed{Ring: state.Version}, nil
	}

	var lost []ring.NodeID
	for _, text := range c.Recover.Lost {
		m, err := state.Resolve(text)
		if err != nil {
			return nil, err
		}
		if count.Reports[m.ID] != nil {
			return nil, wire.Errorf(wire.Conflict, "%s answers, so it is not lost", m.Name)
		}
		lost = append(lost, m.ID)
	}
	stores := map[ring.NodeID]uint64{}
	for _, m := range state.Members {
		switch report := count.Reports[m.ID]; {
		case slices.Contains(lost, m.ID) || !state.Full(m.ID):
		case m.Stage == ringstate.Removed:
			lost = append(lost, m.ID)
		case report == nil:
			return nil, wire.Errorf(wire.Conflict, "%s does not answer either: start it, or name it as lost too", m.Name)
		case !count.Known(m.ID):
			lost, stores[m.ID] = append(lost, m.ID), report.Store
		}
	}
	if len(lost) == 0 {
		return nil, wire.Errorf(wire.Conflict, "every member is up and has its store: there is nothing to recover")
	}
	if !slices.ContainsFunc(state.Nodes(), func(node ring.NodeID) bool { return state.Full(node) && !slices.Contains(lost, node) }) {
		return nil, wire.Errorf(wire.Conflict, "no member with a store would be left")
	}

	// Where a quorum is left it decides this like any change, since it may be
	// deciding others. Only without one is a version made by force.
	quorate := state.Voters().Met(func(node ring.NodeID) bool { return !slices.Contains(lost, node) })
	edit := func(d *ringstate.Draft) error {
		if d.Version != state.Version+1 {
			return wire.Errorf(wire.Unavailable, "the ring changed during the recovery")
		}
		if !quorate {
			d.Leap()
		}
		return d.Recover(lost, stores)
	}
	next, _, err := state.Edit(c.ID, edit)
	if err != nil {
		return nil, err
	}
	changed := &api.Changed{Ring: next.Version, Moves: count.Moves(next), Exposure: map[string]ringstate.Exposure{}}
	exposed := next.Exposures()
	for _, b := range state.UserBuckets() {
		changed.Exposure[b.Name] = ringstate.Exposure{Gone: 1}
		if kept := next.Bucket(b.ID); kept != nil {
			changed.Exposure[b.Name] = exposed(kept)
		}
	}
	switch {
	case c.DryRun:
	case quorate:
		_, err = s.Catalog.Propose(ctx, c.ID, edit)
	default:
		err = s.Catalog.Force(ctx, state, next)
	}
	return changed, err
}
