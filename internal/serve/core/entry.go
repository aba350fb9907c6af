package core

import (
	"cmp"
	"context"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/catalog"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/join"
	"github.com/ringstore/ringstore/ring"
	"github.com/ringstore/ringstore/storage"
)

// Found writes the first version of a new ring into an empty engine. It is a step
// of its own, so that a founder that has lost its store never founds again.
func Found(rt sched.Runtime, engine storage.Engine, ringID string, sectorBits int, level ringstate.Level, founder ringstate.Member, admin ringstate.Key) (*ringstate.State, error) {
	store, err := local.Open(rt, engine)
	if err != nil {
		return nil, err
	}
	if old, err := catalog.Load(store); old != nil || err != nil {
		return nil, wire.Errorf(wire.Conflict, "the store already belongs to a ring")
	}
	founder.Store = store.Incarnation()
	state, err := ringstate.Found(ringID, sectorBits, founder, admin)
	if err != nil {
		return nil, err
	}
	if level > ringstate.FirstLevel {
		state.RaisedTo = level
	}
	return state, catalog.Save(store, state)
}

// Inherit prepares the empty engine that takes the place of a retired node's, so that
// a node on it knows the ring at once.
func (c *Core) Inherit(engine storage.Engine) error {
	store, err := local.Open(c.config.Runtime, engine)
	if err != nil {
		return err
	}
	return cmp.Or(c.Renewer.Bequeath(store), catalog.Save(store, c.Catalog.State()))
}

// Join asks the members to admit this node, over a transport that has the node's
// identity and shows an invitation. The handover follows after Start.
func (c *Core) Join(ctx context.Context, invited wire.Transport, members []ring.NodeID, traits ringstate.Traits) error {
	guest := rpc.New(ctx, c.config.Runtime, "", invited)
	guest.Versions = c.Catalog
	state, err := join.Apply(ctx, guest, members, join.Application{
		Traits: traits, Contact: c.config.Contact(), Store: c.Store.Incarnation(), Free: c.config.Engine.Usage().Free, Supports: c.Catalog.Supports(),
		Encrypted: c.config.Encrypted,
	})
	if err != nil {
		return err
	}
	return c.Catalog.Adopt(ctx, state)
}

// Rejoin fetches the ring's state for a member whose store has none. The store is
// rebuilt after Start. The error wraps wire.ErrRefused if it is no member.
func (c *Core) Rejoin(ctx context.Context, members []ring.NodeID) error {
	failure := wire.Errorf(wire.Unavailable, "no other member is known")
	for _, member := range members {
		if member == c.config.Self {
			continue
		}
		err := c.Catalog.CatchUp(ctx, member, 1)
		if c.Catalog.State() != nil {
			return nil
		}
		// A member's verdict says more than another's silence.
		if err != nil && wire.CodeOf(failure) != wire.Conflict {
			failure = err
		}
	}
	return failure
}

// Starting reports that the node has no ring version yet, and so knows nobody.
func (c *Core) Starting() bool { return c.Catalog.State() == nil }

// IsMember reports whether a node may talk to this one as a member.
func (c *Core) IsMember(node ring.NodeID) bool {
	state := c.Catalog.State()
	return state != nil && state.Admits(node)
}

// Secret finds the secret of an access key or invitation. It seeks the latest
// version before it says that there is none, and fails if it cannot learn that.
func (c *Core) Secret(credential string) (secret string, known bool, err error) {
	state := c.Catalog.State()
	if state == nil {
		return "", false, wire.Errorf(wire.Unavailable, "the node is starting")
	}
	if credential == api.Operator {
		return c.config.OperatorSecret, c.config.OperatorSecret != "", nil
	}
	if secret, known = state.Secret(credential); known {
		return secret, true, nil
	}
	err = c.Catalog.Refresh(c.Endpoint.Life())
	if secret, known = c.Catalog.State().Secret(credential); known {
		return secret, true, nil
	}
	return "", false, err
}

// FormerSecret is the secret that a key's rotation has replaced, while that still holds.
func (c *Core) FormerSecret(credential string) (secret string, holds bool) {
	key := c.Catalog.State().Key(credential)
	if key == nil {
		return "", false
	}
	return key.FormerSecret, len(key.Secrets(c.Endpoint.Time.Read().Now)) > 1
}

// Refused logs a guest that has not proved its credential. One that the ring does not
// know is not named, since it may be a secret that was typed in the wrong place.
func (c *Core) Refused(credential, address string) {
	e := api.AuditEntry{Source: address, Action: "Connect", Detail: "the ring has no such access key"}
	if key := c.Catalog.State().Key(credential); key != nil {
		e.Key, e.Detail = key.Name, "the secret is wrong"
	}
	c.Guard.Audit.Refuse(e)
}

// Ready reports whether the node is a full member, with its share of the data.
func (c *Core) Ready() bool {
	state := c.Catalog.State()
	return state != nil && state.Full(c.config.Self) && c.Catalog.Votes(state)
}
