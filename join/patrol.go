package join

import (
	"context"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/model/ringstate"
)

const (
	// closingPatience is how long a bucket's deletion may keep it closed.
	closingPatience = time.Minute
	// formGrace gives a form that was made for a pin the time to get its first chunk.
	formGrace = 3 * time.Second
)

// patrol finds what needs doing that nobody has asked for.
func (m *Member) patrol(ctx context.Context, state *ringstate.State, age time.Duration) *step {
	for _, b := range state.Buckets {
		if b.Closing != 0 && age > closingPatience {
			return &step{"reopening the bucket " + b.Name, func(d *ringstate.Draft) error { return d.ReopenBucket(b.Name) }}
		}
	}
	for _, node := range state.Nodes() {
		if state.RemoveAfter == 0 || m.p.Endpoint.OutFor(node) <= state.RemoveAfter || m.p.Endpoint.Runtime.Now().Before(m.removeNotBefore) {
			continue
		}
		remove := func(d *ringstate.Draft) error { return d.SetStage(node, ringstate.Removed, false) }
		next, _, err := state.Edit(0, remove)
		if err == nil {
			count := m.p.Census.Take(ctx)
			if report := count.Reports[node]; report != nil && report.Trouble == nil {
				continue
			}
			err = count.CheckRoom(count.Moves(next))
		}
		if err == nil {
			m.p.Changed("RemoveMember", state.NameOf(node)+", which has been down for too long")
			return &step{"removing " + state.NameOf(node) + ", which has been down for too long", remove}
		}
		m.p.Logger.Warn("cannot remove a dead node", "node", state.NameOf(node), "reason", err)
		m.removeNotBefore = m.p.Endpoint.Runtime.Now().Add(time.Minute)
	}
	return m.retireForms(ctx, state, age)
}

// retireForms drops the forms that have been recoded away. One that seems empty is
// first closed, and dropped if every member, having heard of that, still says so.
func (m *Member) retireForms(ctx context.Context, state *ringstate.State, age time.Duration) *step {
	former, now := state.FormerForms(), m.p.Endpoint.Runtime.Now()
	if len(former) == 0 || state.Phase != ringstate.Stable || age < formGrace || now.Sub(m.formsCounted) < min(age/4, time.Minute) {
		return nil
	}
	m.formsCounted = now
	count := m.p.Census.Take(ctx)
	empty := func(f *ringstate.Form) bool { return count.Empty(ringstate.Group{Form: f.ID}) }
	if former = slices.DeleteFunc(former, func(f *ringstate.Form) bool { return !f.Closed && !empty(f) }); len(former) == 0 {
		return nil
	}
	return &step{"retiring the forms of earlier policies", func(d *ringstate.Draft) error {
		for _, f := range former {
			if f.Closed && empty(f) {
				d.DropForm(f.ID)
			} else {
				d.SetClosed(f.ID, !f.Closed)
			}
		}
		return nil
	}}
}
