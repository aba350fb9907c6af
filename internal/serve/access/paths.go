package access

import (
	"cmp"
	"context"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/policy"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/serve/audit"
)

// DecidePath decides finally on a request on a file, which is an object with no tags and no ACL.
func (g *Guard) DecidePath(ctx context.Context, sender *api.Sender, ask api.Ask, absent bool) error {
	overwrites := ask.Action == policy.OverwriteObject
	if overwrites {
		ask.Action = policy.PutObject
	}
	_, err := Current(ctx, g.catalog, func(state *ringstate.State) error {
		p, err := g.Permit(ctx, state, sender, ask)
		if err == nil {
			err = p.Key.CheckExpiry(p.now)
		}
		switch {
		case err != nil || ask.Action == policy.ListBucket:
			return err
		case absent:
			return p.OnAbsent(ask.Address)
		case overwrites && p.OnOverwrite(ask.Address, &record.Record{Versions: []record.Version{{}}}, record.Edit{}, true) != nil:
			return wire.Errorf(wire.Denied, "%s exists, and the key %q may not overwrite it: use a new name", ask.Address, p.Key.Name)
		}
		return p.On(ask.Address, nil, !ask.Action.Reads())
	})
	return err
}

// RecordPath logs a request on a file as the same command on an object would be.
func (g *Guard) RecordPath(ctx context.Context, sender *api.Sender, ask api.Ask, revision uint64, err error) {
	key, _ := Key(g.catalog.State(), sender) // one that has been revoked is named by its ID
	name, written := cmp.Or(key, &ringstate.Key{Name: sender.As}).Name, &api.Written{Version: record.Version{Revision: revision}}
	switch ask.Action {
	case policy.PutObject:
		audit.Record(ctx, g.Audit, name, sender, &api.Write{Address: ask.Address, Put: &api.Put{}}, written, err)
	case policy.DeleteObject:
		audit.Record(ctx, g.Audit, name, sender, &api.Write{Address: ask.Address, Delete: &api.Delete{}}, written, err)
	case policy.ListBucket:
		audit.Record(ctx, g.Audit, name, sender, &api.List{Address: api.Address{Bucket: ask.Bucket, Name: ask.Facts[0].Value}}, &api.Listing{}, err)
	default:
		audit.Record(ctx, g.Audit, name, sender, &api.Read{Address: ask.Address, Revision: revision, Data: true}, &api.Object{}, err)
	}
}
