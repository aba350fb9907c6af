// Package catalog keeps a node's copy of the ring's state current, and decides
// new versions by Paxos.
//
// A node acts as a holder under a version only when that is on disk and all local
// work under older versions has ended. Whoever gets its answer under a version
// therefore sees every vote that it will ever cast under an older one.
package catalog

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/ringstore/ringstore/internal/base/ringtime"
	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/ring"
)

const (
	format = 1
	// keptDeltas is how far behind a node can be and still get only differences.
	keptDeltas = 32
)

// The names of the catalog's own locks, beside one for each peer.
const (
	lockAdopt   ring.NodeID = "\x00adopt"
	lockVote    ring.NodeID = "\x00vote"
	lockPropose ring.NodeID = "\x00propose"
	lockRefresh ring.NodeID = "\x00refresh"
)

// Catalog is one node's knowledge of the ring.
type Catalog struct {
	// NewClasses, if set, is given the ring's classes before a version that adds one is used.
	NewClasses func(names []string)

	ep       *rpc.Endpoint
	store    *local.Store
	locks    *sched.Locks[ring.NodeID]
	adopted  func(*ringstate.State)
	supports ringstate.Level

	// state is the version in use, learned the one that is about to be, and held as in hold.go.
	state, learned atomic.Pointer[ringstate.State]
	held           atomic.Uint64
	holding        atomic.Bool
	publishing     sync.Mutex
	aside          atomic.Pointer[error]
	confirmed      atomic.Bool
	// stateBytes is the size of the state as it is stored.
	stateBytes atomic.Int64
	gate       gate
	// refreshes counts those begun, and refreshed is the last that succeeded.
	refreshes, refreshed atomic.Uint64

	mu       sync.Mutex
	deltas   []*ringstate.Delta
	watchers []sched.Signal
	// refusers have turned this node away since any member last took it for one.
	refusers map[ring.NodeID]bool
}

// New loads the stored state, if there is one. The function adopted is called
// with that state and each later one, in order, and must not wait.
func New(ep *rpc.Endpoint, store *local.Store, supports ringstate.Level, adopted func(*ringstate.State)) (*Catalog, error) {
	c := &Catalog{ep: ep, store: store, locks: sched.NewLocks[ring.NodeID](ep.Runtime), adopted: adopted, supports: supports, gate: gate{rt: ep.Runtime}}
	c.refusers = map[ring.NodeID]bool{}
	state, err := Load(store)
	if err != nil {
		return nil, err
	}
	if state != nil {
		if err := state.CheckProgram(state.NameOf(ep.Self), supports); err != nil {
			return nil, err
		}
		c.learned.Store(state)
		c.held.Store(state.Version)
		c.stateBytes.Store(int64(len(wire.Encode(state))))
		c.publish(state)
	}
	ep.Versions = c
	rpc.Handle(ep, fetchMethod, c.serveFetch)
	rpc.Handle(ep, announceMethod, c.serveAnnounce)
	rpc.Handle(ep, voteMethod, c.serveVote)
	return c, nil
}

// Load reads the state in a store. It is nil if the store has none.
func Load(store *local.Store) (*ringstate.State, error) {
	stored, err := store.Setting(local.RingState)
	if stored == nil {
		return nil, err
	}
	state, err := wire.Unseal[ringstate.State](format, stored)
	if err != nil {
		return nil, err
	}
	return state, state.Validate()
}

// Save writes a state into a store that no catalog has open.
func Save(store *local.Store, state *ringstate.State) error {
	return store.SetRingState(wire.Seal(format, state), state.Level())
}

// State is the latest version, or nil before the node has learned any.
func (c *Catalog) State() *ringstate.State { return c.state.Load() }

// Version is the number of the latest version, or zero.
func (c *Catalog) Version() uint64 {
	if state := c.State(); state != nil {
		return state.Version
	}
	return 0
}

// Time is the ring's time. It waits for the members' clocks if too few of them are known.
func (c *Catalog) Time(ctx context.Context) ringtime.Reading {
	return c.ep.AgreeOnTime(ctx, c.State().FullNodes)
}

// Crowded reports whether the latest version has reached ringstate.MaxBytes.
func (c *Catalog) Crowded() bool { return c.stateBytes.Load() >= ringstate.MaxBytes }

// Watch returns a signal that is notified at each new version.
func (c *Catalog) Watch() sched.Signal {
	signal := c.ep.Runtime.NewSignal()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.watchers = append(c.watchers, signal)
	return signal
}

// Adopt makes a decided version the latest, unless a later one is known.
func (c *Catalog) Adopt(ctx context.Context, state *ringstate.State) error {
	if err := state.Validate(); err != nil {
		return err
	}
	return c.adopt(ctx, state, nil)
}

func (c *Catalog) adopt(ctx context.Context, next *ringstate.State, deltas []*ringstate.Delta) error {
	if err := c.locks.Lock(ctx, lockAdopt); err != nil {
		return err
	}
	defer c.locks.Unlock(lockAdopt)
	if old := c.State(); old != nil && old.RingID != next.RingID {
		return wire.Errorf(wire.Denied, "that node belongs to another ring")
	}
	if next.Version <= c.Version() {
		return nil
	}
	c.mu.Lock()
	c.deltas = append(c.deltas, deltas...)
	c.deltas = slices.Delete(c.deltas, 0, max(0, len(c.deltas)-keptDeltas))
	c.mu.Unlock()
	c.learned.Store(next)
	if c.State() == nil {
		// A node that cannot store its first version has no reason to go on.
		return c.holdLatest()
	}
	// Gossip tries again after a failure.
	c.store.Disk().Await(c.ep.Life(), func() { _ = c.holdLatest() })
	c.publish(next)
	return nil
}

// publish makes a version the latest, unless that or a later one is.
func (c *Catalog) publish(next *ringstate.State) {
	c.publishing.Lock()
	defer c.publishing.Unlock()
	if next.Version <= c.Version() {
		return
	}
	if c.NewClasses != nil && len(next.Classes) > len(cmp.Or(c.State(), &ringstate.State{}).Classes) {
		c.NewClasses(next.Classes)
	}
	c.mu.Lock()
	c.state.Store(next)
	watchers := c.watchers
	c.mu.Unlock()
	c.ep.Time.SetMembers(next.FullNodes())
	c.adopted(next)
	for _, watcher := range watchers {
		watcher.Notify()
	}
}
