// Package renew replaces a node's store by an empty one when it is damaged or has gone
// back in time. The ring then refills it like any lost store.
//
// A store is emptied only after every other member has shown that it can read all of its
// own share, and only if those shares are enough. Until then the node serves the chunks
// that it can still read.
package renew

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/ringstore/ringstore/internal/base/background"
	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/catalog"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/internal/replica/rollback"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/internal/upkeep/usage"
	"github.com/ringstore/ringstore/ring"
)

const (
	lookEvery = time.Second
	// probation is how long a renewed store must last for its disk to be trusted with another.
	probation = 7 * 24 * time.Hour
)

// coverBackoff spaces the others' checks, each of which reads all their data.
var coverBackoff = sched.Backoff{First: time.Second, Max: 10 * time.Minute}

// Parts are the parts of a node that a Renewer works with.
type Parts struct {
	Endpoint *rpc.Endpoint
	Catalog  *catalog.Catalog
	Store    *local.Store
	Rollback *rollback.Detector
	Census   *usage.Census
	// Session acts as api.System.
	Session *session.Session
	Logger  *slog.Logger
	// Renew starts the node anew on an empty store. It is nil if that cannot be done.
	Renew func() error
}

// Renewer looks after one node's store.
type Renewer struct {
	p       Parts
	renewed time.Time
	// remedy says what happens next, or what an operator must do.
	remedy atomic.Pointer[string]
}

// New makes a renewer.
func New(parts Parts) (*Renewer, error) {
	renewed, err := parts.Store.Number(local.Renewed)
	return &Renewer{p: parts, renewed: time.Unix(0, int64(renewed))}, err
}

// Bequeath marks the store that follows a damaged one, so that a failing disk is not filled over and over.
func (r *Renewer) Bequeath(next *local.Store) error {
	if r.p.Rollback.GoneBack() {
		return nil
	}
	return next.SetNumber(local.Renewed, uint64(r.p.Endpoint.Time.Read().Now.UnixNano()))
}

func (r *Renewer) cause() error {
	if r.p.Rollback.GoneBack() {
		return rollback.ErrGoneBack
	}
	return r.p.Store.Disk().Damage()
}

// Trouble is what is wrong with the store, or nil.
func (r *Renewer) Trouble() *api.Trouble {
	disk := r.p.Store.Disk()
	if cause := r.cause(); cause != nil {
		trouble := &api.Trouble{Kind: api.StoreDamaged, Cause: cause.Error(), Remedy: "the node is about to rebuild it by itself"}
		if r.p.Rollback.GoneBack() {
			trouble.Kind = api.StoreOutdated
		}
		if remedy := r.remedy.Load(); remedy != nil {
			trouble.Remedy = *remedy
		}
		return trouble
	}
	switch fault := disk.Fault(); {
	case fault != nil:
		return &api.Trouble{Kind: api.StoreFailed, Cause: fault.Error(), Remedy: "check its disks and the kernel's log, and start the node again"}
	case disk.Slow():
		return &api.Trouble{Kind: api.StoreSlow, Cause: "the disk takes seconds to answer", Remedy: "check its disks, the kernel's log, and what else is using them"}
	}
	if missing := disk.Missing(); missing != nil {
		return &api.Trouble{Kind: api.StoreMissing, Cause: missing.Error(), Remedy: "put it back before the node stops, or run `ringstore store reset` after that"}
	}
	return nil
}

