package collect

import (
	"context"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/background"
	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/paxos"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/internal/replica/registers"
	"github.com/ringstore/ringstore/ring"
)

// sweep says which records a pass takes up, by when they were last touched.
type sweep struct {
	// A record's first live holder takes it up if it was touched before own, and
	// any holder if before any. A tombstone goes if it was touched before purge.
	own, any, purge paxos.Ballot
	patience        time.Duration
}

func (c *Collector) sweep(s sweep) background.Pass {
	return func(ctx context.Context, meter *background.Meter) error {
		now := c.Endpoint.Time.Read().Passed.UnixNano()
		for _, shelf := range c.Store.Shelves() {
			due := func(from local.Position) ([]local.Chore, local.Position, error) { return shelf.Chores(now, from) }
			err := local.Pages(due, func(chores []local.Chore) error {
				ripe := sched.NewMailbox[local.Key](c.Endpoint.Runtime)
				err := sched.Each(c.Endpoint.Runtime, objectsAtOnce, chores, func(chore local.Chore) error {
					meter.Fail(c.doChore(ctx, shelf, chore, s, meter, ripe.Send))
					return ctx.Err()
				})
				purged, failures := c.Registers.Purge(ctx, ripe.Drain())
				meter.Add(background.Counts{Purged: int64(purged)})
				for _, failure := range failures {
					meter.Fail(failure)
				}
				return err
			})
			if err != nil {
				return err
			}
		}
		return nil
	}
}

// doChore calls purge if all that is left of the record is a tombstone whose time has come.
func (c *Collector) doChore(ctx context.Context, shelf *local.Shelf, chore local.Chore, s sweep, meter *background.Meter, purge func(local.Key)) error {
	state := c.Catalog.State()
	key := local.KeyOf(state, chore.Bucket, chore.Name)
	holders := key.Holding(state).Old
	if !slices.Contains(holders, c.Endpoint.Self) {
		return nil
	}
	// If every node has restarted with its clock set back, no mark would pass it for as long.
	c.Endpoint.Clock.Observe(uint64(chore.Touched))
	first := c.Endpoint.LiveFirst(holders)[0] == c.Endpoint.Self
	if chore.Touched >= s.any && (!first || chore.Touched >= s.own && chore.Due == record.DueNow) {
		return nil
	}

	// Tombstones pile up while a node is away, and must cost little until then.
	report, err := shelf.Report(ctx, key, paxos.Vote{})
	if err != nil || report.Acceptor.Blank() {
		return err
	}
	rec, err := registers.Copy{Report: report}.Record()
	if err == nil && !rec.Purgeable() {
		rec, err = c.tend(ctx, chore, s.patience, meter)
	}
	if err != nil || !rec.Purgeable() || chore.Touched >= s.purge {
		return err
	}
	if at := slices.IndexFunc(holders, c.Endpoint.Suspect); at >= 0 {
		return waitsFor(state, holders[at])
	}
	purge(key)
	return nil
}

func waitsFor(state *ringstate.State, node ring.NodeID) error {
	return wire.Errorf(wire.Unavailable, "%s is down", state.NameOf(node))
}

// tend aborts a record's dead uploads, drops what has expired, and releases its
// garbage. It returns the record after that.
func (c *Collector) tend(ctx context.Context, chore local.Chore, patience time.Duration, meter *background.Meter) (*record.Record, error) {
	target := registers.Own(chore.Bucket, chore.Name)
	place := record.Place{Bucket: chore.Bucket, Name: chore.Name}
	rec, err := c.Prune(ctx, chore.Bucket, chore.Name)
	if err == nil {
		rec, err = c.Transactions.Tend(ctx, place, rec)
	}
	if err == nil {
		rec, err = c.checkEdges(ctx, chore.Bucket, chore.Name, rec)
	}
	if err != nil {
		return nil, err
	}
	if meter.Add(background.Counts{Quiet: int64(len(rec.Intents))}); rec.Errand != "" {
		meter.Add(background.Counts{Busy: 1})
		c.Errand(place)
	}
	uploads := make([]record.OpID, len(rec.Uploads))
	for i, upload := range rec.Uploads {
		uploads[i] = upload.ID
	}
	rec, pending, err := c.abortSilent(ctx, target, rec, uploads, patience)
	if err != nil {
		return nil, err
	}
	for _, verdict := range pending {
		if verdict == Busy {
			meter.Add(background.Counts{Busy: 1})
		} else {
			meter.Add(background.Counts{Quiet: 1})
		}
	}
	if rec.Surplus || rec.Drained() {
		meter.Add(background.Counts{Busy: 1})
		meter.Fail(c.Archive.Tend(ctx, place, rec))
	}
	garbage := len(rec.Garbage)
	if rec, err = c.finalize(ctx, chore.Bucket, chore.Name, rec); err == nil {
		meter.Add(background.Counts{Released: int64(garbage)})
	}
	return rec, err
}

// Prune drops what has expired from a record, or is beyond its bucket's history,
// and returns the record.
func (c *Collector) Prune(ctx context.Context, bucket ringstate.BucketID, name string) (*record.Record, error) {
	newer, err := c.newer(ctx, record.Place{Bucket: bucket, Name: name})
	if err != nil {
		return nil, err
	}
	var expired, ended uint64
	written, err := c.Registers.Write(ctx, registers.Own(bucket, name), registers.Change{
		Frees: true, Conditional: true,
		Apply: func(rec *record.Record, e record.Edit) error {
			if head := rec.Head(); head != nil && head.Expired(e.Passed()) {
				expired = e.Stamp
			}
			e.Newer = newer
			existed, changed := rec.Head() != nil, rec.Prune(e)
			if existed && rec.Head() == nil {
				ended = e.Stamp
			}
			return record.ChangedIf(changed)
		},
	})
	if ended != 0 && err == nil && written.Stamp == ended {
		c.Expired(record.Place{Bucket: bucket, Name: name}, ended)
	}
	if expired != 0 {
		certain := err == nil && written.Stamp == expired
		c.Feed.Publish(bucket, api.Event{Name: name, Revision: expired, Deleted: certain, Missed: !certain})
	}
	return written.Record, err
}

// newer is record.Edit's Newer, where the name is a page's and its bucket's rules count revisions.
func (c *Collector) newer(ctx context.Context, at record.Place) (int, error) {
	object, isPage := record.ObjectOfPage(at.Name)
	if b := c.Catalog.State().Bucket(at.Bucket); !isPage || b == nil || !b.CountsRevisions() {
		return 0, nil
	}
	return c.Archive.Newer(ctx, at, object)
}
