package sim

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/ring"
)

const (
	day  = 24 * time.Hour
	year = 365 * day

	// Objects in timedBucket expire after timedLife, and are locked for timedRetention.
	// A lifecycle rule would prune them a day after they were replaced. No run lasts that long.
	timedBucket    = "timed"
	timedLife      = 90 * day
	timedRetention = 30
)

// stepClock makes a machine's clock wrong by years, which outlasts a restart.
func (n *nemesis) stepClock(victim *node) bool {
	// Mostly the same machine fails again, so that in most runs a majority stays right.
	if len(n.wrongClocks) > 0 && n.chance(0.85) {
		victim = n.node(n.wrongClocks[0])
	}
	if !slices.Contains(n.wrongClocks, victim.id) {
		n.wrongClocks = append(n.wrongClocks, victim.id)
	}
	step := n.between(year, 5*year)
	if n.chance(0.5) {
		step = -step
	}
	victim.setClock(step)
	if n.chance(0.7) {
		n.after(3*n.while(), func() { victim.setClock(0) })
	}
	return true
}

func (n *node) setClock(wrong time.Duration) {
	if n.process != nil {
		n.process.skew += wrong - n.clockStep
	}
	n.clockStep = wrong
}

// clocksOutvoted reports whether more than half of the clocks of any ring version have been
// wrong. The ring then promises nothing about time.
func (l *workload) clocksOutvoted() bool {
	for version, state := range l.states {
		members := state.FullNodes()
		wrong := slices.DeleteFunc(slices.Clone(members), func(id ring.NodeID) bool { return !slices.Contains(l.wrongClocks, id) })
		if version >= l.stormVersion && 2*len(wrong) > len(members) {
			return true
		}
	}
	return false
}

// timedWrite is an acknowledged write to timedBucket.
type timedWrite struct {
	address  api.Address
	revision uint64
}

func (u *user) openTimedBucket() error {
	_, err := u.session.Change(context.Background(), api.Change{
		CreateBucket: &api.BucketPolicy{Name: timedBucket, Policy: ringstate.Policy{TTL: timedLife}},
		Configure: &api.Configure{
			Aspects: []ringstate.Aspect{ringstate.SetVersioning, ringstate.SetLocking, ringstate.SetLifecycle},
			Settings: ringstate.Settings{
				Versioning: ringstate.Enabled, Retention: ringstate.Retention{Mode: ringstate.Compliance, Days: timedRetention},
				Lifecycle: []ringstate.Rule{{ID: "prune", OldDays: 1}},
			},
		},
	})
	return err
}

// touchTimed writes what must not expire, reads it, which prunes what has, or tries to remove it.
func (u *user) touchTimed() {
	ctx, address := context.Background(), api.Address{Bucket: timedBucket, Name: fmt.Sprint(u.random.IntN(3))}
	if len(u.timed) == 0 || u.chance(0.4) {
		made, err := u.session.Put(ctx, address, strings.NewReader("timed"), session.PutOptions{})
		if u.judge(address, call{verb: verbPut}, err) == done {
			u.timed = append(u.timed, timedWrite{address, made.Revision})
		}
		return
	}
	w := u.timed[u.random.IntN(len(u.timed))]
	if u.chance(0.5) {
		if _, err := u.session.Stat(ctx, w.address, session.ReadOptions{}); errors.Is(err, wire.NotFound) {
			u.early = fmt.Errorf("%s was not found at %s", w.address, u.now)
		}
		return
	}
	// checkTimed finds out if this has succeeded.
	_, _ = u.session.Amend(ctx, w.address, api.Amend{Revision: w.revision, Remove: true}, record.Condition{})
}

// checkTimed checks by the true time that nothing has ended early, or is set to.
func (u *user) checkTimed() error {
	if u.clocksOutvoted() {
		return nil
	}
	// Right clocks are still hours apart in some runs.
	earliest := epoch.Add(-maxSkew)
	for _, w := range u.timed {
		history, err := u.session.History(context.Background(), w.address)
		at := slices.IndexFunc(history, func(v record.Version) bool { return v.Revision == w.revision })
		if at < 0 || history[0].Deleted {
			return fmt.Errorf("revision %x of %s has ended early, and left %+v: %w", w.revision, w.address, history, err)
		}
		v := history[at]
		if v.Expires < earliest.Add(timedLife).UnixNano() || v.Lock.Until < earliest.Add(timedRetention*day).UnixNano() {
			return fmt.Errorf("revision %x of %s is set to end early: %+v", w.revision, w.address, v)
		}
		if at > 0 && history[at-1].Modified < v.Modified {
			return fmt.Errorf("a revision of %s is dated before the one that it replaced: %+v", w.address, history)
		}
		if w.revision > uint64(epoch.Add(maxSkew+timeLimit).UnixNano()) {
			return fmt.Errorf("a wrong clock has carried the logical clock to %s", time.Unix(0, int64(w.revision)).UTC())
		}
	}
	u.report.Timed = len(u.timed)
	return u.early
}
