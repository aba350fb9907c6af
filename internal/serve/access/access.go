// Package access decides whether a request may run. Every front end and every command comes
// to the one function, decide.
//
// Rights, and which policy is whose, are part of the ring's version, and holders refuse older
// versions. So a decision that is repeated under each version an operation runs in cannot be
// stale. A refusal is given only on the latest version: a node that cannot learn that, or cannot
// read a policy, is unavailable. No policy binds an administrator's key.
package access

import (
	"cmp"
	"context"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/catalog"
	"github.com/ringstore/ringstore/internal/serve/audit"
	"github.com/ringstore/ringstore/internal/serve/ownbucket"
)

// Anonymous stands for the key's name where a request has no key.
const Anonymous = "anonymous"

var (
	systemKey   = &ringstate.Key{ID: api.System, Name: "the ring", Admin: true}
	operatorKey = &ringstate.Key{ID: api.Operator, Name: "a node's operator", Admin: true}
	publicKey   = &ringstate.Key{ID: api.Public, Name: Anonymous}
)

// Guard is one node's decision point.
type Guard struct {
	Audit    *audit.Log
	Policies *Policies
	ep       *rpc.Endpoint
	catalog  *catalog.Catalog
}

// New makes a guard that keeps policies in the ring's own bucket.
func New(own *ownbucket.Bucket, log *audit.Log) *Guard {
	return &Guard{Audit: log, Policies: newPolicies(own), ep: own.Endpoint, catalog: own.Catalog}
}

// Handle registers a command's handler, which can then trust its Sender. The first node
// that a command reaches logs it.
func Handle[Request, Reply any, C api.Command[Request]](g *Guard, m rpc.Method[Request, Reply], handler func(context.Context, *Request) (*Reply, error)) {
	rpc.Handle(g.ep, m, func(ctx context.Context, from rpc.Origin, request *Request) (reply *Reply, err error) {
		if from.Credential == api.System || from.Credential == api.Public {
			return nil, wire.Errorf(wire.Denied, "no client acts as the ring itself")
		}
		sender := C(request).From()
		if from.Credential != "" {
			*sender = api.Sender{As: from.Credential, Silent: sender.Silent, Guest: true, Caller: &api.Caller{Address: from.Address, Secure: true}}
		}
		key, unknown := Key(g.catalog.State(), sender)
		if unknown == nil && key.Expires != 0 {
			err = key.CheckExpiry(g.ep.Time.Read().Now)
		}
		if err == nil {
			reply, err = handler(ctx, request)
		}
		if sender.As != api.System && len(sender.Route) == 0 {
			if unknown != nil {
				key, _ = Key(g.catalog.State(), sender)
			}
			audit.Record(ctx, g.Audit, cmp.Or(key, &ringstate.Key{Name: sender.As}).Name, sender, request, reply, err)
		}
		return reply, err
	})
}

// Key finds the sender's access key.
func Key(state *ringstate.State, sender *api.Sender) (*ringstate.Key, error) {
	switch sender.As {
	case api.System:
		return systemKey, nil
	case api.Operator:
		return operatorKey, nil
	case api.Public:
		return publicKey, nil
	}
	if key := state.Key(sender.As); key != nil {
		return key, nil
	}
	return nil, wire.Errorf(wire.Denied, "the ring has no access key %s: it may have been revoked", sender.As)
}

// Admin checks that the sender has an administrator's key.
func Admin(state *ringstate.State, sender *api.Sender) error {
	key, err := Key(state, sender)
	if err == nil && !key.Admin {
		err = wire.Errorf(wire.Denied, "this needs an administrator's key, and %q is not one", key.Name)
	}
	return err
}

// Sees returns the function that says whether a key's own policy concerns a bucket.
func (g *Guard) Sees(ctx context.Context, key *ringstate.Key) (func(*ringstate.Bucket) bool, error) {
	p, err := g.Policies.Load(ctx, key.Policy)
	return func(b *ringstate.Bucket) bool { return p.Concerns(b.Name, key.Name, key.ID) }, err
}

// Current runs a check, and if that fails runs it again on the latest version. It
// returns the version on which the check passed.
func Current(ctx context.Context, cat *catalog.Catalog, check func(*ringstate.State) error) (*ringstate.State, error) {
	state := cat.State()
	refusal := check(state)
	if refusal == nil {
		return state, nil
	}
	if err := cat.Refresh(ctx); err != nil {
		// Without a quorum, a refusal would be a guess.
		return nil, err
	}
	state = cat.State()
	return state, check(state)
}
