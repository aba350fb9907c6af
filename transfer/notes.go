package transfer

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/background"
	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/ring"
)

const (
	// deliverEvery is how soon a note is delivered, or else made durable.
	deliverEvery = time.Second
	// redeliverAfter is the pause after a node has failed to work through notes.
	redeliverAfter = 10 * time.Second
	// notesAtOnce bounds the sectors of one delivery.
	notesAtOnce = 4096
	// fewNotes is how many sectors are sooner listed than compared.
	fewNotes = 64
)

type missedRequest struct {
	Sectors []ring.Sector `cbor:"1,keyasint"`
	// Away says that the notes have had to wait for the node.
	Away bool `cbor:"2,keyasint,omitempty"`
}

var missedMethod = rpc.Method[missedRequest, wire.Empty]{ID: 54, Timeout: 10 * slowCall}

// deliverNotes tells nodes where they have missed writes, once they can be told.
func (m *Mover) deliverNotes(ctx context.Context) {
	type delivery struct {
		node ring.NodeID
		err  error
	}
	rt := m.p.Endpoint.Runtime
	ended := sched.NewMailbox[delivery](rt)
	delivering, notBefore := map[ring.NodeID]bool{}, map[ring.NodeID]time.Time{}
	for sched.Sleep(ctx, rt, deliverEvery) {
		for _, d := range ended.Drain() {
			if delete(delivering, d.node); d.err != nil {
				notBefore[d.node] = rt.Now().Add(redeliverAfter)
			}
		}
		if m.healed.Swap(false) {
			clear(notBefore)
		}
		state := m.p.Catalog.State()
		// A note that cannot be written or struck is made up for by digests.
		for _, node := range slices.Sorted(maps.Keys(m.p.Notes.Counts())) {
			switch {
			case delivering[node]:
			case !state.Admits(node):
				sectors, _ := m.p.Notes.Read(node)
				_ = m.p.Notes.Strike(node, sectors)
			case m.p.Endpoint.Suspect(node) || !state.Member(node).Intact() || rt.Now().Before(notBefore[node]):
				_ = m.p.Notes.Save(node)
			default:
				delivering[node] = true
				rt.Go(func() { ended.Send(delivery{node, m.deliver(ctx, node)}) })
			}
		}
	}
}

func (m *Mover) deliver(ctx context.Context, node ring.NodeID) (failure error) {
	noted, away := m.p.Notes.Read(node)
	for sectors := range slices.Chunk(noted, notesAtOnce) {
		_, err := rpc.TryFor(ctx, m.p.Endpoint, missedMethod, node, m.p.Catalog.Version(), &missedRequest{Sectors: sectors, Away: away}, deliverEvery)
		if err == nil {
			err = m.p.Notes.Strike(node, sectors)
		}
		// Sectors that cannot be healed yet do not hold up the others.
		if failure = cmp.Or(err, failure); m.p.Endpoint.Suspect(node) {
			break
		}
	}
	return failure
}

// serveMissed answers once the node has worked through the sectors.
func (m *Mover) serveMissed(_ context.Context, _ rpc.Origin, request *missedRequest) (*wire.Empty, error) {
	if request.Away {
		m.lapsed.Store(true)
	}
	counts := m.p.Runner.Run(background.Heal, func(ctx context.Context, meter *background.Meter) error {
		state, err := m.p.Catalog.AsHolder(ctx, m.p.Catalog.Version())
		if err != nil {
			return err
		}
		shared := map[ring.NodeID][]ring.Sector{}
		for _, sector := range request.Sectors {
			for _, donor := range state.Sharers(m.p.Endpoint.Self, sector) {
				shared[donor] = append(shared[donor], sector)
			}
		}
		for _, donor := range slices.Sorted(maps.Keys(shared)) {
			if state.Member(donor).Intact() && !m.p.Endpoint.Suspect(donor) {
				meter.Fail(m.healNoted(ctx, pairing{state: state, taker: m.p.Endpoint.Self, donor: donor}, shared[donor], meter))
			}
		}
		return nil
	})
	if counts.Waiting > 0 {
		return nil, wire.Errorf(wire.Unavailable, "%s", counts.Problem)
	}
	return &wire.Empty{}, nil
}

// healNoted passes over the sectors that another node's notes have healed already.
func (m *Mover) healNoted(ctx context.Context, p pairing, sectors []ring.Sector, meter *background.Meter) error {
	if len(sectors) > fewNotes {
		theirs, _, err := m.differing(ctx, p)
		if err != nil {
			return err
		}
		sectors = slices.DeleteFunc(sectors, func(sector ring.Sector) bool {
			_, differs := slices.BinarySearch(theirs, sector)
			return !differs
		})
	}
	return m.healSectors(ctx, p, sectors, meter)
}
