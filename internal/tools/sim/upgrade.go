package sim

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

// install replaces a node's program by one that supports the level, and restarts it.
func (w *world) install(n *node, level ringstate.Level, downtime time.Duration) {
	if n.program == level {
		return
	}
	w.logf("%s gets the program of level %d", n.id, level)
	w.crash(n)
	n.program = level
	w.after(downtime, func() { w.start(n) })
}

// rollOut upgrades the nodes one by one, and then raises the level as soon as the
// ring allows, all while faults go on. It gives up at the calm.
func (n *nemesis) rollOut(length time.Duration) {
	draw, p := n.streamOf("upgrade"), n.spawn("upgrader")
	pause := length / time.Duration(3*len(n.nodes))
	n.operators++
	p.Go(func() {
		defer func() { n.operators-- }()
		for next := 0; next < len(n.nodes); next++ {
			p.sleep(draw.between(0, pause))
			n.install(n.nodes[next], ringstate.HighestLevel, draw.between(0, pause))
		}
		n.release = ringstate.HighestLevel
		for !n.calm && n.latest.Level() < ringstate.HighestLevel {
			err := raise(n.connect(p, session.Options{}))
			n.logf("upgrade: %v", err)
			if isBug(err) {
				n.fail("the upgrade failed: %v", err)
			}
			p.sleep(draw.between(0, 200*time.Millisecond))
		}
		if n.latest.Level() == ringstate.HighestLevel {
			n.report.Faults["level raised amid faults"]++
		}
	})
}

func raise(s *session.Session) error {
	status, err := s.Levels(context.Background())
	if err != nil {
		return err
	}
	return s.RaiseLevel(context.Background(), status, ringstate.HighestLevel)
}

// isBug reports an error that no fault excuses.
func isBug(err error) bool {
	return slices.Contains([]wire.Code{wire.Internal, wire.Invalid, wire.Damaged}, wire.CodeOf(err))
}

// goBack runs the older program on a node for a while, whether or not the ring allows it.
func (n *nemesis) goBack(victim *node) bool {
	if victim.program == ringstate.FirstLevel {
		return false
	}
	n.install(victim, ringstate.FirstLevel, n.between(0, 100*time.Millisecond))
	n.after(n.while(), func() { n.install(victim, ringstate.HighestLevel, 0) })
	return true
}

// finishUpgrade raises the level of a ring at rest, if the faults prevented it.
func (u *user) finishUpgrade() error {
	if u.latest.Level() == ringstate.HighestLevel {
		return nil
	}
	if err := raise(u.session); err != nil {
		return fmt.Errorf("a healthy ring could not be upgraded: %w", err)
	}
	u.report.Faults["level raised at rest"]++
	return nil
}

// checkLevel fails the run if a node adopts what its program would strip, or the level falls.
func (w *world) checkLevel(n *node, state *ringstate.State) {
	if state.Level() > n.program {
		w.fail("%s adopted a version of level %d with a program of level %d", n.id, state.Level(), n.program)
	}
	if w.latest != nil && state.Version > w.latest.Version && state.Level() < w.latest.Level() {
		w.fail("version %d has a lower level than version %d", state.Version, w.latest.Version)
	}
}
