package registers

import (
	"context"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/paxos"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/local"
)

// purgeRequest says that every holder has voted for a tombstone under Ballot.
type purgeRequest struct {
	Key    local.Key    `cbor:"1,keyasint"`
	Ballot paxos.Ballot `cbor:"2,keyasint"`
}

var purgeMethod = rpc.Method[purgeRequest, wire.Empty]{ID: 24}

// errHandover postpones a purge. A future holder may have copied the value that
// the tombstone hides, and must get the tombstone too.
var errHandover = wire.Errorf(wire.Unavailable, "a handover is under way")

var errWriting = wire.Errorf(wire.Unavailable, "a write is under way")

// purgeOne is Purge for a record on which the holders may first have to agree, or in a ring
// of the first level. It reports false if the record is in use again.
func (r *Registers) purgeOne(ctx context.Context, t Target) (purged bool, err error) {
	at, err := t.place(r.catalog.State())
	if err != nil {
		return false, err
	}
	if at.state.Phase != ringstate.Stable {
		return false, errHandover
	}
	ballot, err := r.unanimousTombstone(ctx, at, t)
	if ballot == 0 {
		return false, err
	}
	// The version is the one from before the holders were asked, so the purge
	// fails if any handover has begun since.
	request := &purgeRequest{Key: at.key, Ballot: ballot}
	for _, answer := range rpc.Broadcast(ctx, r.ep, purgeMethod, at.holding.Nodes(), at.state.Version, request).All(ctx) {
		if answer.Err != nil {
			return false, answer.Err
		}
	}
	return true, nil
}

// unanimousTombstone returns the ballot under which all holders have voted for a
// purgeable record, after making them do so if need be. It is zero if the record
// is not purgeable.
func (r *Registers) unanimousTombstone(ctx context.Context, at place, t Target) (paxos.Ballot, error) {
	for range 2 {
		copies, err := r.copies(ctx, t, queryRequest{Purging: true})
		if err != nil {
			return 0, err
		}
		for _, c := range copies {
			if c.Report == nil {
				return 0, wire.Errorf(wire.Unavailable, "%s: %v", at.state.NameOf(c.Node), c.Err)
			}
		}
		if first := copies[0].Report.Acceptor; agree(copies) {
			rec, err := copies[0].Record()
			if err != nil || !rec.Purgeable() || first.Blank() {
				return 0, err
			}
			if settled(first) {
				return first.Promised, nil
			}
		}
		if _, err := r.Repair(ctx, t, true); err != nil {
			return 0, err
		}
	}
	return 0, wire.Errorf(wire.Unavailable, "the holders of %q do not agree yet", t.Name)
}

func (r *Registers) servePurge(ctx context.Context, from rpc.Origin, p *purgeRequest) (*wire.Empty, error) {
	held := local.Held{Key: p.Key, Acceptor: paxos.Acceptor{Promised: p.Ballot}}
	return r.servePurgePage(ctx, from, &tombstones{List: []local.Held{held}})
}