// Run waits for the need, and ends once Renew has succeeded.
func (r *Renewer) Run(ctx context.Context) {
	rt := r.p.Endpoint.Runtime
	var notBefore time.Time
	for failures := 0; sched.Sleep(ctx, rt, lookEvery); {
		if r.cause() == nil || !r.ready(ctx) || rt.Now().Before(notBefore) {
			continue
		}
		r.advise("the node rebuilds it by itself, as soon as the others have checked their copies")
		// Whether it may stand aside can change during the hours that this may take.
		stop := sched.Every(ctx, rt, lookEvery, func() { r.ready(ctx) })
		began, err := rt.Now(), r.cover(ctx)
		if stop(); err != nil {
			r.advise(fmt.Sprintf("the node keeps it, because the others could not show that they have all of its data (%v); it asks again, and `ringstore store reset` empties it regardless", err))
		} else if r.ready(ctx) && ctx.Err() == nil {
			r.p.Logger.Warn("the other members have all of this node's data, so its store is to be emptied and filled anew", "cause", r.cause())
			if err = r.p.Renew(); err == nil {
				return
			}
			r.advise(fmt.Sprintf("the node cannot make a new one (%v): stop it, put its devices right, and run `ringstore store reset`", err))
		}
		notBefore = rt.Now().Add(max(coverBackoff.Pause(failures), background.Rest(rt.Now().Sub(began))))
		failures++
	}
}

func (r *Renewer) advise(remedy string) {
	if old := r.remedy.Swap(&remedy); old == nil || *old != remedy {
		r.p.Logger.Error("the store cannot be used as it is", "cause", r.cause(), "remedy", remedy)
	}
}

// ready takes a damaged store out of service if the others can do without it, and reports
// whether it may be emptied. If not, it says why.
func (r *Renewer) ready(ctx context.Context) bool {
	count, self := r.p.Census.Brief(ctx), r.p.Endpoint.Self
	state := count.State
	unsound := slices.DeleteFunc(state.FullNodes(), func(node ring.NodeID) bool { return node == self || count.Sound(node) })
	if !r.p.Rollback.GoneBack() {
		// A damaged store gives errors, and never wrong answers, so it serves on where it is needed.
		var aside error
		if len(unsound) == 0 && quorateWithout(state, self) {
			aside = r.cause()
		}
		r.p.Catalog.StandAside(aside)
	}
	switch {
	case r.p.Renew == nil:
		r.advise("stop the node, and run `ringstore store reset`")
	case len(unsound) > 0 && r.p.Rollback.GoneBack():
		r.advise(fmt.Sprintf("the node rebuilds it by itself once %s are up and sound; if every node was restored from a backup, start each with --trust-store", state.NamesOf(unsound)))
	case len(unsound) > 0:
		r.advise(fmt.Sprintf("the node rebuilds it by itself once %s are up and sound", state.NamesOf(unsound)))
	case !state.Replaceable(self) && r.p.Rollback.GoneBack():
		r.advise("it has the only copy of some data, so the node keeps it: put the newer store back, or start it with --trust-store, after which deleted objects may return")
	case !state.Replaceable(self):
		r.advise("it has the only copy of some data, so the node keeps it: copy out what you can read, and see `ringstore recover --help`")
	case !r.p.Rollback.GoneBack() && r.p.Endpoint.Time.Read().Now.Sub(r.renewed).Abs() < probation:
		r.advise("it was rebuilt only days ago, so its disk is failing: replace the disk, and run `ringstore store reset`")
	default:
		return true
	}
	return false
}

func quorateWithout(state *ringstate.State, absent ring.NodeID) bool {
	present := func(node ring.NodeID) bool { return node != absent }
	return state.Voters().Met(present) && !slices.ContainsFunc(state.Buckets, func(b *ringstate.Bucket) bool {
		return !state.Coverage(b).Met(present)
	})
}

// cover has the other members fetch what they lack, and read all that they have.
func (r *Renewer) cover(ctx context.Context) error {
	done, err := r.p.Session.Run(ctx, background.Cover, nil)
	self := r.p.Catalog.State().NameOf(r.p.Endpoint.Self)
	switch absent := slices.DeleteFunc(done.Absent, func(name string) bool { return name == self }); {
	case err != nil:
		return err
	case len(absent) > 0:
		return wire.Errorf(wire.Unavailable, "%s does not answer", absent[0])
	case done.Counts.Lost+done.Counts.Waiting > 0:
		return wire.Errorf(wire.Unavailable, "%s", done.Counts.Problem)
	}
	return nil
}
