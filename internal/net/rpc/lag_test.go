package rpc

import (
	"context"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/ring"
)

// slowLink leads to a node that answers everything, after a delay.
type slowLink struct{ delay atomic.Int64 }

func (l *slowLink) Call(ctx context.Context, _ ring.NodeID, _ wire.Frame, timeout time.Duration) (wire.Frame, error) {
	delay := time.Duration(l.delay.Load())
	if !sched.Sleep(ctx, new(sched.System), min(delay, timeout)) || delay > timeout {
		return wire.Frame{}, wire.ErrTimeout
	}
	return pack(&pong{}), nil
}

func (*slowLink) Version() uint64 { return 0 }

func (*slowLink) CatchUp(context.Context, ring.NodeID, uint64) error { return nil }

func TestASlowNodeStopsPassingForAFrozenOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		link, rt := &slowLink{}, new(sched.System)
		t.Cleanup(rt.Wait)
		e := New(t.Context(), rt, "self", link)
		e.Versions = link
		try := func(delay time.Duration) error {
			link.delay.Store(int64(delay))
			_, err := Try(t.Context(), e, ping, "other", 0, &wire.Empty{})
			return err
		}
		const slow = 700 * time.Millisecond
		for began := time.Now(); try(slow) != nil; {
			if time.Since(began) > 3*time.Second {
				t.Fatal("every call to a node that answers is given up")
			}
		}
		for range 20 {
			if err := try(slow); err != nil {
				t.Fatalf("a later call was given up: %v", err)
			}
		}

		link.delay.Store(int64(time.Millisecond))
		if _, err := e.Ping(t.Context(), "other"); err != nil {
			t.Fatal(err)
		}
		time.Sleep(2 * lagMemory)
		began := time.Now()
		if err := try(time.Hour); err == nil || time.Since(began) > 500*time.Millisecond {
			t.Fatalf("once the lag is forgotten, a call to a frozen node took %v, and gave %v", time.Since(began), err)
		}
	})
}

func (*slowLink) Link(ring.NodeID) wire.Link { return wire.Link{} }
