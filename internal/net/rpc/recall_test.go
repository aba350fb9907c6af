package rpc

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/ring"
)

// pausedLink leads to a node that came back just after a dial had failed.
type pausedLink struct {
	slowLink
	failed time.Time
}

func (l *pausedLink) Call(ctx context.Context, to ring.NodeID, frame wire.Frame, timeout time.Duration) (wire.Frame, error) {
	if time.Since(l.failed) < wire.RedialPause {
		return wire.Frame{}, wire.ErrNotSent
	}
	return l.slowLink.Call(ctx, to, frame, timeout)
}

func TestRecallOutlastsAFailedDialButNotAFrozenNode(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		link, rt := &pausedLink{failed: time.Now()}, new(sched.System)
		t.Cleanup(rt.Wait)
		e := New(t.Context(), rt, "self", link)
		e.Versions = link
		if e.Recall(t.Context(), []ring.NodeID{"other"}); e.Suspect("other") {
			t.Error("a node that is back is still suspect")
		}

		link.delay.Store(int64(time.Hour))
		began := time.Now()
		if e.Recall(t.Context(), []ring.NodeID{"other"}); time.Since(began) > ping.Timeout {
			t.Errorf("a frozen node held it for %v", time.Since(began))
		}
	})
}

func (*pausedLink) Link(ring.NodeID) wire.Link { return wire.Link{} }
