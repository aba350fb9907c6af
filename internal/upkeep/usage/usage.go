// Package usage asks the members how much they hold and what they are doing,
// and works out from that what buckets contain, how safe that is, what a handover
// would move, and what it is waiting for.
//
// Health is stated from evidence: a holder counts only if it has answered, has the store
// that the ring knows, takes writes, and is not known to lack anything.
package usage

import (
	"context"
	"slices"

	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/ring"
)

// Total is what one node holds of one group.
type Total struct {
	_       struct{} `cbor:",toarray"`
	Group   ringstate.Group
	Bytes   int64
	Objects int64
	Size    int64
}

func (t Total) plus(group ringstate.Group, bytes, objects, size int64) Total {
	return Total{Group: group, Bytes: t.Bytes + bytes, Objects: t.Objects + objects, Size: t.Size + size}
}

// Count is the reports of the members that answered.
type Count struct {
	State   *ringstate.State
	Reports map[ring.NodeID]*Report
	// tallied says that each sector with a sound holder is in exactly one report's Tally.
	tallied bool
}

// Take asks every member for its totals.
func (c *Census) Take(ctx context.Context) *Count { return c.ask(ctx, &request{}) }

// Brief asks every member how it is, which costs little however much it holds.
func (c *Census) Brief(ctx context.Context) *Count { return c.ask(ctx, &request{Brief: true}) }

// Assess is Take with each sector counted once, by a holder that has all of it. So
// the counts stay as they are while nodes fail and catch up.
func (c *Census) Assess(ctx context.Context) (count *Count) {
	count = c.Brief(ctx)
	// A node that fails or returns between two rounds takes a third.
	for range 2 {
		evidence := count.Evidence()
		count = c.ask(ctx, &request{Evidence: &evidence})
		if slices.Equal(evidence.Out, count.Evidence().Out) && c.catalog.State().SamePlan(count.State) {
			count.tallied = !slices.ContainsFunc(count.sound(), func(node ring.NodeID) bool { return count.Reports[node].Tally == nil })
			break
		}
	}
	return count
}

func (c *Census) ask(ctx context.Context, r *request) *Count {
	state := c.catalog.State()
	count := &Count{State: state, Reports: map[ring.NodeID]*Report{}}
	for _, answer := range rpc.Broadcast(ctx, c.ep, reportMethod, state.Nodes(), state.Version, r).All(ctx) {
		if answer.Err == nil {
			count.Reports[answer.From] = answer.Reply
		}
	}
	return count
}

// Known reports whether the node answered, with the store that the ring knows.
func (c *Count) Known(node ring.NodeID) bool {
	m := c.State.Member(node)
	return c.Reports[node] != nil && m.Intact() && m.Store == c.Reports[node].Store
}

// Sound reports whether the node is Known, and has found nothing wrong with its store.
func (c *Count) Sound(node ring.NodeID) bool { return c.Known(node) && c.Reports[node].Trouble == nil }

func (c *Count) sound() []ring.NodeID {
	return slices.DeleteFunc(c.State.Nodes(), func(node ring.NodeID) bool { return !c.Sound(node) })
}

// Empty reports whether every member has said that it has nothing of the group.
func (c *Count) Empty(group ringstate.Group) bool {
	return !slices.ContainsFunc(c.State.Members, func(m *ringstate.Member) bool {
		if !c.State.Full(m.ID) {
			return false
		}
		report := c.Reports[m.ID]
		return !c.Sound(m.ID) || report.Partial || slices.ContainsFunc(report.Totals, func(t Total) bool { return t.Group == group })
	})
}

// OneCopy is what one holder of every sector would have of each group that has any data.
// Unless the count is from Assess, that is exact only when all holders have answered and agree.
func (c *Count) OneCopy() map[ringstate.Group]Total {
	counted := slices.DeleteFunc(c.sound(), func(node ring.NodeID) bool { return c.Reports[node].Partial })
	sums := map[ringstate.Group]Total{}
	for _, node := range counted {
		totals := c.Reports[node].Totals
		if c.tallied {
			totals = c.Reports[node].Tally.Totals
		}
		for _, t := range totals {
			sums[t.Group] = sums[t.Group].plus(t.Group, t.Bytes, t.Objects, t.Size)
		}
	}
	// copies has how many copies of a spread's data the sums have in them.
	copies := map[ringstate.Spread]float64{}
	totals := make(map[ringstate.Group]Total, len(sums))
	for _, group := range c.State.Groups() {
		sum, held := sums[group]
		if !held {
			continue
		}
		spread := c.State.SpreadOf(group)
		if _, known := copies[spread]; !known {
			copies[spread] = c.copiesOn(counted, spread)
		}
		if copies[spread] > 0 {
			one := func(n int64) int64 { return int64(float64(n)/copies[spread] + 0.5) }
			totals[group] = Total{Group: group, Bytes: one(sum.Bytes), Objects: one(sum.Objects), Size: one(sum.Size)}
		}
	}
	return totals
}

func (c *Count) copiesOn(nodes []ring.NodeID, spread ringstate.Spread) (copies float64) {
	if c.tallied {
		return 1
	}
	shares := c.State.Pool(spread.Pool).Present().Shares(spread.Placement())
	for _, node := range nodes {
		copies += shares[node]
	}
	return copies
}
