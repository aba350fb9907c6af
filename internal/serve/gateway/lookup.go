package gateway

import (
	"context"
	"slices"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/replica/registers"
	"github.com/ringstore/ringstore/internal/serve/access"
)

// lookup takes the same route as a read would, and tells of it.
func (g *Gateway) lookup(ctx context.Context, request *api.Lookup) (*api.Located, error) {
	var s subject
	var err error
	id, spread := request.ID, ringstate.Spread{Holders: ringstate.DefaultClones}
	if request.Address == (api.Address{}) {
		s.state, err = access.Current(ctx, g.Catalog, func(state *ringstate.State) error {
			_, err := access.Key(state, &request.Sender)
			return err
		})
	} else if s, err = g.object(ctx, &request.Sender, request.Address, toRead(&request.Sender, request.Address, 0, false)); err == nil {
		id, spread = s.bucket.ID.ObjectID(s.Name), s.bucket.Records
	}
	if err != nil {
		return nil, err
	}
	// If the next node falls silent the route ends here, since a client's retry would begin it elsewhere.
	if reply, forwarded, err := forward(ctx, g, api.LookupMethod, g.routeTo(s.state, spread, id, false), request); forwarded && !wire.IsBusy(err) {
		return reply, err
	}

	var copies []registers.Copy
	if s.bucket != nil {
		if err := g.allowPresent(ctx, s); err != nil {
			return nil, err
		}
		if copies, err = g.Registers.Copies(ctx, s.Target); err != nil {
			return nil, err
		}
	}
	located := &api.Located{ID: id, Route: append(slices.Clip(request.Route), g.Endpoint.Self)}
	for _, place := range s.state.Pool(spread.Pool).Present().At(s.state.SectorOf(id)).Clones(spread.Placement(), id) {
		clone := api.Clone{Place: place, Reached: s.bucket == nil && !g.Endpoint.Suspect(place.Node)}
		if at := slices.IndexFunc(copies, func(c registers.Copy) bool { return c.Node == place.Node }); at >= 0 {
			if rec, err := copies[at].Record(); err == nil {
				clone.Reached, clone.Revision = true, rec.Summary().Revision
			}
		}
		located.Clones = append(located.Clones, clone)
	}
	return located, nil
}

// allowPresent decides finally on a command that tells of the present revision, and does not read it.
func (g *Gateway) allowPresent(ctx context.Context, s subject) error {
	if s.permit().Settled() {
		return nil
	}
	rec, err := g.Transactions.Read(ctx, s.place(), s.Target)
	if err != nil {
		return err
	}
	return s.allowRead(rec.Versions[:min(1, len(rec.Versions))]...)
}
