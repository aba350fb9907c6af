package usage

import (
	"context"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/background"
	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/catalog"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/ring"
	"github.com/ringstore/ringstore/storage"
)

// A node whose disk is slow waits up to slowPatience for that to pass, before it reports it.
const (
	slowPatience = 2 * time.Second
	slowPoll     = 50 * time.Millisecond
)

type request struct {
	// Brief leaves the totals out. The first release gives them all the same.
	Brief bool `cbor:"1,keyasint,omitempty"`
	// Evidence asks for a Tally as well.
	Evidence *ringstate.Evidence `cbor:"2,keyasint,omitempty"`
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
	// Partial says that the totals are not all there.
	Partial bool `cbor:"7,keyasint,omitempty"`
	// Stalled is why it cannot fetch its part of the present handover, if it cannot.
	Stalled    *wire.Error    `cbor:"8,keyasint,omitempty"`
	Encryption api.Encryption `cbor:"9,keyasint,omitempty"`
	Trouble    *api.Trouble   `cbor:"10,keyasint,omitempty"`
	// Lacking is its part of the Evidence, and Damaged counts what it has been unable to mend.
	Lacking map[ring.NodeID]ringstate.SectorSet `cbor:"11,keyasint,omitempty"`
	Damaged int64                               `cbor:"12,keyasint,omitempty"`
	Tally   *Tally                              `cbor:"13,keyasint,omitempty"`
	// Supports is the highest level that its program supports.
	Supports ringstate.Level `cbor:"30,keyasint,omitempty"`
}

// Tally covers the sectors of which a node is the best holder, by the evidence.
type Tally struct {
	Totals []Total `cbor:"1,keyasint,omitempty"`
	// Short is the bytes of data in those for which another holder cannot be counted on.
	Short int64 `cbor:"2,keyasint,omitempty"`
}

var reportMethod = rpc.Method[request, Report]{ID: 60, Diskless: true, Timeout: 30 * time.Second}

// Census is one node's part in a census.
type Census struct {
	ep      *rpc.Endpoint
	catalog *catalog.Catalog
	store   *local.Store
	// activity fills in what the node is doing, and what is wrong with it.
	activity func(*Report)
}

// New serves the node's reports.
func New(ep *rpc.Endpoint, cat *catalog.Catalog, store *local.Store, activity func(*Report)) *Census {
	c := &Census{ep: ep, catalog: cat, store: store, activity: activity}
	rpc.Handle(ep, reportMethod, c.serveReport)
	return c
}

func (c *Census) serveReport(ctx context.Context, _ rpc.Origin, r *request) (*Report, error) {
	disk := c.store.Disk()
	c.store.Probe(ctx)
	for waited := time.Duration(0); disk.Slow() && disk.Fault() == nil && waited < slowPatience; waited += slowPoll {
		sched.Sleep(ctx, c.ep.Runtime, slowPoll)
	}
	report := &Report{Partial: true}
	if counted := new(Report); !disk.Slow() && disk.Await(ctx, func() { c.count(counted, r) }) {
		report = counted
	}
	report.Store, report.Supports = c.store.Incarnation(), c.catalog.Supports()
	c.activity(report)
	return report, nil
}

// count fills in what takes the disk.
func (c *Census) count(report *Report, r *request) {
	if report.Usage, report.Partial = c.store.Disk().Usage(), r.Brief; r.Brief {
		return
	}
	state, tally := c.catalog.State(), &Tally{}
	held, tallied := map[ringstate.Group]Total{}, map[ringstate.Group]Total{}
	for _, shelf := range c.store.Shelves() {
		err := shelf.EachDigest(func(sector ring.Sector, d local.Digest) {
			holders := state.Holding(d.Group, sector).Old
			if slices.Contains(holders, c.ep.Self) {
				held[d.Group] = held[d.Group].plus(d.Group, d.Bytes, d.Objects, d.Size)
			}
			if r.Evidence == nil {
				return
			}
			if best, short := bestHolder(r.Evidence, holders, sector); best == c.ep.Self {
				if tallied[d.Group] = tallied[d.Group].plus(d.Group, d.Bytes, d.Objects, d.Size); short {
					tally.Short += dataBytes(state, d.Group, d.Bytes)
				}
			}
		})
		report.Partial = report.Partial || err != nil
	}
	for _, group := range state.Groups() {
		if t, found := held[group]; found {
			report.Totals = append(report.Totals, t)
		}
		if t, found := tallied[group]; found {
			tally.Totals = append(tally.Totals, t)
		}
	}
	if r.Evidence != nil && !report.Partial {
		report.Tally = tally
	}
}

// bestHolder is the first that has all of the sector, or else the first that is not out.
// It also reports whether any holder is not whole.
func bestHolder(e *ringstate.Evidence, holders []ring.NodeID, sector ring.Sector) (best ring.NodeID, short bool) {
	at := slices.IndexFunc(holders, func(node ring.NodeID) bool { return e.Whole(node, sector) })
	if at < 0 {
		at = slices.IndexFunc(holders, func(node ring.NodeID) bool { return !slices.Contains(e.Out, node) })
	}
	if at >= 0 {
		best = holders[at]
	}
	return best, slices.ContainsFunc(holders, func(node ring.NodeID) bool { return !e.Whole(node, sector) })
}

// dataBytes is the data of which one holder has so many bytes, as clones or as shards.
func dataBytes(state *ringstate.State, group ringstate.Group, held int64) int64 {
	if form := state.Form(group.Form); form != nil && form.Coded() {
		return held * int64(form.Data)
	}
	return held
}
