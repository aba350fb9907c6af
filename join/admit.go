package join

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/upkeep/usage"
	"github.com/ringstore/ringstore/ring"
	"github.com/ringstore/ringstore/storage"
)

const (
	// applyPatience is how long a joiner goes on asking members that do not answer.
	applyPatience = 5 * time.Second
	applyPause    = 250 * time.Millisecond
)

// Application is what a joiner says of itself.
type Application struct {
	Traits  ringstate.Traits  `cbor:"1,keyasint"`
	Contact ringstate.Contact `cbor:"2,keyasint"`
	// Store is the incarnation of its store, and Free the room in it.
	Store     uint64 `cbor:"3,keyasint"`
	Free      int64  `cbor:"4,keyasint"`
	Encrypted bool   `cbor:"5,keyasint,omitempty"`
	// Supports is the highest level that its program supports.
	Supports ringstate.Level `cbor:"30,keyasint,omitempty"`
}

var admitMethod = rpc.Method[Application, ringstate.State]{ID: 70, Audience: rpc.Anyone, NoCatchUp: true, Timeout: time.Minute}

// Apply asks the members, over an endpoint that shows an invitation, to admit its
// node. It returns a version that has the node, and may safely be repeated.
func Apply(ctx context.Context, guest *rpc.Endpoint, members []ring.NodeID, application Application) (*ringstate.State, error) {
	began := guest.Runtime.Now()
	for {
		failure, refusals := wire.Errorf(wire.Unavailable, "the token names no member"), 0
		for _, member := range guest.LiveFirst(members) {
			state, err := rpc.TryFor(ctx, guest, admitMethod, member, 0, &application, applyPatience/2)
			switch {
			case err == nil:
				return state, state.Validate()
			case errors.Is(err, wire.ErrRefused):
				failure = wire.Errorf(wire.Denied, "the ring does not know this token: get a new one from `ringstore invite`")
				refusals++
			case wire.CodeOf(err) != wire.Unavailable:
				return nil, err
			case wire.CodeOf(failure) != wire.Denied:
				failure = wire.Errorf(wire.Unavailable, "cannot join the ring: %v; check that its nodes are running and within reach", err)
			}
		}
		// A member that refuses may be behind one that has not answered yet.
		if refusals > 0 && refusals == len(members) || guest.Runtime.Now().Sub(began) > applyPatience || !sched.Sleep(ctx, guest.Runtime, applyPause) {
			return nil, failure
		}
	}
}

func (m *Member) serveAdmit(ctx context.Context, from rpc.Origin, a *Application) (*ringstate.State, error) {
	m.p.Catalog.Time(ctx)
	admit := func(d *ringstate.Draft) error {
		if err := d.CheckProgram(a.Traits.Name, a.Supports); err != nil {
			return err
		}
		if err := d.Redeem(from.Credential, from.Node, m.p.Endpoint.Time.Read().Passed); err != nil {
			return err
		}
		return cmp.Or(d.CheckEncryption(a.Traits.Name, a.Encrypted), d.Admit(from.Node, a.Traits, a.Contact, a.Store), m.p.Entrust(d, from.Node))
	}
	state := m.p.Catalog.State()
	if state.Admits(from.Node) {
		return state, state.CheckProgram(a.Traits.Name, a.Supports)
	}
	// An edit that fails here fails again below, on a version known to be current.
	if len(state.UserBuckets()) > 0 {
		if next, _, err := state.Edit(0, admit); err == nil {
			count := m.p.Census.Take(ctx)
			// Only the joiner's room counts: a ring that is full needs it all the more.
			moves := count.Moves(next)
			count.Reports = map[ring.NodeID]*usage.Report{from.Node: {Usage: storage.Usage{Free: a.Free}}}
			if err := count.CheckRoom(moves); err != nil {
				return nil, err
			}
		}
	}
	state, err := m.p.Catalog.Propose(ctx, m.p.Endpoint.Runtime.Random(), admit)
	if err == nil && !state.Admits(from.Node) {
		err = wire.Errorf(wire.Denied, "the node was removed while it was joining")
	}
	if err != nil {
		return nil, err
	}
	m.p.Changed("Join", fmt.Sprintf("%s (%s), from %s, by the invitation %s", a.Traits.Name, from.Node, from.Address, from.Credential))
	return state, state.CheckProgram(a.Traits.Name, a.Supports)
}
