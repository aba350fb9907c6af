package deliver

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/ring"
)

// pass is one walk over a feed's debts.
type pass struct {
	*feed
	began time.Time
	// scanning is the time that went into reading the index.
	scanning time.Duration
	found    bool
	// cutShort says that retries have been left to the next pass.
	cutShort bool
	// stuck has what other nodes have said of themselves.
	stuck map[ring.NodeID]bool
}

// due lists those of a page of debts that this node should work on now.
func (p *pass) due(ctx context.Context, bucket *ringstate.Bucket, from local.Position) ([]local.Owed, local.Position, error) {
	state, began, now := p.Catalog.State(), p.Endpoint.Runtime.Now(), p.now()
	if err := p.Catalog.Unfit(); err != nil {
		return nil, nil, err
	}
	owed, next, err := p.Store.Shelf(bucket.Class).Backlog(p.Feed, from)
	p.found, p.scanning = p.found || len(owed) > 0, p.scanning+p.Endpoint.Runtime.Now().Sub(began)
	return slices.DeleteFunc(owed, func(o local.Owed) bool {
		if postponed(o.After, now, o.Count > 0) {
			return true
		}
		holders := p.Endpoint.LiveFirst(state.RecordHolding(bucket, o.Name).Old)
		place := slices.Index(holders, p.Endpoint.Self)
		if place <= 0 {
			return place < 0
		}
		return time.Duration(now-o.Since).Abs() < helpAfter || slices.ContainsFunc(holders[:place], func(node ring.NodeID) bool { return !p.isStuck(ctx, node) })
	}), next, err
}

// postponed disregards a time that is further off than any node sets one, since the clock has gone back.
func postponed(after, now int64, pending bool) bool {
	longest := recheckBackoff.Max
	if pending {
		longest = objectBackoff.Max
	}
	return after > now && after <= now+int64(longest)
}

func (p *pass) isStuck(ctx context.Context, node ring.NodeID) bool {
	stuck, known := p.stuck[node]
	if !known {
		reply, err := rpc.Try(ctx, p.Endpoint, stuckMethod, node, p.Catalog.Version(), &p.Feed)
		if stuck = err != nil || *reply; p.stuck == nil {
			p.stuck = map[ring.NodeID]bool{}
		}
		p.stuck[node] = stuck
	}
	return stuck
}

func (d *Deliverer) serveStuck(_ context.Context, _ rpc.Origin, id *local.Feed) (*bool, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	f := d.feeds[*id]
	return new(f != nil && f.outages+f.refusals >= stuckAfter), nil
}

var errLongPass = errors.New("the pass has taken too long")

func (p *pass) startAll(ctx context.Context, due []local.Owed) error {
	for _, o := range due {
		if p.Endpoint.Runtime.Now().Sub(p.began) > longestPass {
			return errLongPass
		}
		if !p.takesTurn(o) {
			continue
		}
		for !p.start(ctx, o.Name) && ctx.Err() == nil {
			// Another feed's job gives no signal when it ends.
			p.ended.Wait(ctx, outageBackoff.First)
		}
	}
	return ctx.Err()
}

// takesTurn reports whether the pass works on a debt that is due.
func (p *pass) takesTurn(o local.Owed) bool {
	if o.After == 0 || o.Webhook != "" && time.Duration(p.now()-o.Since) > EventLife {
		return true
	}
	if last := p.retried; last != nil && cmp.Or(cmp.Compare(o.Since, last.Since), cmp.Compare(o.Name, last.Name)) <= 0 {
		return false
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.cutShort = p.refusedInPass >= refusalsInPass; !p.cutShort {
		p.retried = &o
	}
	return !p.cutShort
}
