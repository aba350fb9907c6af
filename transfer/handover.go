package transfer

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/ringstore/ringstore/internal/base/background"
	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/paxos"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/chunks"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/internal/replica/registers"
	"github.com/ringstore/ringstore/internal/upkeep/collect"
	"github.com/ringstore/ringstore/ring"
)

// maxValuesBytes is the size after which a reply takes no further value.
const maxValuesBytes = 1 << 20

type valuesRequest struct {
	Keys []local.Key `cbor:"1,keyasint"`
}

// valuesReply answers for as many of the first keys as fit.
type valuesReply struct {
	Reports []paxos.Report `cbor:"1,keyasint"`
}

type floorsReply struct {
	Floors map[ring.Sector]paxos.Ballot `cbor:"1,keyasint,omitempty"`
}

var (
	valuesMethod = rpc.Method[valuesRequest, valuesReply]{ID: 52, Large: true, Timeout: slowCall}
	floorsMethod = rpc.Method[wire.Empty, floorsReply]{ID: 53, Large: true, Timeout: slowCall}
)

func (m *Mover) serveValues(ctx context.Context, from rpc.Origin, request *valuesRequest) (*valuesReply, error) {
	p, err := m.asDonor(ctx, from, true)
	if err != nil {
		return nil, err
	}
	reply, size := &valuesReply{}, 0
	for _, key := range request.Keys {
		if p.state.Bucket(key.Bucket) == nil {
			// It has been deleted since it was listed.
			reply.Reports = append(reply.Reports, paxos.Report{Granted: true})
			continue
		}
		report, err := m.recordShelf(p.state, key).Report(ctx, key, paxos.Vote{})
		if wire.CodeOf(err) == wire.Damaged {
			// The taker asks again, and then finds the copy mended. If no holder has a
			// sound one, it is told so, and passes the record over.
			if _, mendErr := m.p.Registers.Repair(ctx, registers.Own(key.Bucket, key.Name), true); wire.CodeOf(mendErr) == wire.Damaged {
				report, err = &paxos.Report{}, nil
			}
		}
		if err != nil {
			return nil, err
		}
		reply.Reports = append(reply.Reports, *report)
		if size += len(report.Value); size > maxValuesBytes {
			break
		}
	}
	return reply, nil
}

func (m *Mover) serveFloors(ctx context.Context, from rpc.Origin, _ *wire.Empty) (*floorsReply, error) {
	p, err := m.asDonor(ctx, from, true)
	if err != nil {
		return nil, err
	}
	floors := m.p.Store.Floors()
	maps.DeleteFunc(floors, func(sector ring.Sector, _ paxos.Ballot) bool { return !p.state.MergesFrom(p.taker, p.donor, sector) })
	return &floorsReply{Floors: floors}, nil
}

// Gather fetches, from the present holders, all that this node is to take over
// and has nothing as new of. It succeeds once enough of those holders, each at
// a version of the state's plan, have been heard in full to meet every write quorum.
func (m *Mover) Gather(ctx context.Context, state *ringstate.State, meter *background.Meter) error {
	if err := m.tidying.Lock(ctx, struct{}{}); err != nil {
		return err
	}
	defer m.tidying.Unlock(struct{}{})
	if err := m.p.Catalog.Confirmed(ctx); err != nil {
		return err
	}
	// What is left from an earlier time as a holder may have been deleted since.
	if err := m.tidy(ctx, state); err != nil {
		return err
	}

	self := m.p.Endpoint.Self
	sources := paxos.Quorum(state.Sources(self))
	if len(sources) == 0 {
		return nil
	}
	merged := map[ring.NodeID]bool{self: m.p.Catalog.Votes(state)}
	donors := m.p.Endpoint.LiveFirst(slices.DeleteFunc(slices.Clone(sources.Nodes()), func(node ring.NodeID) bool {
		return node == self || !state.Member(node).Intact()
	}))
	enough := func() bool { return sources.Met(func(node ring.NodeID) bool { return merged[node] }) }
	g := &gathering{Mover: m, meter: meter, progress: newProgress(meter)}
	if state.Phase == ringstate.Copying {
		g.measure(ctx, state, donors)
	}
	if err := g.refit(ctx, state); err != nil {
		return err
	}
	var failure error
	for _, donor := range donors {
		if m.p.Endpoint.Suspect(donor) && enough() {
			continue
		}
		err := g.from(ctx, pairing{state: state, taker: self, donor: donor, handover: true})
		if code := wire.CodeOf(err); code == wire.StaleRing || code == wire.NoSpace {
			return err
		}
		merged[donor], failure = err == nil, cmp.Or(failure, err)
	}
	// This follows all copying, since any donor may have brought a vote that another lacks.
	for _, donor := range donors {
		if merged[donor] && state.Phase == ringstate.Joint && state.Level() >= 2 {
			err := g.heedPledges(ctx, pairing{state: state, taker: self, donor: donor, handover: true})
			merged[donor], failure = err == nil, cmp.Or(failure, err)
		}
	}
	if !enough() {
		return cmp.Or(failure, wire.Errorf(wire.Unavailable, "too few of the present holders are left to fetch from: see `ringstore recover`"))
	}
	return nil
}

