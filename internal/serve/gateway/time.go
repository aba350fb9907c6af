package gateway

import (
	"context"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/record"
)

// An operation's time moves the logical clock, so it is believed only up to maxSkew
// past the ring's time, or maxLead past the logical one.
const (
	maxSkew = 24 * time.Hour
	maxLead = time.Second
)

// checkOp refuses an operation ID from far in the future. A client that hears this of
// its first attempt sets its clock back, and sends the operation under a new ID.
func (g *Gateway) checkOp(op record.OpID, first bool) error {
	limit := max(g.Endpoint.Clock.Next()+uint64(maxLead), uint64(max(g.Endpoint.Time.Read().Now.Add(maxSkew).UnixNano(), 0)))
	switch {
	case op.Time == 0:
		return wire.Errorf(wire.Invalid, "a write needs an operation ID")
	case op.Time <= limit:
		return nil
	case first:
		return wire.Errorf(wire.StaleOp, "the write's time is far ahead of the ring's")
	}
	return wire.Errorf(wire.Unavailable, "the write's time is far ahead of the ring's: try again")
}

// checkTime learns the ring's time before a write. Without it, a write whose date starts a
// time limit is refused, since a clock that is behind would cut the limit short.
func (g *Gateway) checkTime(ctx context.Context, timed bool) error {
	if g.Catalog.Time(ctx).Agreed || !timed {
		return nil
	}
	return wire.Errorf(wire.Unavailable, "this write starts a time limit, and too few nodes answer to agree on the time: `ringstore status` shows which are down")
}
