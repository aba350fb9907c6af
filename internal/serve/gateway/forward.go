package gateway

import (
	"context"
	"errors"
	"slices"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/ring"
)

// maxHops bounds how often a command is forwarded. The node that it has reached
// by then serves it, as any node can.
const maxHops = 3

// route lists where to forward a command about the subject: nowhere if this node
// holds its record. With first set, only the first live holder keeps it.
func (g *Gateway) route(s subject, first bool) []ring.NodeID {
	return g.routeTo(s.state, s.bucket.Records, s.bucket.ID.ObjectID(s.Name), first)
}

func (g *Gateway) routeTo(state *ringstate.State, spread ringstate.Spread, id ring.ID, first bool) []ring.NodeID {
	layout := state.Pool(spread.Pool).Present().At(state.SectorOf(id))
	holders := layout.Holders(spread.Placement(), layout.SectorOf(id))
	if slices.Contains(holders, g.Endpoint.Self) && (!first || g.Endpoint.LiveFirst(holders)[0] == g.Endpoint.Self) {
		return nil
	}
	return layout.Route(spread.Placement(), id)
}

// forward passes a command on, once, to the first node on the route that seems to be
// up. It reports false if this node is to serve the command itself: there is no such
// node, or the command did not reach it.
func forward[Request, Reply any, C api.Command[Request]](ctx context.Context, g *Gateway, m rpc.Method[Request, Reply], route []ring.NodeID, request *Request) (*Reply, bool, error) {
	visited := C(request).From().Route
	next := slices.IndexFunc(route, func(node ring.NodeID) bool {
		return !slices.Contains(visited, node) && !m.PassesOver(g.Endpoint, node)
	})
	if next < 0 || route[next] == g.Endpoint.Self || len(visited) >= maxHops {
		return nil, false, nil
	}
	passed := *request
	C(&passed).From().Route = append(slices.Clip(visited), g.Endpoint.Self)
	reply, err := rpc.Try(ctx, g.Endpoint, m, route[next], g.Catalog.Version(), &passed)
	if rpc.NeverServed(err) {
		return nil, false, nil
	}
	if unanswered := new(rpc.Unanswered); errors.As(err, &unanswered) {
		// A command that may have been served is the client's to send again.
		err = wire.Busyf("%v", err)
	}
	return reply, true, err
}