// gathering is one run of Gather.
type gathering struct {
	*Mover
	meter    *background.Meter
	progress *progress
}

// measure finds out how much there is to do, and how much is done, so that the time left can be told.
func (g *gathering) measure(ctx context.Context, state *ringstate.State, donors []ring.NodeID) {
	self := g.p.Endpoint.Self
	for _, donor := range donors {
		if !g.p.Endpoint.Suspect(donor) {
			// A donor that fails here is found out when it is asked in earnest.
			sectors, _, _ := g.differing(ctx, pairing{state: state, taker: self, donor: donor, handover: true})
			g.progress.expect(sectors)
		}
	}
	for _, shelf := range g.p.Store.Shelves() {
		// So is a store that cannot be read.
		copied, _ := shelf.Sectors(func(sector ring.Sector, group ringstate.Group) bool { return state.Holding(group, sector).Merges(self) })
		g.progress.credit(copied)
	}
}

// refit goes over the shards that this node had before the present plan, which are all
// in doubt. The other holders' may have changed since these were chosen. A code that is
// losing too many holders needs every shard looked at.
func (g *gathering) refit(ctx context.Context, state *ringstate.State) error {
	refit := func(chunk record.Chunk) error {
		var fetched int
		err := g.p.Catalog.WithinPlan(state, func(latest *ringstate.State) (err error) {
			fetched, err = g.p.Chunks.Refit(ctx, latest, chunk)
			return err
		})
		if chunks.Unrecoverable(err) {
			g.meter.Fail(err)
			return nil
		}
		if fetched > 0 {
			g.pay(ctx, g.meter, fetched)
		}
		return err
	}
	rt := g.p.Endpoint.Runtime
	for _, shelf := range g.p.Store.Shelves() {
		sectors, err := shelf.Sectors(func(sector ring.Sector, group ringstate.Group) bool {
			form, h := state.Form(group.Form), state.Holding(group, sector)
			return form != nil && form.Coded() && len(h.New) < min(len(h.Old), form.Threshold)
		})
		for _, sector := range sectors {
			if err == nil {
				err = local.Pages(func(from local.Position) ([]local.Slot, local.Position, error) {
					return shelf.PiecesIn(sector, from)
				}, func(slots []local.Slot) error {
					return sched.Each(rt, chunksAtOnce, slots, func(slot local.Slot) error { return refit(slot.Chunk) })
				})
			}
		}
		if err == nil {
			err = local.Pages(shelf.Doubts, func(doubts []local.Doubt) error {
				return sched.Each(rt, chunksAtOnce, doubts, func(doubt local.Doubt) error { return refit(doubt.Chunk) })
			})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (g *gathering) from(ctx context.Context, p pairing) error {
	sectors, _, err := g.differing(ctx, p)
	if err != nil {
		return err
	}
	g.progress.expect(sectors)
	// One chunk that is out of reach does not keep the rest from being copied.
	var unreached error
	err = g.pull(ctx, p, sectors, func(page *listReply, finished []ring.Sector) error {
		if err := g.mergeRecords(ctx, p, page.Records); err != nil {
			return err
		}
		sectorOf := func(use local.Use) ring.Sector { return local.SlotOf(p.state, use.Ref.Chunk).Sector }
		for _, use := range page.Uses {
			g.progress.await(sectorOf(use), 1)
		}
		g.progress.listed(finished)
		err := g.obtain(ctx, p.state, page.Uses, g.meter, func(use local.Use) { g.progress.await(sectorOf(use), -1) })
		if wire.CodeOf(err) == wire.Unavailable {
			unreached, err = err, ctx.Err()
		}
		return err
	})
	if err = cmp.Or(err, unreached); err != nil {
		return err
	}
	reply, err := ask(ctx, g.Mover, floorsMethod, p, &wire.Empty{})
	if err != nil {
		return err
	}
	return g.p.Store.RaiseFloors(ctx, reply.Floors)
}

func (g *gathering) mergeRecords(ctx context.Context, p pairing, records []local.Held) error {
	keys := local.Keys(records)
	group := sched.NewGroup(g.p.Endpoint.Runtime, recordsAtOnce)
	for len(keys) > 0 {
		reply, err := ask(ctx, g.Mover, valuesMethod, p, &valuesRequest{Keys: keys[:min(len(keys), 4*recordsAtOnce)]})
		if err == nil && (len(reply.Reports) == 0 || len(reply.Reports) > len(keys)) {
			err = wire.Errorf(wire.Invalid, "%d values came for %d keys", len(reply.Reports), len(keys))
		}
		for i := 0; err == nil && i < len(reply.Reports); i++ {
			key, report := keys[i], reply.Reports[i]
			err = group.Go(func() error { return g.mergeRecord(ctx, p.state, key, report) })
		}
		if err != nil {
			return cmp.Or(group.Wait(), err)
		}
		keys = keys[len(reply.Reports):]
	}
	return group.Wait()
}

func (g *gathering) mergeRecord(ctx context.Context, state *ringstate.State, key local.Key, theirs paxos.Report) error {
	if !theirs.Granted {
		g.meter.Fail(wire.Errorf(wire.Damaged, "every copy of the record of %q is damaged", key.Name))
		return nil
	}
	err := g.decide(ctx, state, key, func(mine paxos.Acceptor, bounds paxos.Bounds) local.Step {
		next, takeValue := mine.Merge(theirs.Acceptor)
		if !takeValue {
			return local.Step{Next: next, Granted: true}
		}
		// A holder that stays may have made pledges of its own.
		if !key.Holding(state).Newcomer(g.p.Endpoint.Self) {
			next = next.Heed(mine, bounds.Pledged)
		}
		return local.Step{Next: next, Granted: true, Value: theirs.Value}
	})
	g.pay(ctx, g.meter, len(theirs.Value))
	return err
}

// decide changes this node's copy of a record within the state's plan, unless its bucket has gone.
func (g *gathering) decide(ctx context.Context, state *ringstate.State, key local.Key, step func(paxos.Acceptor, paxos.Bounds) local.Step) error {
	state, err := g.p.Catalog.EnterPlan(ctx, state)
	if err != nil {
		return err
	}
	defer g.p.Catalog.Leave()
	if state.Bucket(key.Bucket) != nil {
		_, err = g.recordShelf(state, key).Decide(ctx, key, false, paxos.Vote{}, step)
	}
	return err
}

// obtain fetches references with their pieces. A chunk that every holder has
// answered for, and that still cannot be had, is passed over: waiting for it
// would save nothing. It calls settled for each that needs no further try.
func (m *Mover) obtain(ctx context.Context, state *ringstate.State, uses []local.Use, meter *background.Meter, settled func(local.Use)) error {
	missing := sched.NewMailbox[local.Use](m.p.Endpoint.Runtime)
	err := sched.Each(m.p.Endpoint.Runtime, chunksAtOnce, uses, func(use local.Use) error {
		leave, err := m.fetching.Enter(ctx)
		if err != nil {
			return err
		}
		var fetched int
		err = m.p.Catalog.WithinPlan(state, func(latest *ringstate.State) (err error) {
			fetched, err = m.p.Chunks.Obtain(ctx, latest, use)
			return err
		})
		if leave(fetched > 0); err == nil || chunks.Unrecoverable(err) {
			settled(use)
		}
		if chunks.Unrecoverable(err) {
			missing.Send(use)
			return nil
		}
		if err == nil {
			meter.Add(background.Counts{Repaired: 1})
			m.pay(ctx, meter, fetched)
		}
		return err
	})
	// Mostly such a chunk has just been released. Its record tells.
	m.p.Collector.Judge(ctx, missing.Drain(), collect.Terms{}, meter, func(verdict collect.Verdict, uses []local.Use) error {
		if verdict != collect.Alive {
			return nil
		}
		return wire.Errorf(wire.Damaged, "too little is left of a chunk of %q: delete or replace the object", uses[0].Name)
	})
	return err
}
