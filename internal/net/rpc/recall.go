package rpc

import (
	"context"
	"errors"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/ring"
)

// Recall pings the nodes and waits for them, suspects too, which a broadcast
// does not. It comes before a command that acts on who is absent, so that a
// node that has just returned is not passed over.
func (e *Endpoint) Recall(ctx context.Context, nodes []ring.NodeID) {
	answers := Fanout(ctx, e, nodes, func(ctx context.Context, node ring.NodeID) (*wire.Empty, error) {
		_, err := e.Ping(ctx, node)
		// The failure may be that of a dial from before the node's return.
		if errors.Is(err, wire.ErrNotSent) && sched.Sleep(ctx, e.Runtime, wire.RedialPause) {
			_, err = e.Ping(ctx, node)
		}
		return nil, err
	})
	began := e.Runtime.Now()
	for range nodes {
		left := ping.Timeout - e.Runtime.Now().Sub(began)
		if _, ok := answers.arrived.Receive(ctx, max(0, left)); !ok {
			return
		}
	}
}
