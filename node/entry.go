package node

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/peer"
	"github.com/ringstore/ringstore/internal/sdk/profile"
	"github.com/ringstore/ringstore/internal/serve/core"
	"github.com/ringstore/ringstore/node/internal/engines"
	"github.com/ringstore/ringstore/ring"
)

// askedAtOnce bounds the members that are asked together.
const askedAtOnce = 8

// rejoinBackoff spaces the rounds of asking for the ring's state.
var rejoinBackoff = sched.Backoff{First: 100 * time.Millisecond, Max: 2 * time.Second}

// enter gets a ring version for a node whose store has none.
func (n *Node) enter(ctx context.Context, c *core.Core) error {
	known, err := n.folder.members()
	if err != nil {
		return err
	}
	token, badToken := profile.ParseToken(n.folder.config.Join)
	switch {
	case known != nil:
		seeds := known.Nodes
		// A token may be newer than the list, which may be from a backup.
		if badToken == nil && token.Ring == known.Ring {
			seeds = append(slices.Clone(seeds), token.Nodes...)
		}
		return n.rejoin(ctx, c, n.seed(seeds))
	case n.folder.config.Join == "":
		return fmt.Errorf("this node's store has no ring, and %s is gone: start it with --join and a token from `ringstore invite`, which tells it where its ring is", membersFile)
	case badToken != nil:
		return fmt.Errorf("join: %w", badToken)
	}
	err = n.join(ctx, c, token)
	// A node that was admitted and then killed is a member, whatever has become of
	// its invitation since.
	if errors.Is(err, wire.Denied) {
		if _, _ = n.askAll(ctx, c, n.seed(token.Nodes)); !c.Starting() {
			return nil
		}
		return fmt.Errorf("%w\nthen start the node with --join and that token", err)
	}
	return err
}

func (n *Node) join(ctx context.Context, c *core.Core, token profile.Token) error {
	capacity, err := engines.Capacity(n.folder.spec())
	if err != nil {
		return err
	}
	guest, err := peer.Dial(peer.Credential{ID: token.ID, Secret: token.Secret}, &n.folder.identity)
	if err != nil {
		return err
	}
	defer guest.Close()
	var ids []ring.NodeID
	for _, member := range n.folder.others(token.Nodes) {
		guest.SetAddresses(member.ID, member.Addresses)
		ids = append(ids, member.ID)
	}
	if n.folder.config.exposesRing() {
		n.log.Warn("the ring has encrypted stores, and this node's is not encrypted: it will hold objects and every secret key in the clear")
	}
	n.log.Info("asking to join the ring")
	return c.Join(ctx, guest, ids, n.folder.config.traits(capacity))
}

// seed tells the host where the nodes are, and lists them.
func (n *Node) seed(nodes []profile.Node) (ids []ring.NodeID) {
	nodes = n.folder.others(nodes)
	n.seeds.Store(&nodes)
	addresses := map[ring.NodeID][]string{}
	for _, node := range nodes {
		if addresses[node.ID] == nil {
			ids = append(ids, node.ID)
		}
		addresses[node.ID] = append(addresses[node.ID], node.Addresses...)
	}
	for id, list := range addresses {
		n.host.SetAddresses(id, slices.Compact(slices.Sorted(slices.Values(list))))
	}
	return ids
}

// rejoin asks until a member answers, or most have long been refusing.
func (n *Node) rejoin(ctx context.Context, c *core.Core, others []ring.NodeID) error {
	if len(others) == 0 {
		return fmt.Errorf("the store is empty, and %w", errAlone)
	}
	n.log.Info("the store is empty: asking the other members for the ring")
	var refused, reminder stretch
	for round := 0; ; round++ {
		refusals, failure := n.askAll(ctx, c, others)
		switch {
		case !c.Starting():
			return nil
		case refused.lasted(refusals > len(others)/2, refusalPatience):
			return ErrRemoved
		case reminder.every(true, firstReminder, reminderEvery):
			n.log.Warn("no other member answers yet: start one; if they have all moved, put the new address of one in "+membersFile+" and restart this node, or give --join a new token", "reason", failure)
		}
		if !rejoinBackoff.Sleep(ctx, &n.runtime, round) {
			return ctx.Err()
		}
	}
}

// askAll asks for the ring's state as a member, and counts those that deny it is one.
func (n *Node) askAll(ctx context.Context, c *core.Core, others []ring.NodeID) (refusals int, failure error) {
	ctx, answered := context.WithCancel(ctx)
	defer answered()
	var mu sync.Mutex
	_ = sched.Each(&n.runtime, askedAtOnce, others, func(member ring.NodeID) error {
		err := c.Rejoin(ctx, []ring.NodeID{member})
		mu.Lock()
		defer mu.Unlock()
		if err == nil {
			answered()
		} else if errors.Is(err, wire.ErrRefused) {
			refusals++
		}
		if failure == nil || errors.Is(err, wire.Conflict) {
			failure = err
		}
		return nil
	})
	return refusals, failure
}

// followToken catches up from the nodes of a token that is newer than the node's ring
// version. Nothing else leads back a node that knows none of the present members. An
// older token is ignored, since its nodes may have left.
func (n *Node) followToken(c *core.Core) {
	token, err := profile.ParseToken(n.folder.config.Join)
	if err != nil || token.Ring != c.Catalog.State().RingID {
		return
	}
	behind := func() bool { return c.Catalog.Version() < token.RingVersion }
	for round := 0; behind(); round++ {
		_ = sched.Each(&n.runtime, askedAtOnce, n.seed(token.Nodes), func(member ring.NodeID) error {
			// The watcher reports a node that stays alone.
			_ = c.Catalog.CatchUp(n.life, member, token.RingVersion)
			return nil
		})
		if !rejoinBackoff.Sleep(n.life, &n.runtime, round) {
			return
		}
	}
}

// noteTraits warns whoever has edited node.yaml and expects the ring to follow.
func (n *Node) noteTraits(self *ringstate.Member) {
	set, mine := n.folder.config.Traits, n.folder.config.traits(0)
	var differ []string
	for _, trait := range []struct {
		name string
		same bool
	}{
		{"name", set.Name == "" || mine.Name == self.Name},
		{"zone", mine.Zone == self.Zone},
		{"weight", set.Weight == 0 || mine.Weight == self.Weight},
		{"witness", mine.Witness == self.Witness},
		{"labels", slices.Equal(mine.Labels, self.Labels)},
		{"clearance", slices.Equal(mine.Clearance, self.Clearance)},
		{"ids", slices.Equal(mine.FixedIDs, self.FixedIDs)},
	} {
		if !trait.same {
			differ = append(differ, trait.name)
		}
	}
	if len(differ) > 0 {
		n.log.Warn("node.yaml and the ring differ on this node's traits: the ring's apply, and `ringstore member set` changes them", "traits", differ)
	}
}
