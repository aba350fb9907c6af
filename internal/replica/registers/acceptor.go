package registers

import (
	"context"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/paxos"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/local"
)

type queryRequest struct {
	Key local.Key `cbor:"1,keyasint"`
	// Has is the vote whose value the asker has, and need not be sent.
	Has paxos.Vote `cbor:"2,keyasint"`
	// Purging has a holder refuse if the purge would overtake a write that it is making.
	Purging bool `cbor:"3,keyasint,omitempty"`
	// Stale asks for the copy even of a store that may be an old image.
	Stale bool `cbor:"4,keyasint,omitempty"`
}

// need is what a write asks of a store that is nearly full.
type need uint8

const (
	// grows is a client's new data.
	grows need = iota
	// repeats is a value that other holders have already.
	repeats
	// frees is a delete, or a step toward freeing space.
	frees
)

func (r *Registers) checkRoom(n need, value []byte) error {
	if n != grows || len(value) == 0 {
		return nil
	}
	return r.store.CheckRoom()
}

// prepareRequest asks for a promise. With Fast set it also offers its data as
// the first value, to an acceptor that is blank and whose floor is at most Floor.
type prepareRequest struct {
	Key    local.Key    `cbor:"1,keyasint"`
	Has    paxos.Vote   `cbor:"2,keyasint"`
	Ballot paxos.Ballot `cbor:"3,keyasint"`
	Fast   uint64       `cbor:"4,keyasint,omitempty"`
	Floor  paxos.Ballot `cbor:"5,keyasint,omitempty"`
	Need   need         `cbor:"6,keyasint,omitempty"`
	wire.Bulk
}

type acceptRequest struct {
	Key    local.Key    `cbor:"1,keyasint"`
	Ballot paxos.Ballot `cbor:"2,keyasint"`
	Need   need         `cbor:"3,keyasint,omitempty"`
	// Base, from level 2 on, says that only the proposer has promised the ballot, and what it had then.
	Base *paxos.Base `cbor:"4,keyasint,omitempty"`
	wire.Bulk
}

var (
	queryMethod   = rpc.Method[queryRequest, paxos.Report]{ID: 20}
	prepareMethod = rpc.Method[prepareRequest, paxos.Report]{ID: 21}
	acceptMethod  = rpc.Method[acceptRequest, paxos.Report]{ID: 22}
)

// asHolder runs work on the record's shelf, with the node held at the version.
func (r *Registers) asHolder(ctx context.Context, version uint64, key local.Key, work func(*local.Shelf) (*paxos.Report, error)) (*paxos.Report, error) {
	if err := r.confirmed(ctx, key.Bucket); err != nil {
		return nil, err
	}
	return r.enter(ctx, version, key, work)
}

// confirmed lets a store serve its only copies at once, since no other could be newer.
func (r *Registers) confirmed(ctx context.Context, id ringstate.BucketID) error {
	if b := r.catalog.State().Bucket(id); b != nil && max(b.Records.Holders, b.NextRecords.Holders) == 1 {
		return nil
	}
	return r.catalog.Confirmed(ctx)
}

func (r *Registers) enter(ctx context.Context, version uint64, key local.Key, work func(*local.Shelf) (*paxos.Report, error)) (*paxos.Report, error) {
	state, err := r.catalog.EnterAsHolder(ctx, version)
	if err != nil {
		return nil, err
	}
	defer r.catalog.Leave()
	shelf, err := r.shelf(state, key)
	if err != nil {
		return nil, err
	}
	return work(shelf)
}

func (r *Registers) shelf(state *ringstate.State, key local.Key) (*local.Shelf, error) {
	if int(key.Sector) >= state.Layout().Sectors() || !key.Holding(state).Serves(r.ep.Self) {
		return nil, wire.Errorf(wire.Invalid, "%s does not hold the record of %q", state.NameOf(r.ep.Self), key.Name)
	}
	return r.store.Shelf(state.Bucket(key.Bucket).Class), nil
}

func (r *Registers) serveQuery(ctx context.Context, from rpc.Origin, q *queryRequest) (*paxos.Report, error) {
	as := r.asHolder
	if q.Stale {
		as = r.enter
	}
	return as(ctx, from.Ring, q.Key, func(shelf *local.Shelf) (*paxos.Report, error) {
		report, err := shelf.Report(ctx, q.Key, q.Has)
		if err == nil && q.Purging && r.running.under(q.Key.Sector, report.Acceptor.Promised) {
			return nil, errWriting
		}
		return report, err
	})
}

func (r *Registers) servePrepare(ctx context.Context, from rpc.Origin, p *prepareRequest) (*paxos.Report, error) {
	if err := r.checkRoom(p.Need, p.Data); err != nil {
		return nil, err
	}
	return r.asHolder(ctx, from.Ring, p.Key, func(shelf *local.Shelf) (*paxos.Report, error) {
		return shelf.Decide(ctx, p.Key, true, p.Has, p.step)
	})
}

func (p *prepareRequest) step(a paxos.Acceptor, bounds paxos.Bounds) local.Step {
	if bounds.Floor <= p.Floor {
		if next, granted := a.Create(paxos.Vote{Ballot: p.Ballot, Fast: p.Fast}, bounds); granted {
			return local.Step{Next: next, Granted: true, Value: p.Data, Frees: p.Need == frees}
		}
	}
	next, granted := a.Prepare(p.Ballot, bounds)
	return local.Step{Next: next, Granted: granted, Frees: p.Need == frees}
}

func (a *acceptRequest) step(old paxos.Acceptor, bounds paxos.Bounds) local.Step {
	next, granted := old.Accept(a.Ballot, bounds)
	if a.Base != nil {
		next, granted = old.Second(a.Ballot, *a.Base, bounds)
	}
	return local.Step{Next: next, Granted: granted, Value: a.Data, Frees: a.Need == frees}
}

func (r *Registers) serveAccept(ctx context.Context, from rpc.Origin, a *acceptRequest) (*paxos.Report, error) {
	if len(a.Data) == 0 {
		return nil, wire.Errorf(wire.Invalid, "an accept has no value")
	}
	if err := r.checkRoom(a.Need, a.Data); err != nil {
		return nil, err
	}
	return r.asHolder(ctx, from.Ring, a.Key, func(shelf *local.Shelf) (*paxos.Report, error) {
		return shelf.Decide(ctx, a.Key, false, paxos.Vote{}, a.step)
	})
}
