package catalog

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/ring"
)

const (
	// gossipEvery is how often a node compares versions with one other.
	gossipEvery = time.Second
	// announcePatience bounds the wait for each member to take a new version.
	announcePatience = 2 * time.Second
)

type fetchRequest struct {
	Since    uint64          `cbor:"1,keyasint"`
	Supports ringstate.Level `cbor:"30,keyasint,omitempty"`
}

// update brings a node to a later version, by differences or whole.
type update struct {
	Deltas []*ringstate.Delta `cbor:"1,keyasint,omitempty"`
	State  *ringstate.State   `cbor:"2,keyasint,omitempty"`
	// Sealed is an update above the first level, in place of the other fields.
	Sealed []byte `cbor:"30,keyasint,omitempty"`
}

var (
	fetchMethod    = rpc.Method[fetchRequest, update]{ID: 10, Diskless: true, NoCatchUp: true, Timeout: 2 * time.Second}
	announceMethod = rpc.Method[update, wire.Empty]{ID: 11, NoCatchUp: true}
)

func (c *Catalog) serveFetch(_ context.Context, from rpc.Origin, request *fetchRequest) (*update, error) {
	state := c.State()
	if err := state.CheckProgram(state.NameOf(from.Node), request.Supports); err != nil {
		return nil, err
	}
	return c.updateSince(request.Since), nil
}

// updateSince is the differences if they are all at hand and fit in a message, and otherwise
// the whole state. One difference can be nearly as large: a bucket's deletion may change every key.
func (c *Catalog) updateSince(version uint64) *update {
	c.mu.Lock()
	state, kept := c.State(), slices.Clone(c.deltas)
	c.mu.Unlock()
	reached, size := version, 0
	var deltas []*ringstate.Delta
	for _, delta := range kept {
		if delta.Header.Version == reached+1 && size <= ringstate.MaxBytes {
			deltas = append(deltas, delta)
			reached, size = reached+1, size+len(wire.Encode(delta))
		}
	}
	if reached < state.Version || size > ringstate.MaxBytes {
		return whole(state)
	}
	return (&update{Deltas: deltas}).sealedFor(state)
}

func (c *Catalog) serveAnnounce(ctx context.Context, from rpc.Origin, news *update) (*wire.Empty, error) {
	if err := c.take(ctx, news); err != nil {
		return nil, err
	}
	if err := c.CatchUp(ctx, from.Node, from.Ring); err != nil {
		return nil, err
	}
	// The sender may take the answer to mean that this node will never act on an older version.
	_, err := c.Held(ctx)
	return &wire.Empty{}, err
}

// take adopts as much of the update as follows from the present version.
func (c *Catalog) take(ctx context.Context, news *update) (err error) {
	if news.Sealed != nil {
		if news, err = unsealUpTo[update](c.supports, news.Sealed); err != nil {
			return err
		}
	}
	if news.State != nil {
		return c.Adopt(ctx, news.State)
	}
	state := c.State()
	var applied []*ringstate.Delta
	for _, delta := range news.Deltas {
		if state != nil && delta != nil && delta.Header.Version == state.Version+1 {
			if state, err = state.Apply(delta); err != nil {
				return err
			}
			applied = append(applied, delta)
		}
	}
	if len(applied) == 0 {
		return nil
	}
	return c.adopt(ctx, state, applied)
}

// CatchUp learns at least the given version from a node that has it.
func (c *Catalog) CatchUp(ctx context.Context, from ring.NodeID, version uint64) error {
	// One fetch for each peer, so that a frozen one holds up only its own calls.
	if err := c.locks.Lock(ctx, from); err != nil {
		return err
	}
	defer c.locks.Unlock(from)
	if c.Version() >= version {
		return nil
	}
	news, err := rpc.Call(ctx, c.ep, fetchMethod, from, c.Version(), &fetchRequest{Since: c.Version(), Supports: c.supports})
	if err != nil {
		return err
	}
	return c.take(ctx, news)
}

// announce tells every member of a version, and lists those that took it. The
// members that it has just let go can no longer ask, so they get it whole.
func (c *Catalog) announce(ctx context.Context, before, state *ringstate.State, news *update) (reached []ring.NodeID) {
	nodes := state.Nodes()
	for _, node := range before.Nodes() {
		if state.Member(node) == nil {
			nodes = append(nodes, node)
		}
	}
	answers := rpc.Fanout(ctx, c.ep, nodes, func(ctx context.Context, node ring.NodeID) (*wire.Empty, error) {
		if state.Member(node) == nil {
			return rpc.Call(ctx, c.ep, announceMethod, node, state.Version, whole(state))
		}
		return rpc.Call(ctx, c.ep, announceMethod, node, state.Version, news)
	})
	for {
		answer, ok := answers.Next(ctx, announcePatience)
		if !ok {
			return reached
		}
		if answer.Err == nil {
			reached = append(reached, answer.From)
		}
	}
}

