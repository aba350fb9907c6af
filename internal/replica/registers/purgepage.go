package registers

import (
	"context"
	"maps"
	"slices"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/paxos"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/ring"
)

// maxPurged bounds the tombstones of one message, which a holder drops in one batch.
const maxPurged = 256

// tombstones are records with the state that every holder should have of them.
type tombstones struct {
	List []local.Held `cbor:"1,keyasint"`
}

// objections are the tombstones that a holder does not have in that state, or that a write needs.
type objections struct {
	Keys []local.Key `cbor:"1,keyasint,omitempty"`
}

// These are of level 2.
var (
	confirmPageMethod = rpc.Method[tombstones, objections]{ID: 25, Large: true}
	purgePageMethod   = rpc.Method[tombstones, wire.Empty]{ID: 26, Large: true}
)

// Purge forgets those of this node's records that say nothing any more, which takes every
// holder. It counts them, and has an error for each that it could not decide on.
func (r *Registers) Purge(ctx context.Context, keys []local.Key) (purged int, failures []error) {
	for page := range slices.Chunk(keys, maxPurged) {
		done := r.purgePage(ctx, page)
		rest := slices.DeleteFunc(slices.Clone(page), func(key local.Key) bool { return done[key] })
		type outcome struct {
			purged bool
			err    error
		}
		purged += len(done)
		for _, o := range sched.Map(r.ep.Runtime, readsAtOnce, rest, func(key local.Key) (o outcome) {
			o.purged, o.err = r.purgeOne(ctx, Own(key.Bucket, key.Name))
			return o
		}) {
			if o.purged {
				purged++
			} else if o.err != nil {
				failures = append(failures, o.err)
			}
		}
	}
	return purged, failures
}

// purgePage purges the tombstones on which all holders agree already, with two calls to each holder.
func (r *Registers) purgePage(ctx context.Context, keys []local.Key) (purged map[local.Key]bool) {
	state := r.catalog.State()
	if state.Level() < 2 || state.Phase != ringstate.Stable {
		return nil
	}
	var list []local.Held
	for _, key := range keys {
		own, err := r.serveQuery(ctx, rpc.Origin{Ring: state.Version}, &queryRequest{Key: key})
		if rec, err := (Copy{Report: own, Err: err}).Record(); err == nil && rec.Purgeable() && settled(own.Acceptor) {
			list = append(list, local.Held{Key: key, Acceptor: own.Acceptor})
		}
	}
	// Both calls are under one version, so the second fails if a handover has begun since the first.
	list = askHolders(ctx, r.ep, state, confirmPageMethod, list, func(reply *objections) []local.Key { return reply.Keys })
	list = askHolders(ctx, r.ep, state, purgePageMethod, list, func(*wire.Empty) []local.Key { return nil })
	purged = map[local.Key]bool{}
	for _, held := range list {
		purged[held.Key] = true
	}
	return purged
}

// settled reports whether the acceptor's last promise is that of an ordinary vote.
func settled(a paxos.Acceptor) bool {
	return a.Vote.Cast() && a.Vote.Fast == 0 && a.Vote.Ballot == a.Promised
}

// askHolders sends each holder its tombstones, and returns those that every holder has answered for and none has refused.
func askHolders[Reply any](ctx context.Context, ep *rpc.Endpoint, state *ringstate.State, m rpc.Method[tombstones, Reply], list []local.Held, refused func(*Reply) []local.Key) []local.Held {
	shares, lacking := map[ring.NodeID][]local.Held{}, map[local.Key]int{}
	for _, held := range list {
		for _, node := range held.Key.Holding(state).Old {
			shares[node] = append(shares[node], held)
			lacking[held.Key]++
		}
	}
	answers := rpc.Fanout(ctx, ep, slices.Sorted(maps.Keys(shares)), func(ctx context.Context, node ring.NodeID) (*Reply, error) {
		return rpc.Call(ctx, ep, m, node, state.Version, &tombstones{List: shares[node]})
	})
	for _, answer := range answers.All(ctx) {
		if answer.Err != nil {
			continue
		}
		for _, held := range shares[answer.From] {
			lacking[held.Key]--
		}
		for _, key := range refused(answer.Reply) {
			lacking[key]++
		}
	}
	return slices.DeleteFunc(slices.Clone(list), func(held local.Held) bool { return lacking[held.Key] > 0 })
}

func (r *Registers) serveConfirmPage(ctx context.Context, from rpc.Origin, t *tombstones) (*objections, error) {
	reply := &objections{}
	err := r.byShelf(ctx, from.Ring, t.List, func(shelf *local.Shelf, list []local.Held) error {
		for _, held := range list {
			mine, err := shelf.Acceptor(held.Key)
			if err != nil {
				return err
			}
			if mine != held.Acceptor || r.running.under(held.Key.Sector, mine.Promised) {
				reply.Keys = append(reply.Keys, held.Key)
			}
		}
		return nil
	})
	return reply, err
}

func (r *Registers) servePurgePage(ctx context.Context, from rpc.Origin, t *tombstones) (*wire.Empty, error) {
	return &wire.Empty{}, r.byShelf(ctx, from.Ring, t.List, func(shelf *local.Shelf, list []local.Held) error {
		floors, ballots := map[ring.Sector]paxos.Ballot{}, map[local.Key]paxos.Ballot{}
		for _, held := range list {
			ballots[held.Key] = held.Acceptor.Promised
			floors[held.Key.Sector] = max(floors[held.Key.Sector], held.Acceptor.Promised)
		}
		if err := r.store.RaiseFloors(ctx, floors); err != nil {
			return err
		}
		return shelf.DropRecords(ctx, local.Keys(list), func(mine local.Held) bool { return mine.Acceptor.Promised == ballots[mine.Key] })
	})
}

// byShelf is asHolder for many records.
func (r *Registers) byShelf(ctx context.Context, version uint64, list []local.Held, work func(*local.Shelf, []local.Held) error) error {
	if len(list) > maxPurged {
		return wire.Errorf(wire.Invalid, "one purge has at most %d records", maxPurged)
	}
	for _, held := range list {
		if err := r.confirmed(ctx, held.Key.Bucket); err != nil {
			return err
		}
	}
	state, err := r.catalog.EnterAsHolder(ctx, version)
	if err != nil {
		return err
	}
	defer r.catalog.Leave()
	shares := map[*local.Shelf][]local.Held{}
	for _, held := range list {
		shelf, err := r.shelf(state, held.Key)
		if err != nil {
			return err
		}
		shares[shelf] = append(shares[shelf], held)
	}
	for _, shelf := range r.store.Shelves() {
		if len(shares[shelf]) > 0 {
			if err := work(shelf, shares[shelf]); err != nil {
				return err
			}
		}
	}
	return nil
}
