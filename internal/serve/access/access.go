// Package access decides whether a command may run.
//
// Rights are part of the ring's version, and holders refuse older versions, so a
// check that is repeated under each version an operation runs in cannot be stale.
// A refusal is given only on the latest version: a node that cannot learn that is unavailable.
package access

import (
	"context"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/catalog"
)

var (
	systemKey = &ringstate.Key{ID: api.System, Name: "the ring", Admin: true}
	publicKey = &ringstate.Key{ID: api.Public, Name: "anonymous"}
)

// Handle registers a command's handler, which can then trust its Sender.
func Handle[Request, Reply any, C api.Command[Request]](ep *rpc.Endpoint, m rpc.Method[Request, Reply], handler func(context.Context, *Request) (*Reply, error)) {
	rpc.Handle(ep, m, func(ctx context.Context, from rpc.Origin, request *Request) (*Reply, error) {
		if from.Credential == api.System || from.Credential == api.Public {
			return nil, wire.Errorf(wire.Denied, "no client acts as the ring itself")
		}
		if from.Credential != "" {
			sender := C(request).From()
			sender.As, sender.Route, sender.Uploading, sender.Guest = from.Credential, nil, false, true
		}
		return handler(ctx, request)
	})
}

// Key finds the sender's access key.
func Key(state *ringstate.State, sender *api.Sender) (*ringstate.Key, error) {
	switch sender.As {
	case api.System:
		return systemKey, nil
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

// Check checks that the sender has the rights in the bucket.
func Check(state *ringstate.State, sender *api.Sender, bucket *ringstate.Bucket, need ringstate.Rights) error {
	key, err := Key(state, sender)
	if sender.Uploading && need == ringstate.Read {
		need = ringstate.Write
	}
	if key == publicKey && need == ringstate.Read && bucket.Settings.PublicRead {
		return nil
	}
	if err == nil && key.Rights(bucket.ID)&need != need {
		err = wire.Errorf(wire.Denied, "the key %q has no %s right in the bucket %q: an administrator can grant it with `ringstore key allow`", key.Name, need, bucket.Name)
	}
	return err
}

// Bucket finds a bucket in which the sender has the rights.
func Bucket(state *ringstate.State, sender *api.Sender, name string, need ringstate.Rights) (*ringstate.Bucket, error) {
	if _, err := Key(state, sender); err != nil {
		return nil, err
	}
	bucket, err := state.NamedBucket(name)
	if err != nil {
		return nil, err
	}
	return bucket, Check(state, sender, bucket, need)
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
