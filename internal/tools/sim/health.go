package sim

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/ring"
)

// noticeWithin is how long a disk may fail or hang before its node must say so.
const noticeWithin = 3500 * time.Millisecond

// watchHealth asks for the status until the given time, and checks it against what is so.
func (w *world) watchHealth(p *process, until time.Duration) {
	s, draw := w.connect(p, session.Options{}), w.streamOf("health")
	for p.sleep(draw.between(0, 3*time.Second)); w.now < until; p.sleep(draw.between(0, 3*time.Second)) {
		began := w.now
		if status, err := s.Status(context.Background()); err == nil {
			if err := w.checkClaims(status, began); err != nil {
				w.fail("%v", err)
			}
			w.report.Statuses++
		}
	}
}

// useless reports whether a member has been without a store in service ever since the given time.
func (w *world) useless(m *ringstate.Member, since time.Duration) bool {
	n := w.node(m.ID)
	if !m.Intact() || n.process == nil && n.changed < since {
		return true
	}
	kind := n.disk.sick(w.now)
	return n.changed < since && n.core != nil && n.core.Store.Incarnation() != m.Store ||
		(kind == diskFails || kind == diskHangs) && max(n.changed, n.disk.sickness.since)+noticeWithin < since
}

// checkClaims fails a status that promises more than the holders could keep, in any sector.
func (w *world) checkClaims(status *api.Status, began time.Duration) error {
	state := w.states[status.Ring]
	for _, shown := range status.Buckets {
		b, _ := state.NamedBucket(shown.Name)
		for sector := range ring.Sector(state.Layout().Sectors()) {
			for _, group := range []ringstate.Group{{Bucket: b.ID}, {Form: b.Form}} {
				holders := state.Holding(group, sector).Old
				need := len(holders)/2 + 1
				if group.Form != 0 {
					need = max(1, state.Form(b.Form).Data)
				}
				left := slices.DeleteFunc(slices.Clone(holders), func(id ring.NodeID) bool { return w.useless(state.Member(id), began) })
				if shown.Survival.Nodes > len(left)-need {
					return fmt.Errorf("the status says that %s can lose %d more nodes, but needs %d of %v, and only %v are of use", b.Name, shown.Survival.Nodes, need, holders, left)
				}
			}
		}
	}
	return nil
}
