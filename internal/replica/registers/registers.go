// Package registers keeps each record as a linearizable register: a Paxos
// acceptor on each of its holders, and a proposer on whichever node is asked.
//
// A read that finds a quorum in agreement takes one round trip and writes nothing. A write
// takes one round trip if it is made by one of up to three holders, or if it is a create that
// every holder answers, and otherwise two. docs/protocols.md argues each short cut.
package registers

import (
	"context"
	"sync/atomic"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/catalog"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/ring"
)

// Registers is one node's acceptors and proposers.
type Registers struct {
	ep      *rpc.Endpoint
	catalog *catalog.Catalog
	store   *local.Store
	missed  func(ring.NodeID, ring.Sector)
	// proposing keeps this node's own writers to a key from outbidding each other.
	proposing *sched.Locks[local.Key]
	running   running
	mending   atomic.Bool
}

// New serves the node's records. It calls missed, which must not wait, for each
// holder that it finds to be behind.
func New(ep *rpc.Endpoint, cat *catalog.Catalog, store *local.Store, missed func(ring.NodeID, ring.Sector)) *Registers {
	r := &Registers{ep: ep, catalog: cat, store: store, missed: missed, proposing: sched.NewLocks[local.Key](ep.Runtime)}
	rpc.Handle(ep, queryMethod, r.serveQuery)
	rpc.Handle(ep, prepareMethod, r.servePrepare)
	rpc.Handle(ep, acceptMethod, r.serveAccept)
	rpc.Handle(ep, namesMethod, r.serveNames)
	rpc.Handle(ep, purgeMethod, r.servePurge)
	rpc.Handle(ep, confirmPageMethod, r.serveConfirmPage)
	rpc.Handle(ep, purgePageMethod, r.servePurgePage)
	// Ballots below this are refused here, and frames carry the clock to the other proposers.
	ep.Clock.Observe(uint64(store.HighestPledge()))
	return r
}

// damaged replaces this node's copy of a record, in the background.
func (r *Registers) damaged(key local.Key) {
	if r.mending.CompareAndSwap(false, true) {
		r.ep.Runtime.Go(func() {
			defer r.mending.Store(false)
			// If this fails, the next read or scrub tries again.
			_, _ = r.Repair(r.ep.Life(), Own(key.Bucket, key.Name), true)
		})
	}
}

// Target names a record. Its bucket is looked up, and the caller's rights are
// checked, again under every ring version that an operation runs in.
type Target struct {
	Bucket func(*ringstate.State) (*ringstate.Bucket, error)
	Name   string
}

// Own is the target for the ring's own work.
func Own(bucket ringstate.BucketID, name string) Target {
	return Target{Name: name, Bucket: func(state *ringstate.State) (*ringstate.Bucket, error) {
		if b := state.Bucket(bucket); b != nil {
			return b, nil
		}
		return nil, wire.Errorf(wire.NoBucket, "the bucket has been deleted")
	}}
}

// place is a target under one ring version.
type place struct {
	state   *ringstate.State
	bucket  *ringstate.Bucket
	key     local.Key
	holding ringstate.Holding
}

func (t Target) place(state *ringstate.State) (place, error) {
	bucket, err := t.Bucket(state)
	if err != nil {
		return place{}, err
	}
	key := local.KeyOf(state, bucket.ID, t.Name)
	return place{state: state, bucket: bucket, key: key, holding: key.Holding(state)}, nil
}

// persist runs attempts on the target until one is not overtaken.
func (r *Registers) persist(ctx context.Context, t Target, attempt func(place) error) error {
	return r.catalog.Persist(ctx, func(state *ringstate.State) error {
		at, err := t.place(state)
		if err != nil {
			return err
		}
		return attempt(at)
	})
}
