package join

import (
	"context"
	"time"

	"github.com/ringstore/ringstore/internal/base/background"
	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// A node logs what its handover waits for after firstExplanation, and then ever more
// rarely, down to once in explainEvery. Each time it asks all members.
const (
	firstExplanation = 5 * time.Second
	explainEvery     = time.Minute
)

// stall is a failure to gather under a version.
type stall struct {
	version uint64
	cause   error
	// meter is that of the pass, and fetched what it showed at the failure.
	meter   *background.Meter
	fetched int64
}

// Stalled is why the node's last attempt at its part of the present handover failed.
// It is nil if none has, or if the node has fetched something since.
func (m *Member) Stalled() *wire.Error {
	s := m.stall.Load()
	if s == nil || s.version < m.p.Catalog.State().Planned() || s.version <= m.gathered.Load() || s.fetched != s.meter.Counts().Bytes {
		return nil
	}
	return &wire.Error{Code: wire.CodeOf(s.cause), Message: s.cause.Error()}
}

// explainWaits tells whoever reads the log of a node that is joining, leaving or
// rebuilding why that has not ended yet.
func (m *Member) explainWaits(ctx context.Context) {
	changed := m.p.Catalog.Watch()
	for ctx.Err() == nil {
		for pause := firstExplanation; m.inTransit() != "" && sched.Sleep(ctx, m.p.Endpoint.Runtime, pause); pause = min(2*pause, explainEvery) {
			if standing := m.inTransit(); standing != "" {
				m.explain(ctx, standing)
			}
		}
		changed.Wait(ctx, sched.Forever)
	}
}

// inTransit is the node's standing if that is to end with the present handover.
func (m *Member) inTransit() string {
	state := m.p.Catalog.State()
	if self := state.Member(m.p.Endpoint.Self); self != nil && state.Phase != ringstate.Stable && state.Standing(self) != "member" {
		return state.Standing(self)
	}
	return ""
}

func (m *Member) explain(ctx context.Context, standing string) {
	waits := m.p.Census.Take(ctx).Waits()
	if ctx.Err() != nil {
		return
	}
	for _, wait := range waits {
		m.p.Logger.Warn("still "+standing+", and waiting for "+wait.For, "remedy", wait.Remedy)
	}
	if len(waits) == 0 {
		m.p.Logger.Info("still " + standing + " while data is copied, which ends by itself: `ringstore status` shows how far it is")
	}
}
