package rpc

import (
	"context"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/ringtime"
	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/ring"
)

// AgreeOnTime reads the ring's time. If no majority of clocks is known, as just after
// a start or a jump of this machine's clock, it first pings those of the members that are up.
func (e *Endpoint) AgreeOnTime(ctx context.Context, members func() []ring.NodeID) ringtime.Reading {
	if reading := e.Time.Check(); reading.Agreed {
		return reading
	}
	nodes := e.LiveFirst(slices.DeleteFunc(members(), func(node ring.NodeID) bool { return node == e.Self }))
	answers := Fanout(ctx, e, nodes[:min(len(nodes), ringtime.MaxClocks)], func(ctx context.Context, node ring.NodeID) (*wire.Empty, error) {
		_, err := e.Ping(ctx, node)
		return nil, err
	})
	answers.manner = ping.manner()
	// The last clocks may settle a disagreement between the first.
	for more := true; more; {
		reading := e.Time.Read()
		if reading.Agreed && reading.Now.Sub(reading.Passed) < time.Second {
			break
		}
		_, more = answers.Next(ctx, sched.Forever)
	}
	return e.Time.Read()
}
