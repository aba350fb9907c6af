package transfer

import (
	"context"
	"slices"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/paxos"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/ring"
)

type pledgedReply struct {
	Highest paxos.Ballot `cbor:"1,keyasint,omitempty"`
}

// pledgedMethod is of level 2.
var pledgedMethod = rpc.Method[wire.Empty, pledgedReply]{ID: 55}

func (m *Mover) servePledged(ctx context.Context, from rpc.Origin, _ *wire.Empty) (*pledgedReply, error) {
	if _, err := m.asDonor(ctx, from, true); err != nil {
		return nil, err
	}
	return &pledgedReply{Highest: m.p.Store.HighestPledge()}, nil
}

// heedPledges takes over the promises that the donor has made in memory, and may no longer
// know singly. A holder that has not been heard may have voted on the strength of one. So this
// node refuses every lower ballot, and a vote that the donor lacks proves nothing here.
func (g *gathering) heedPledges(ctx context.Context, p pairing) error {
	pledged, err := ask(ctx, g.Mover, pledgedMethod, p, &wire.Empty{})
	if err != nil || pledged.Highest == 0 {
		return err
	}
	if err := g.p.Store.PromiseAll(ctx, pledged.Highest); err != nil {
		return err
	}
	_, differing, err := g.differing(ctx, p)
	if err != nil {
		return err
	}
	for sectors := range slices.Chunk(differing, sectorsAtOnce) {
		theirs := map[local.Key]paxos.Acceptor{}
		err := g.list(ctx, p, sectors, func(page *listReply, _ []ring.Sector) error {
			for _, held := range page.Records {
				theirs[held.Key] = held.Acceptor
			}
			return nil
		})
		if err != nil {
			return err
		}
		err = sched.Each(g.p.Endpoint.Runtime, recordsAtOnce, sectors, func(sector ring.Sector) error {
			return g.heedIn(ctx, p, sector, theirs, pledged.Highest)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (g *gathering) heedIn(ctx context.Context, p pairing, sector ring.Sector, theirs map[local.Key]paxos.Acceptor, pledged paxos.Ballot) error {
	// Buckets may have been added since the plan began.
	began := p.state
	p.state = g.p.Catalog.State()
	for _, shelf := range g.p.Store.Shelves() {
		err := local.Pages(func(from local.Position) ([]local.Held, local.Position, error) {
			return shelf.RecordsIn(sector, from)
		}, func(records []local.Held) error {
			records = slices.DeleteFunc(records, func(mine local.Held) bool {
				return !p.covers(sector, ringstate.Group{Bucket: mine.Key.Bucket}) || mine.Acceptor.Heed(theirs[mine.Key], pledged) == mine.Acceptor
			})
			return sched.Each(g.p.Endpoint.Runtime, chunksAtOnce, local.Keys(records), func(key local.Key) error {
				return g.decide(ctx, began, key, func(mine paxos.Acceptor, _ paxos.Bounds) local.Step {
					return local.Step{Next: mine.Heed(theirs[key], pledged), Granted: true}
				})
			})
		})
		if err != nil {
			return err
		}
	}
	return nil
}
