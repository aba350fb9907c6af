package transfer

import (
	"cmp"
	"context"
	"time"

	"github.com/ringstore/ringstore/internal/base/background"
	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/paxos"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/internal/replica/registers"
	"github.com/ringstore/ringstore/ring"
)

// scrubOnSchedule counts from the end of the last scrub, through restarts.
func (m *Mover) scrubOnSchedule(ctx context.Context) {
	rt, every := m.p.Endpoint.Runtime, m.p.ScrubEvery
	for every > 0 && sched.Sleep(ctx, rt, sched.Jitter(rt, min(every/10, time.Hour))) {
		last, err := m.p.Store.Number(local.Scrubbed)
		switch {
		case err != nil:
		case last == 0:
			// Without this mark the first scrub just comes a little later.
			_ = m.markScrubbed()
		case m.p.Endpoint.Time.Read().Now.Sub(time.Unix(0, int64(last))).Abs() >= every:
			m.p.Runner.Run(background.Scrub, m.scrub)
		}
	}
}

func (m *Mover) markScrubbed() error {
	return m.p.Store.SetNumber(local.Scrubbed, uint64(m.p.Endpoint.Time.Read().Now.UnixNano()))
}

// scrub reads and checks every record and piece, replaces the damaged ones from
// other holders, and has every reference vouched for again.
func (m *Mover) scrub(ctx context.Context, meter *background.Meter) error {
	for _, shelf := range m.p.Store.Shelves() {
		shelf.Recount()
	}
	err := m.eachSector(ctx, meter, func(shelf *local.Shelf, sector ring.Sector) error {
		return cmp.Or(m.readSector(ctx, shelf, sector, true, meter), m.recheck(ctx, shelf, sector, meter))
	})
	if err == nil && m.p.ScrubEngine != nil {
		meter.Fail(m.p.ScrubEngine(ctx, meter))
	}
	switch state, damage := m.p.Catalog.State(), m.p.Store.Disk().Damage(); {
	case damage != nil && state.Replaceable(m.p.Endpoint.Self):
		return wire.Errorf(wire.Unavailable, "on %s, %v; the other nodes have its data, and `ringstore status` shows how it is rebuilt", state.NameOf(m.p.Endpoint.Self), damage)
	case damage != nil:
		return wire.Errorf(wire.Damaged, "on %s, which has the only copy of some data, %v", state.NameOf(m.p.Endpoint.Self), damage)
	case err != nil:
		return err
	}
	return m.markScrubbed()
}

// cover shows that this node can read all of its share, and mends what it cannot. The
// node that asks for it, in order to give up its own store, has nothing to show.
func (m *Mover) cover(ctx context.Context, meter *background.Meter) error {
	if m.p.Catalog.Unfit() != nil && m.p.Store.Disk().Fault() == nil || m.p.Store.Disk().Damage() != nil {
		return nil
	}
	return m.eachSector(ctx, meter, func(shelf *local.Shelf, sector ring.Sector) error {
		return m.readSector(ctx, shelf, sector, false, meter)
	})
}

func (m *Mover) eachSector(ctx context.Context, meter *background.Meter, visit func(*local.Shelf, ring.Sector) error) error {
	for _, shelf := range m.p.Store.Shelves() {
		sectors, err := shelf.Sectors(func(ring.Sector, ringstate.Group) bool { return true })
		if err != nil {
			return err
		}
		meter.Add(background.Counts{Total: int64(len(sectors))})
		err = sched.Each(m.p.Endpoint.Runtime, chunksAtOnce, sectors, func(sector ring.Sector) error {
			defer meter.Add(background.Counts{Done: 1})
			return cmp.Or(ctx.Err(), visit(shelf, sector))
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// readSector reads and mends what the sector has. With shards, it also sees to it that
// the holders of each coded chunk have distinct ones.
func (m *Mover) readSector(ctx context.Context, shelf *local.Shelf, sector ring.Sector, shards bool, meter *background.Meter) error {
	checked := func(bytes int) {
		meter.Add(background.Counts{Checked: 1, Bytes: int64(bytes)})
		m.p.Pacer.Pay(ctx, bytes)
	}
	records := local.Pages(func(from local.Position) ([]local.Held, local.Position, error) {
		return shelf.RecordsIn(sector, from)
	}, func(records []local.Held) error {
		for _, held := range records {
			report, err := shelf.Report(ctx, held.Key, paxos.Vote{})
			if err == nil {
				checked(len(report.Value))
				_, err = registers.Copy{Report: report}.Record()
			}
			if wire.CodeOf(err) == wire.Unavailable {
				return err
			}
			if err != nil {
				m.repairRecord(ctx, held.Key, true, meter)
			}
		}
		return ctx.Err()
	})
	pieces := local.Pages(func(from local.Position) ([]local.Slot, local.Position, error) {
		return shelf.PiecesIn(sector, from)
	}, func(slots []local.Slot) error {
		for _, slot := range slots {
			piece, err := shelf.ReadPiece(ctx, slot)
			if piece != nil {
				checked(len(piece.Data))
			}
			if wire.CodeOf(err) == wire.Unavailable {
				return err
			}
			if err != nil {
				// The mark keeps the damage in view if it cannot be mended now.
				damage := local.Doubt{Chunk: slot.Chunk, Damaged: true}
				meter.Fail(shelf.SetDoubt(damage, true))
				m.mend(ctx, damage, meter)
			}
			if form := m.p.Catalog.State().Form(slot.Chunk.Form); shards && form != nil && form.Coded() {
				m.mend(ctx, local.Doubt{Chunk: slot.Chunk}, meter)
			}
		}
		return ctx.Err()
	})
	return cmp.Or(records, pieces)
}