// Fence returns once no quorum can act on a version before the present one. That
// includes the quorums of before, which may have had buckets that are now gone.
func (c *Catalog) Fence(ctx context.Context, before *ringstate.State) error {
	state := c.State()
	reached := c.announce(ctx, state, state, &update{})
	has := func(node ring.NodeID) bool { return slices.Contains(reached, node) || !state.Admits(node) }
	if !before.Fenced(has) || !state.Fenced(has) {
		return wire.Errorf(wire.Unavailable, "the change is decided, but too many nodes are down to be sure that it binds them yet: it will as they return")
	}
	return nil
}

// farewellPatience is how long a node that has left tries to tell the last of the members.
const farewellPatience = 30 * time.Second

// Farewell returns once a node that is no longer a member may stop: when enough
// of the others know that, for them to go on. It may be the only one that does.
// For a while it waits for all: a member that is behind refuses those who have joined since,
// so after the loss of one store it may have nobody left to learn from.
func (c *Catalog) Farewell(ctx context.Context) error {
	state := c.State()
	voters, knows := state.Voters(), map[ring.NodeID]bool{}
	for began := c.ep.Runtime.Now(); ; {
		for _, answer := range rpc.Broadcast(ctx, c.ep, announceMethod, voters.Nodes, state.Version, whole(state)).All(ctx) {
			knows[answer.From] = knows[answer.From] || answer.Err == nil || errors.Is(answer.Err, wire.ErrRefused)
		}
		all := !slices.ContainsFunc(voters.Nodes, func(node ring.NodeID) bool { return !knows[node] })
		if all || c.ep.Runtime.Now().Sub(began) >= farewellPatience && voters.Met(func(node ring.NodeID) bool { return knows[node] }) {
			return nil
		}
		if !sched.Sleep(ctx, c.ep.Runtime, gossipEvery) {
			return ctx.Err()
		}
	}
}

// Force adopts and spreads a version that follows base, though no quorum has
// decided it.
func (c *Catalog) Force(ctx context.Context, base, state *ringstate.State) error {
	if c.State() != base {
		return staleRing(c.State(), base.Version)
	}
	if err := c.Adopt(ctx, state); err != nil {
		return err
	}
	c.announce(ctx, state, state, whole(state))
	_, err := c.Held(ctx)
	return err
}

// Gossip compares versions with each member in turn, until the context ends.
// That is also how a node comes to know which members are down, and what their clocks say.
func (c *Catalog) Gossip(ctx context.Context) {
	for turn := c.ep.Runtime.Random(); ; turn++ {
		if c.ep.Time.Update(); !c.ep.Time.Read().Agreed {
			c.ep.Runtime.Go(func() { c.Time(ctx) })
		}
		if disk := c.store.Disk(); c.held.Load() < c.Version() || disk.Fault() != nil || disk.Slow() {
			// The disk may have recovered.
			c.ep.Runtime.Go(func() {
				if c.store.Probe(ctx); disk.Fault() == nil {
					_ = c.holdLatest()
				}
			})
		}
		others := slices.DeleteFunc(c.State().Nodes(), func(node ring.NodeID) bool { return node == c.ep.Self })
		if len(others) > 0 {
			node := others[turn%uint64(len(others))]
			c.ep.Runtime.Go(func() { c.greet(ctx, node) })
		}
		if !sched.Sleep(ctx, c.ep.Runtime, gossipEvery) {
			return
		}
	}
}

func (c *Catalog) greet(ctx context.Context, node ring.NodeID) {
	version, err := c.ep.Ping(ctx, node)
	c.mu.Lock()
	if err == nil {
		clear(c.refusers)
	} else if errors.Is(err, wire.ErrRefused) {
		c.refusers[node] = true
	}
	c.mu.Unlock()
	switch mine := c.Version(); {
	case err != nil:
	case version > mine:
		_ = c.CatchUp(ctx, node, version)
	case version < mine:
		_, _ = rpc.Call(ctx, c.ep, announceMethod, node, mine, &update{})
	}
}

// Alone reports whether there are other members, and calls to all of them fail.
func (c *Catalog) Alone() bool {
	nodes := c.State().Nodes()
	return len(nodes) > 1 && !slices.ContainsFunc(nodes, func(node ring.NodeID) bool { return node != c.ep.Self && c.ep.DownFor(node) == 0 })
}

// Refused reports whether most other members deny that this node is one, and none
// has said otherwise since. A single one may only be behind.
func (c *Catalog) Refused() bool {
	state := c.State()
	c.mu.Lock()
	defer c.mu.Unlock()
	return state != nil && len(c.refusers) > (len(state.Nodes())-1)/2
}
