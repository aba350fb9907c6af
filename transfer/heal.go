package transfer

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/background"
	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/internal/replica/registers"
	"github.com/ringstore/ringstore/internal/upkeep/collect"
	"github.com/ringstore/ringstore/ring"
)

const (
	// compareEvery is how often a node compares digests with one other.
	compareEvery = 30 * time.Second
	// mendEvery is how often it looks for pieces that are in doubt.
	mendEvery = 5 * time.Second
)

// healInTurn finds what no note tells of, such as a write whose coordinator died.
func (m *Mover) healInTurn(ctx context.Context) {
	rt := m.p.Endpoint.Runtime
	const mendsEachCompare = uint64(compareEvery / mendEvery)
	var lastLapse uint64
	var mendNotBefore time.Time
	for turn := rt.Random(); sched.Sleep(ctx, rt, mendEvery); turn++ {
		state := m.p.Catalog.State()
		if !m.p.Catalog.Votes(state) {
			continue
		}
		if turn-lastLapse >= mendsEachCompare && m.lapsed.Swap(false) {
			lastLapse = turn
			m.p.Runner.Run(background.Heal, m.healAll)
			continue
		}
		m.p.Runner.Run(background.Heal, func(ctx context.Context, meter *background.Meter) error {
			if others := m.others(state); turn%mendsEachCompare == 0 && len(others) > 0 {
				meter.Fail(m.healFrom(ctx, pairing{state: state, taker: m.p.Endpoint.Self, donor: others[turn/mendsEachCompare%uint64(len(others))], routine: true}, meter))
			}
			if rt.Now().Before(mendNotBefore) {
				return nil
			}
			began := rt.Now()
			err := m.mendDoubts(ctx, meter)
			if counts := meter.Counts(); counts.Repaired == 0 {
				mendNotBefore = rt.Now().Add(background.Rest(rt.Now().Sub(began)))
			}
			return err
		})
	}
}

func (m *Mover) others(state *ringstate.State) []ring.NodeID {
	return slices.DeleteFunc(state.Nodes(), func(node ring.NodeID) bool { return node == m.p.Endpoint.Self || !state.Full(node) })
}

// healAll leaves this node with all that any other holder had when it began.
func (m *Mover) healAll(ctx context.Context, meter *background.Meter) error {
	state := m.p.Catalog.State()
	if !state.Full(m.p.Endpoint.Self) {
		return nil
	}
	if _, err := m.p.Catalog.AsHolder(ctx, state.Version); err != nil {
		return err
	}
	for _, donor := range m.others(state) {
		meter.Fail(m.healFrom(ctx, pairing{state: state, taker: m.p.Endpoint.Self, donor: donor}, meter))
	}
	return m.mendDoubts(ctx, meter)
}

func (m *Mover) healFrom(ctx context.Context, p pairing, meter *background.Meter) error {
	if m.p.Endpoint.Suspect(p.donor) {
		if _, err := m.p.Endpoint.Ping(ctx, p.donor); err != nil {
			return wire.Errorf(wire.Unavailable, "%s is down", p.state.NameOf(p.donor))
		}
	}
	theirs, ours, err := m.differing(ctx, p)
	if err == nil {
		err = m.healSectors(ctx, p, theirs, meter)
	}
	if err != nil {
		return err
	}
	// What only this node has may be a release that it missed.
	return sched.Each(m.p.Endpoint.Runtime, chunksAtOnce, ours, func(sector ring.Sector) (err error) {
		for _, shelf := range m.p.Store.Shelves() {
			err = cmp.Or(err, ctx.Err(), m.recheck(ctx, shelf, sector, meter))
		}
		return err
	})
}

// recheck frees the sector's confirmed references that have died since.
func (m *Mover) recheck(ctx context.Context, shelf *local.Shelf, sector ring.Sector, meter *background.Meter) error {
	return local.Pages(func(from local.Position) ([]local.Use, local.Position, error) {
		return shelf.UsesIn(sector, from)
	}, func(uses []local.Use) error {
		uses = slices.DeleteFunc(uses, func(use local.Use) bool { return !shelf.Confirmed(use.Ref) })
		return m.p.Collector.Recheck(ctx, shelf, uses, collect.Terms{Confirmed: true}, meter)
	})
}

// healSectors never copies a record, since a copy could arrive after a purge. It
// runs a Paxos round, which brings every holder to the same value.
func (m *Mover) healSectors(ctx context.Context, p pairing, sectors []ring.Sector, meter *background.Meter) error {
	meter.Add(background.Counts{Total: int64(len(sectors))})
	return m.pull(ctx, p, sectors, func(page *listReply, finished []ring.Sector) error {
		_ = sched.Each(m.p.Endpoint.Runtime, recordsAtOnce, page.Records, func(held local.Held) error {
			m.repairRecord(ctx, held.Key, false, meter)
			return nil
		})
		// A reference that only the donor has may be a release that it missed.
		wanted := sched.NewMailbox[[]local.Use](m.p.Endpoint.Runtime)
		m.p.Collector.Judge(ctx, page.Uses, collect.Terms{}, meter, func(verdict collect.Verdict, uses []local.Use) error {
			if verdict == collect.Dead {
				return m.p.Chunks.Release(ctx, local.Refs(uses), false)
			}
			if verdict == collect.Alive || verdict == collect.Busy && !p.routine {
				wanted.Send(uses)
			}
			return nil
		})
		meter.Fail(m.obtain(ctx, p.state, slices.Concat(wanted.Drain()...), meter, func(local.Use) {}))
		meter.Add(background.Counts{Done: int64(len(finished))})
		return ctx.Err()
	})
}

func (m *Mover) repairRecord(ctx context.Context, key local.Key, force bool, meter *background.Meter) {
	repaired, err := m.p.Registers.Repair(ctx, registers.Own(key.Bucket, key.Name), force)
	meter.Fail(err)
	if repaired {
		meter.Add(background.Counts{Repaired: 1})
		m.pay(ctx, meter, 0)
	}
}

func (m *Mover) mendDoubts(ctx context.Context, meter *background.Meter) error {
	unmended := sched.NewMailbox[ring.Sector](m.p.Endpoint.Runtime)
	for _, shelf := range m.p.Store.Shelves() {
		err := local.Pages(shelf.Doubts, func(doubts []local.Doubt) error {
			return sched.Each(m.p.Endpoint.Runtime, chunksAtOnce, doubts, func(doubt local.Doubt) error {
				if !m.mend(ctx, doubt, meter) && doubt.Damaged {
					unmended.Send(local.SlotOf(m.p.Catalog.State(), doubt.Chunk).Sector)
				}
				return ctx.Err()
			})
		})
		if err != nil {
			return err
		}
	}
	m.unmended.Store(new(unmended.Drain()))
	return nil
}

// mend reports whether the doubt is settled.
func (m *Mover) mend(ctx context.Context, doubt local.Doubt, meter *background.Meter) bool {
	fetched, err := m.p.Chunks.Mend(ctx, m.p.Catalog.State(), doubt)
	meter.Fail(err)
	if fetched > 0 {
		meter.Add(background.Counts{Repaired: 1})
		m.pay(ctx, meter, fetched)
	}
	return err == nil || wire.CodeOf(err) == wire.Gone
}
