package deliver

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/background"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/ring"
)

// cheapCount is how long a count of a feed's debts may take, and still be made anew for each question.
const cheapCount = 20 * time.Millisecond

var lagMethod = rpc.Method[wire.Empty, []share]{ID: 163, Large: true}

// share is one node's part of a feed's lag.
type share struct {
	Feed local.Feed `cbor:"1,keyasint"`
	Lag  api.Lag    `cbor:"2,keyasint"`
	// Others counts what the node has pending that another holder should be counting.
	Others int64 `cbor:"3,keyasint,omitempty"`
}

// count is what a node's index has for a feed.
type count struct {
	own, others, bytes, oldest int64
	// until is when it should be made anew.
	until time.Time
}

// feedsOf lists those that a bucket's settings ask for.
func feedsOf(b *ringstate.Bucket) (feeds []local.Feed) {
	if b.Settings.Replication != nil {
		feeds = append(feeds, local.Feed{Bucket: b.ID})
	}
	for _, webhook := range b.Settings.Webhooks() {
		feeds = append(feeds, local.Feed{Bucket: b.ID, Webhook: webhook})
	}
	return feeds
}

func (d *Deliverer) count(state *ringstate.State, b *ringstate.Bucket, id local.Feed) (c count, err error) {
	began := d.Endpoint.Runtime.Now()
	fetch := func(from local.Position) ([]local.Owed, local.Position, error) {
		return d.Store.Shelf(b.Class).Backlog(id, from)
	}
	err = local.Pages(fetch, func(owed []local.Owed) error {
		for _, o := range owed {
			place := slices.Index(d.Endpoint.LiveFirst(state.RecordHolding(b, o.Name).Old), d.Endpoint.Self)
			if place < 0 || o.Count == 0 {
				continue
			}
			if c.oldest = cmp.Or(c.oldest, o.Since); place == 0 {
				c.own, c.bytes = c.own+o.Count, c.bytes+o.Bytes
			} else {
				c.others += o.Count
			}
		}
		return nil
	})
	if took := d.Endpoint.Runtime.Now().Sub(began); err == nil && took > cheapCount && c.oldest != 0 {
		c.until = began.Add(background.Rest(took))
	}
	return c, err
}

func (d *Deliverer) shareOf(state *ringstate.State, b *ringstate.Bucket, id local.Feed) share {
	// This comes first, so that an object which is being queued is in one or the other.
	scanning := id.Webhook == "" && !d.isQueued(state, b)
	d.mu.Lock()
	f := cmp.Or(d.feeds[id], &feed{})
	c, lag := f.counted, api.Lag{Sent: f.sent, Dropped: f.dropped, Problem: f.problem, Partial: scanning}
	d.mu.Unlock()
	if !d.Endpoint.Runtime.Now().Before(c.until) {
		var err error
		c, err = d.count(state, b, id)
		lag.Partial = lag.Partial || err != nil
		d.mu.Lock()
		f.counted = c
		d.mu.Unlock()
	}
	if lag.Pending, lag.Bytes = c.own, c.bytes; c.oldest != 0 {
		lag.Oldest = time.Duration(max(d.now()-c.oldest, 1))
	} else {
		lag.Problem = ""
	}
	return share{Feed: id, Lag: lag, Others: c.others}
}

func (d *Deliverer) shares() (shares []share) {
	state := d.Catalog.State()
	for _, b := range state.Buckets {
		for _, id := range feedsOf(b) {
			shares = append(shares, d.shareOf(state, b, id))
		}
	}
	return shares
}

func (d *Deliverer) serveLag(context.Context, rpc.Origin, *wire.Empty) (*[]share, error) {
	if err := d.Catalog.Unfit(); err != nil {
		return nil, err
	}
	return new(d.shares()), nil
}

// Totals adds up this node's shares of all buckets.
func (d *Deliverer) Totals() (replication, events api.Lag) {
	for _, s := range d.shares() {
		if s.Feed.Webhook == "" {
			replication.Add(s.Lag)
		} else {
			events.Add(s.Lag)
		}
	}
	return replication, events
}

// Status asks the members how far each feed is behind. It calls none caught up while any holder
// has something pending, or too few have answered to tell.
func (d *Deliverer) Status(ctx context.Context) (feeds []api.FeedStatus) {
	state := d.Catalog.State()
	if !slices.ContainsFunc(state.Buckets, func(b *ringstate.Bucket) bool { return len(feedsOf(b)) > 0 }) {
		return nil
	}
	heard, totals := map[ring.NodeID]bool{}, map[local.Feed]share{}
	for _, answer := range rpc.Broadcast(ctx, d.Endpoint, lagMethod, state.Nodes(), state.Version, &wire.Empty{}).All(ctx) {
		if heard[answer.From] = answer.Err == nil; answer.Err != nil {
			continue
		}
		for _, s := range *answer.Reply {
			total := totals[s.Feed]
			total.Lag.Add(s.Lag)
			total.Others = max(total.Others, s.Others)
			totals[s.Feed] = total
		}
	}
	for _, b := range state.Buckets {
		for _, id := range feedsOf(b) {
			status := api.FeedStatus{Bucket: b.Name, Target: id.Webhook, Lag: totals[id].Lag}
			if to := b.Settings.Replication; id.Webhook == "" {
				status.Target, status.Replica = to.Target, to.Bucket
			}
			status.Pending = max(status.Pending, totals[id].Others)
			status.Partial = status.Partial || !state.Coverage(b).Met(func(node ring.NodeID) bool { return heard[node] })
			feeds = append(feeds, status)
		}
	}
	return feeds
}
