package transfer

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/background"
	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/ring"
	"github.com/ringstore/ringstore/storage"
)

// retidyAfter is the pause after tidying has failed.
const retidyAfter = 5 * time.Second

func (m *Mover) tidyOnChange(ctx context.Context) {
	changed := m.p.Catalog.Watch()
	for ctx.Err() == nil {
		wait := sched.Forever
		if m.tidyNow(ctx) != nil {
			wait = retidyAfter
		}
		changed.Wait(ctx, wait)
	}
}

func (m *Mover) tidyNow(ctx context.Context) error {
	if err := m.tidying.Lock(ctx, struct{}{}); err != nil {
		return err
	}
	defer m.tidying.Unlock(struct{}{})
	return m.tidy(ctx, m.p.Catalog.State())
}

func (m *Mover) compact(ctx context.Context, _ *background.Meter) error {
	// During a handover the lock may be held for hours, by a run that has tidied.
	if m.p.Catalog.State().Phase == ringstate.Stable {
		if err := m.tidyNow(ctx); err != nil {
			return err
		}
	}
	return cmp.Or(m.p.Cache.Clear(ctx), m.p.Store.Disk().Compact())
}

// tidy drops the data of deleted buckets and, once after each handover, all that
// this node does not hold. Nothing new can become this node's meanwhile, except
// in a bucket that the state does not know yet, because that takes a Gather.
func (m *Mover) tidy(ctx context.Context, state *ringstate.State) error {
	self := m.p.Endpoint.Self
	if state.Member(self) == nil {
		// A node that has left keeps its store, for its owner to delete.
		return nil
	}
	// After a crash the node must not go by an older version, under which it holds what it has dropped.
	if _, err := m.p.Catalog.Held(ctx); err != nil {
		return err
	}
	tidied, err := m.p.Store.Number(local.Tidied)
	if err != nil {
		return err
	}
	leftover := func(sector ring.Sector, group ringstate.Group) bool {
		holders := state.Holding(group, sector).Old
		return state.Knows(group) && (len(holders) == 0 || tidied < state.Settled && !slices.Contains(holders, self))
	}
	for _, shelf := range m.p.Store.Shelves() {
		if err := cmp.Or(m.dropAll(ctx, state, shelf, leftover), m.dropOrphans(ctx, state, shelf), m.eraseIfUncleared(ctx, state, shelf)); err != nil {
			return err
		}
	}
	if tidied >= state.Settled {
		return nil
	}
	return m.p.Store.SetNumber(local.Tidied, state.Settled)
}

// ForgetIfReplaced empties a store that comes back after the ring has moved on to
// another, such as a disk that was not mounted for a while. Tombstones may have
// been purged without it, so what it remembers could bring deleted data back.
func (m *Mover) ForgetIfReplaced(ctx context.Context) error {
	replaced := func(state *ringstate.State) bool {
		self, store := state.Member(m.p.Endpoint.Self), m.p.Store.Incarnation()
		return self != nil && self.Store != store && self.NextStore != store
	}
	if !replaced(m.p.Catalog.State()) {
		return nil
	}
	if err := m.tidying.Lock(ctx, struct{}{}); err != nil {
		return err
	}
	defer m.tidying.Unlock(struct{}{})
	state, err := m.p.Catalog.Held(ctx)
	if err != nil {
		return err
	}
	for _, shelf := range m.p.Store.Shelves() {
		if err := m.dropAll(ctx, state, shelf, func(ring.Sector, ringstate.Group) bool { return replaced(state) }); err != nil {
			return err
		}
	}
	return nil
}

func (m *Mover) dropAll(ctx context.Context, state *ringstate.State, shelf *local.Shelf, leftover func(ring.Sector, ringstate.Group) bool) error {
	sectors, err := shelf.Sectors(leftover)
	if err != nil {
		return err
	}
	return sched.Each(m.p.Endpoint.Runtime, recordsAtOnce, sectors, func(sector ring.Sector) error {
		return m.dropLeftovers(ctx, state, shelf, sector, leftover)
	})
}

func (m *Mover) dropLeftovers(ctx context.Context, state *ringstate.State, shelf *local.Shelf, sector ring.Sector, leftover func(ring.Sector, ringstate.Group) bool) error {
	records := local.Pages(func(from local.Position) ([]local.Held, local.Position, error) {
		return shelf.RecordsIn(sector, from)
	}, func(records []local.Held) error {
		records = slices.DeleteFunc(records, func(held local.Held) bool { return !leftover(sector, ringstate.Group{Bucket: held.Key.Bucket}) })
		return shelf.DropRecords(ctx, local.Keys(records), func(local.Held) bool { return true })
	})
	uses := local.Pages(func(from local.Position) ([]local.Use, local.Position, error) {
		return shelf.UsesIn(sector, from)
	}, func(uses []local.Use) error {
		uses = slices.DeleteFunc(uses, func(use local.Use) bool { return !leftover(sector, ringstate.Group{Form: use.Ref.Chunk.Form}) })
		_, err := shelf.DropRefs(ctx, state, local.Refs(uses))
		return err
	})
	return cmp.Or(records, uses)
}

// dropOrphans drops the references of deleted buckets, in forms that live on.
func (m *Mover) dropOrphans(ctx context.Context, state *ringstate.State, shelf *local.Shelf) error {
	buckets, err := shelf.ReferringBuckets()
	for _, bucket := range buckets {
		if err != nil || state.Bucket(bucket) != nil || !state.Knows(ringstate.Group{Bucket: bucket}) {
			continue
		}
		err = local.Pages(func(from local.Position) ([]record.Ref, local.Position, error) {
			return shelf.RefsOf(bucket, from)
		}, func(refs []record.Ref) error {
			_, err := shelf.DropRefs(ctx, state, refs)
			return err
		})
	}
	return err
}

// eraseIfUncleared destroys the key of a class that has moved off this node.
func (m *Mover) eraseIfUncleared(ctx context.Context, state *ringstate.State, shelf *local.Shelf) error {
	class := shelf.Class()
	if class == storage.DefaultClass || int(class) > len(state.Classes) || state.Clears(m.p.Endpoint.Self, state.Classes[class-1]) {
		return nil
	}
	// No later version may clear the node again, and send it data, meanwhile.
	if _, err := m.p.Catalog.Enter(ctx, state.Version); err != nil {
		return err
	}
	defer m.p.Catalog.Leave()
	return m.p.Store.Erase(class)
}
