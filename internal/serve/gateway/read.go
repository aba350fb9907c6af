package gateway

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
)

func (g *Gateway) read(ctx context.Context, request *api.Read) (*api.Object, error) {
	s, err := g.object(ctx, &request.Sender, request.Address, toRead(&request.Sender, request.Address, request.Revision, request.History))
	if err != nil {
		return nil, err
	}
	if reply, forwarded, err := forward(ctx, g, api.ReadMethod, g.route(s, false), request); forwarded {
		return reply, err
	}
	now := g.Endpoint.Time.Read().Passed
	rec, err := g.current(ctx, s, now)
	if wire.CodeOf(err) == wire.Unavailable && request.Stale {
		noQuorum := err
		if rec, err = g.Registers.ReadStale(ctx, s.Target); err == nil && rec.Live(now) == nil && request.Revision == 0 {
			err = wire.Errorf(wire.Unavailable, "%s is not on the nodes within reach, and there is %v", request.Address, noQuorum)
		}
	}
	if err != nil {
		return nil, err
	}

	if rec.Head() == nil && needsSignpost(request) {
		return g.signpost(ctx, s, request)
	}
	object := &api.Object{Owner: s.owner(), References: rec.References}
	versions, err := g.pick(ctx, s, rec, request, object)
	if errors.Is(err, wire.NotFound) {
		err = cmp.Or(s.allowRead(), wire.Errorf(wire.NotFound, "%s: %v", request.Address, err))
	} else if err == nil {
		err = s.allowRead(versions...)
	}
	if err != nil {
		return nil, err
	}
	if request.Query != nil {
		if !versions[0].Map {
			return nil, wire.Errorf(wire.Conflict, "%s is not a map", request.Address)
		}
		object.Entries = record.Entries(versions[0].Inline).Select(*request.Query, now)
	}
	if to := s.bucket.Settings.Replication; to != nil && len(versions) == 1 {
		versions = slices.Clone(versions)
		versions[0].Mirrored = rec.MirrorStateOf(&versions[0], s.Name, to, s.origin(&request.Sender))
	}
	if !request.Data {
		versions = slices.Clone(versions)
		for i := range versions {
			versions[i].Inline = nil
		}
	}
	if object.Versions = versions; rec.Blob != nil {
		blob := *rec.Blob
		object.Blob, object.Referrers, blob.Referrers = &blob, len(blob.Referrers), nil
	}
	if request.Data && len(versions) > 0 {
		err = g.unlock(ctx, s, object, request.Opens)
	}
	return object, err
}

// current reads a record. Expiry is written down before it is shown, or a node with a
// slower clock could show the object again.
func (g *Gateway) current(ctx context.Context, s subject, now time.Time) (*record.Record, error) {
	rec, err := g.Transactions.Read(ctx, s.place(), s.Target)
	if err != nil || rec.Ripens == 0 || rec.Ripens > now.UnixNano() {
		return rec, err
	}
	if _, err = g.Collector.Prune(ctx, s.bucket.ID, s.Name); err != nil {
		return nil, err
	}
	return g.Transactions.Read(ctx, s.place(), s.Target)
}

// pick finds the revisions that a read asks for, and notes in the reply where they are.
func (g *Gateway) pick(ctx context.Context, s subject, rec *record.Record, request *api.Read, reply *api.Object) (versions []record.Version, err error) {
	switch {
	case request.Revision != 0:
		found, err := g.earlier(ctx, s, rec, request.Revision, request.Deletions)
		if err != nil {
			return nil, err
		}
		if found.Place != s.place() {
			reply.Owner, reply.Page = record.OwnerOf(s.bucket.ID, found.Place.Name), found.Place.Name
		}
		return []record.Version{found.Version}, nil
	case request.History && len(rec.Versions) > 0:
		versions, reply.Next, err = g.Archive.History(ctx, s.place(), rec, request.Before)
		return versions, err
	case request.Deletions && len(rec.Versions) > 0:
		return rec.Versions[:1], nil
	case rec.Head() != nil:
		return rec.Versions[:1], nil
	}
	if _, blob := record.BlobOf(request.Name); blob {
		return nil, record.ErrNoBlob
	}
	return nil, errNoObject
}

func (g *Gateway) watch(ctx context.Context, request *api.Watch) (*api.Events, error) {
	s, err := g.authorize(ctx, &request.Sender, request.Address, toList(&request.Sender, request.Address, "", false))
	if err != nil {
		return nil, err
	}
	events := g.Feed.Next(ctx, s.bucket.ID, request)
	// The key may have been revoked during the wait.
	if _, err := s.Bucket(g.Catalog.State()); errors.Is(err, wire.Denied) {
		return nil, err
	}
	return events, nil
}
