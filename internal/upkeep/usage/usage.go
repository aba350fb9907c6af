// Package usage asks the members how much they hold and what they are doing,
// and works out from that what buckets contain, what a handover would move, and
// what it is waiting for.
package usage

import (
	"context"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/background"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/catalog"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/ring"
	"github.com/ringstore/ringstore/storage"
)

// Total is what one node holds of one group.
type Total struct {
	_       struct{} `cbor:",toarray"`
	Group   ringstate.Group
	Bytes   int64
	Objects int64
	Size    int64
}

// Report is what one node says of itself.
type Report struct {
	// Store is the incarnation of its store.
	Store   uint64                `cbor:"1,keyasint"`
	Usage   storage.Usage         `cbor:"2,keyasint"`
	Totals  []Total               `cbor:"3,keyasint,omitempty"`
	Missed  map[ring.NodeID]int   `cbor:"4,keyasint,omitempty"`
	Work    []background.Progress `cbor:"5,keyasint,omitempty"`
	Fetched int64                 `cbor:"6,keyasint,omitempty"`
	// Partial says that damage has kept some data out of the totals.
	Partial bool `cbor:"7,keyasint,omitempty"`
	// Stalled is why it cannot fetch its part of the present handover, if it cannot.
	Stalled    *wire.Error    `cbor:"8,keyasint,omitempty"`
	Encryption api.Encryption `cbor:"9,keyasint,omitempty"`
	// Supports is the highest level that its program supports.
	Supports ringstate.Level `cbor:"30,keyasint,omitempty"`
}

var reportMethod = rpc.Method[wire.Empty, Report]{ID: 60, Timeout: 30 * time.Second}

// Census is one node's part in a census.
type Census struct {
	ep      *rpc.Endpoint
	catalog *catalog.Catalog
	store   *local.Store
	// activity fills in what the node is doing.
	activity func(*Report)
}

// New serves the node's reports.
func New(ep *rpc.Endpoint, cat *catalog.Catalog, store *local.Store, activity func(*Report)) *Census {
	c := &Census{ep: ep, catalog: cat, store: store, activity: activity}
	rpc.Handle(ep, reportMethod, c.serveReport)
	return c
}

func (c *Census) serveReport(context.Context, rpc.Origin, *wire.Empty) (*Report, error) {
	state := c.catalog.State()
	report := &Report{Store: c.store.Incarnation(), Usage: c.store.Engine().Usage(), Supports: c.catalog.Supports()}
	c.activity(report)
	totals := map[ringstate.Group]Total{}
	for _, shelf := range c.store.Shelves() {
		err := shelf.EachDigest(func(sector ring.Sector, d local.Digest) {
			if slices.Contains(state.Holding(d.Group, sector).Old, c.ep.Self) {
				t := totals[d.Group]
				totals[d.Group] = Total{Group: d.Group, Bytes: t.Bytes + d.Bytes, Objects: t.Objects + d.Objects, Size: t.Size + d.Size}
			}
		})
		if err != nil {
			report.Partial = true
			report.Work = append(report.Work, background.Progress{Kind: background.Scrub, Counts: background.Counts{Lost: 1, Problem: err.Error()}})
		}
	}
	for _, group := range state.Groups() {
		if t, held := totals[group]; held {
			report.Totals = append(report.Totals, t)
		}
	}
	return report, nil
}

// Count is the reports of the members that answered.
type Count struct {
	State   *ringstate.State
	Reports map[ring.NodeID]*Report
}

// Take asks every member.
func (c *Census) Take(ctx context.Context) *Count {
	state := c.catalog.State()
	count := &Count{State: state, Reports: map[ring.NodeID]*Report{}}
	for _, answer := range rpc.Broadcast(ctx, c.ep, reportMethod, state.Nodes(), state.Version, &wire.Empty{}).All(ctx) {
		if answer.Err == nil {
			count.Reports[answer.From] = answer.Reply
		}
	}
	return count
}

// Sound reports whether the node answered, with the store that the ring knows.
func (c *Count) Sound(node ring.NodeID) bool {
	m := c.State.Member(node)
	return c.Reports[node] != nil && m.Intact() && m.Store == c.Reports[node].Store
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

// OneCopy is what one holder of every sector would have of each group that has any
// data. It is exact when all holders have answered and agree, and otherwise an estimate.
func (c *Count) OneCopy() map[ringstate.Group]Total {
	sound := slices.DeleteFunc(c.State.Nodes(), func(node ring.NodeID) bool { return !c.Sound(node) })
	sums := map[ringstate.Group]Total{}
	for _, node := range sound {
		for _, t := range c.Reports[node].Totals {
			sum := sums[t.Group]
			sums[t.Group] = Total{Bytes: sum.Bytes + t.Bytes, Objects: sum.Objects + t.Objects, Size: sum.Size + t.Size}
		}
	}
	// copies has how many copies of a spread's data the sound nodes hold between them.
	copies := map[ringstate.Spread]float64{}
	totals := make(map[ringstate.Group]Total, len(sums))
	for _, group := range c.State.Groups() {
		sum, held := sums[group]
		if !held {
			continue
		}
		spread := c.State.SpreadOf(group)
		if _, known := copies[spread]; !known {
			copies[spread] = c.copiesOn(sound, spread)
		}
		if copies[spread] > 0 {
			one := func(n int64) int64 { return int64(float64(n)/copies[spread] + 0.5) }
			totals[group] = Total{Group: group, Bytes: one(sum.Bytes), Objects: one(sum.Objects), Size: one(sum.Size)}
		}
	}
	return totals
}

func (c *Count) copiesOn(nodes []ring.NodeID, spread ringstate.Spread) (copies float64) {
	shares := c.State.Pool(spread.Pool).Current.Shares(spread.Placement())
	for _, node := range nodes {
		copies += shares[node]
	}
	return copies
}
