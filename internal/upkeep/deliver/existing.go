package deliver

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/replica/local"
)

const namesAtOnce = 512

// rescanBackoff spaces the scans while some objects have yet to be queued.
var rescanBackoff = sched.Backoff{First: 250 * time.Millisecond, Max: time.Minute}

// scope is what a scan holds for: one setting of replication, and one placement of the records.
type scope struct{ since, settled uint64 }

func scopeOf(state *ringstate.State, b *ringstate.Bucket) scope {
	return scope{b.Settings.Replication.Since, state.Settled}
}

// queueExisting queues the objects that were there before their bucket was replicated. A write
// under the settings queues its own object. Each holder scans until it has none that is not
// queued, so no object depends on one node, and nothing needs to be remembered through a restart.
func (d *Deliverer) queueExisting(ctx context.Context) {
	rt, changed := d.Endpoint.Runtime, d.Catalog.Watch()
	begun := map[ringstate.BucketID]scope{}
	for scans := 0; ctx.Err() == nil; {
		state, began, patience := d.Catalog.State(), rt.Now(), sched.Forever
		for _, b := range state.Buckets {
			if b.Settings.Replication == nil || d.isQueued(state, b) {
				continue
			}
			// At first each node queues only its own share, so that they do not all write every record.
			now := scopeOf(state, b)
			again := begun[b.ID] == now
			if begun[b.ID] = now; !again {
				scans = 0
			}
			if !d.scan(ctx, state, b, again) {
				patience = max(rescanBackoff.Pause(scans), min(rt.Now().Sub(began), rescanBackoff.Max))
				continue
			}
			delete(begun, b.ID)
			d.mu.Lock()
			maps.DeleteFunc(d.queued, func(id ringstate.BucketID, _ scope) bool { return state.Bucket(id) == nil })
			d.queued[b.ID] = now
			d.mu.Unlock()
		}
		scans++
		changed.Wait(ctx, patience)
	}
}

func (d *Deliverer) isQueued(state *ringstate.State, b *ringstate.Bucket) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.queued[b.ID] == scopeOf(state, b)
}

// scan reports whether it has left no object out.
func (d *Deliverer) scan(ctx context.Context, state *ringstate.State, b *ringstate.Bucket, all bool) (whole bool) {
	to := b.Settings.Replication
	whole = d.Catalog.Unfit() == nil
	for from, more := "", whole; more && from < record.Hidden; {
		var names []local.Named
		var err error
		if names, more, err = d.Store.Shelf(b.Class).Names(b.ID, "", from, namesAtOnce); err != nil || len(names) == 0 {
			return whole && err == nil
		}
		from = names[len(names)-1].Name + "\x00"
		names = slices.DeleteFunc(names, func(n local.Named) bool {
			s, err := record.DecodeSummary(n.Summary)
			if n.Name >= record.Hidden || to.RuleFor(n.Name) == nil || err == nil && (s.Mirror >= to.Since || s.Versions == 0) {
				return true
			}
			place := slices.Index(d.Endpoint.LiveFirst(state.RecordHolding(b, n.Name).Old), d.Endpoint.Self)
			whole = whole && (place <= 0 || all)
			return place < 0 || place > 0 && !all
		})
		err = sched.Each(d.Endpoint.Runtime, jobsAtOnce, names, func(n local.Named) error {
			return d.align(ctx, record.Place{Bucket: b.ID, Name: n.Name})
		})
		if latest := d.Catalog.State().Bucket(b.ID); ctx.Err() != nil || latest == nil || latest.Settings.Replication == nil || latest.Settings.Replication.Since != to.Since {
			return false
		}
		whole = whole && err == nil
	}
	return whole
}
