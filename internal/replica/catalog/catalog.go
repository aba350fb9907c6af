// Package catalog keeps a node's copy of the ring's state current, and decides
// new versions by Paxos.
//
// A node adopts a version only when it is on disk and all local work under
// older versions has ended. Whoever sees the node at a version therefore sees
// every vote that it will ever cast under an older one.
package catalog

import (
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
	lockPropose ring.NodeID = "\x00propose"
	lockRefresh ring.NodeID = "\x00refresh"
)

// Catalog is one node's knowledge of the ring.
type Catalog struct {
	ep       *rpc.Endpoint
	store    *local.Store
	locks    *sched.Locks[ring.NodeID]
	adopted  func(*ringstate.State)
	supports ringstate.Level

	state atomic.Pointer[ringstate.State]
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
		c.state.Store(state)
		c.stateBytes.Store(int64(len(wire.Encode(state))))
		ep.Time.SetMembers(state.Timekeepers())
		adopted(state)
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
	return c.ep.AgreeOnTime(ctx, c.State().Timekeepers)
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
	// Work goes on during the sync. Nobody is told of the version until it ends.
	sealed := wire.Seal(format, next)
	if err := c.store.SetRingState(sealed, next.Level()); err != nil {
		return err
	}
	c.stateBytes.Store(int64(len(sealed)))
	c.gate.close()
	c.mu.Lock()
	c.state.Store(next)
	c.deltas = append(c.deltas, deltas...)
	c.deltas = slices.Delete(c.deltas, 0, max(0, len(c.deltas)-keptDeltas))
	watchers := c.watchers
	c.mu.Unlock()
	c.gate.open()

	c.ep.Time.SetMembers(next.Timekeepers())
	c.adopted(next)
	for _, watcher := range watchers {
		watcher.Notify()
	}
	return nil
}

// Votes reports whether this node's store is the one that the ring knows.
func (c *Catalog) Votes(state *ringstate.State) bool {
	self := state.Member(c.ep.Self)
	return self.Intact() && self.Store == c.store.Incarnation()
}

// Enter holds the node at the given version until Leave, or fails if it is at
// another. The work in between must be local, and brief.
func (c *Catalog) Enter(ctx context.Context, version uint64) (*ringstate.State, error) {
	if err := c.gate.enter(ctx); err != nil {
		return nil, err
	}
	state := c.State()
	if state.Version != version {
		c.gate.leave()
		return nil, staleRing(state, version)
	}
	return state, nil
}

// EnterAsHolder is Enter for work that vouches for what the store holds.
func (c *Catalog) EnterAsHolder(ctx context.Context, version uint64) (*ringstate.State, error) {
	state, err := c.Enter(ctx, version)
	if err == nil && !c.Votes(state) {
		c.Leave()
		return nil, wire.Errorf(wire.Unavailable, "%s is rebuilding its store", state.NameOf(c.ep.Self))
	}
	return state, err
}

// Leave ends what Enter began.
func (c *Catalog) Leave() { c.gate.leave() }

// AsHolder is the state for a read that vouches for the store, and that a later
// version does not need to wait for.
func (c *Catalog) AsHolder(ctx context.Context, version uint64) (*ringstate.State, error) {
	state, err := c.EnterAsHolder(ctx, version)
	if err == nil {
		c.Leave()
	}
	return state, err
}

func staleRing(state *ringstate.State, version uint64) error {
	return wire.Errorf(wire.StaleRing, "the ring is at version %d, not %d", state.Version, version)
}
