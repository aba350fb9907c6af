package join

import (
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/ring"
)

// handover is the state machine of a handover within one plan: what is
// heard of the members in, the next version's edit out. It does no I/O.
type handover struct {
	state     *ringstate.State
	parkAfter time.Duration
	// mergers have work to do, and waiting are those that have not done it.
	mergers, waiting []ring.NodeID
	// futile are members around which no detour leads.
	futile []ring.NodeID
}

// sighting is what is known of a member now.
type sighting struct {
	suspect bool
	downFor time.Duration
}

// step is an edit that moves a handover on, or back.
type step struct {
	name string
	edit func(*ringstate.Draft) error
}

func newHandover(state *ringstate.State, parkAfter time.Duration) *handover {
	mergers := state.Mergers()
	return &handover{state: state, parkAfter: parkAfter, mergers: mergers, waiting: slices.Clone(mergers)}
}

// gathered notes that the node has done its work within this plan.
func (h *handover) gathered(node ring.NodeID) {
	h.waiting = slices.DeleteFunc(h.waiting, func(other ring.NodeID) bool { return other == node })
}

// next is the step to take now, at the given age of the plan, or nil to wait.
func (h *handover) next(see func(ring.NodeID) sighting, age time.Duration) *step {
	absent := false
	for _, node := range h.mergers {
		seen := see(node)
		absent = absent || seen.suspect
		if !h.state.Full(node) && seen.downFor > h.parkAfter {
			return &step{"rolling back the join of " + h.state.NameOf(node), func(d *ringstate.Draft) error {
				return d.SetStage(node, ringstate.Parked, true)
			}}
		}
	}
	up := func(node ring.NodeID) bool { return h.state.Member(node).Intact() && !see(node).suspect }
	blocked := absent && h.state.JointBlocked(up)
	switch {
	case blocked && h.state.Phase == ringstate.Joint:
		// Writes need a future holder that is gone. The present ones can serve alone.
		return enter(ringstate.Copying)
	case (blocked || len(h.waiting) > 0) && age > h.parkAfter:
		return h.detour(see)
	case blocked || len(h.waiting) > 0:
		return nil
	case h.state.Phase == ringstate.Copying:
		return enter(ringstate.Joint)
	}
	return &step{"finishing the handover", func(d *ringstate.Draft) error {
		d.Finish()
		return nil
	}}
}

// detour goes around the members that have long been out, if that helps.
func (h *handover) detour(see func(ring.NodeID) sighting) *step {
	out := slices.DeleteFunc(h.state.FullNodes(), func(node ring.NodeID) bool { return see(node).downFor <= h.parkAfter })
	if len(out) == 0 || slices.Equal(out, h.futile) {
		return nil
	}
	edit := func(d *ringstate.Draft) error { return d.Detour(out) }
	if _, _, err := h.state.Edit(0, edit); err != nil {
		h.futile = out
		return nil
	}
	return &step{"going on without " + h.state.NamesOf(out), edit}
}

func enter(phase ringstate.Phase) *step {
	return &step{"entering the " + phase.String() + " phase", func(d *ringstate.Draft) error {
		d.Phase = phase
		return nil
	}}
}
