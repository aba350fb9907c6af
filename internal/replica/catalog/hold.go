package catalog

import (
	"context"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/ring"
)

// A node *holds* a version once that is on its disk and its work under older ones has
// ended. Only then may it act as a holder or a voter under it. Normally it holds a version
// before it uses it at all. But a node whose disk is sick must go on following the ring,
// or its clients would be worse off than those of a dead node.

const (
	holdPoll = 10 * time.Millisecond
	// confirmPatience is how long work waits for the other members' word on the store.
	confirmPatience = time.Second
)

// holdLatest holds the versions that the node has learned, unless another task is at that.
func (c *Catalog) holdLatest() (err error) {
	for err == nil && c.held.Load() < c.learned.Load().Version && c.holding.CompareAndSwap(false, true) {
		err = c.hold(c.learned.Load())
		c.holding.Store(false)
	}
	return err
}

func (c *Catalog) hold(state *ringstate.State) error {
	// Work goes on during the sync.
	sealed := wire.Seal(format, state)
	if err := c.store.SetRingState(sealed, state.Level()); err != nil {
		return err
	}
	c.stateBytes.Store(int64(len(sealed)))
	c.gate.close()
	c.held.Store(state.Version)
	c.publish(state)
	c.gate.open()
	return nil
}

// Held is the latest version, once the node holds it.
func (c *Catalog) Held(ctx context.Context) (*ringstate.State, error) {
	for {
		state := c.State()
		if c.held.Load() >= state.Version {
			return state, nil
		}
		if !c.holding.Load() || c.store.Disk().Fault() != nil || !sched.Sleep(ctx, c.ep.Runtime, holdPoll) {
			return nil, wire.Errorf(wire.Unavailable, "%s cannot store the ring's version %d", state.NameOf(c.ep.Self), state.Version)
		}
	}
}

// StandAside keeps the store out of all work as a holder or a voter, for the reason
// given. With nil it may work again.
func (c *Catalog) StandAside(reason error) { c.aside.Store(&reason) }

// Unfit is why the store is out of service, if it is.
func (c *Catalog) Unfit() error {
	if err := c.store.Disk().Fault(); err != nil {
		return err
	}
	if reason := c.aside.Load(); reason != nil {
		return *reason
	}
	return nil
}

// Confirm notes that no other member knows the store to have been further than it is.
func (c *Catalog) Confirm() { c.confirmed.Store(true) }

// Confirmed waits briefly for Confirm. Until then the store may be an old image, whose
// votes are not to be counted with those of others.
func (c *Catalog) Confirmed(ctx context.Context) error {
	for waited := time.Duration(0); !c.confirmed.Load(); waited += holdPoll {
		if waited > confirmPatience || c.unheard() || !sched.Sleep(ctx, c.ep.Runtime, holdPoll) {
			return wire.Errorf(wire.Unavailable, "%s has reached no other member since it started", c.State().NameOf(c.ep.Self))
		}
	}
	return nil
}

// unheard reports that nobody is about who could confirm the store. A last survivor's stale
// reads must not each wait for that.
func (c *Catalog) unheard() bool {
	return c.Alone() && !slices.ContainsFunc(c.State().Nodes(), func(node ring.NodeID) bool {
		return node != c.ep.Self && c.ep.Silence(node) < confirmPatience
	})
}

// Votes reports whether this node's store is in service, and the one that the ring knows.
func (c *Catalog) Votes(state *ringstate.State) bool { return c.known(state) && c.Unfit() == nil }

func (c *Catalog) known(state *ringstate.State) bool {
	self := state.Member(c.ep.Self)
	return self.Intact() && self.Store == c.store.Incarnation()
}

// Enter keeps the node at the given version until Leave, or fails if it is at
// another. The work in between must be local, and brief.
func (c *Catalog) Enter(ctx context.Context, version uint64) (*ringstate.State, error) {
	if err := c.Unfit(); err != nil {
		return nil, wire.Errorf(wire.Unavailable, "%s is out of service: %v", c.State().NameOf(c.ep.Self), err)
	}
	if _, err := c.Held(ctx); err != nil {
		return nil, err
	}
	if err := c.gate.enter(ctx); err != nil {
		return nil, err
	}
	state := c.State()
	if state.Version != version || c.held.Load() != version {
		c.gate.leave()
		return nil, staleRing(state, version)
	}
	return state, nil
}

// EnterPlan is Enter at the latest version, if that has the same plan as the given one.
func (c *Catalog) EnterPlan(ctx context.Context, began *ringstate.State) (entered *ringstate.State, err error) {
	err = c.WithinPlan(began, func(state *ringstate.State) (err error) {
		entered, err = c.Enter(ctx, state.Version)
		return err
	})
	return entered, err
}

// EnterAsHolder is Enter for work that vouches for what the store holds.
func (c *Catalog) EnterAsHolder(ctx context.Context, version uint64) (*ringstate.State, error) {
	state, err := c.Enter(ctx, version)
	if err == nil && !c.known(state) {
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
	if err := c.Confirmed(ctx); err != nil {
		return nil, err
	}
	state, err := c.EnterAsHolder(ctx, version)
	if err == nil {
		c.Leave()
	}
	return state, err
}

func staleRing(state *ringstate.State, version uint64) error {
	return wire.Errorf(wire.StaleRing, "the ring is at version %d, not %d", state.Version, version)
}
