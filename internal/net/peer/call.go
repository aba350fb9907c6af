package peer

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/ring"
)

// maxSmallBytes is the payload above which a request takes the large lane even
// if it does not ask for it.
const maxSmallBytes = 128 << 10

var (
	errLaneDied  = errors.New("the stream ended")
	errBusy      = errors.New("the node is overloaded")
	errOversized = errors.New("the node's reply exceeds the bounds of a frame")
)

// depthKey is the context key of the depth at which a handler's calls go out.
type depthKey struct{}

// call is the reusable state of one Call.
type call struct {
	request  outgoing
	answered chan answer
	timer    *time.Timer
}

type answer struct {
	kind  frameKind
	frame wire.Frame
}

var calls = sync.Pool{New: func() any {
	return &call{answered: make(chan answer, 1), timer: time.NewTimer(time.Hour)}
}}

func notSent(cause error) error { return fmt.Errorf("%w: %w", wire.ErrNotSent, cause) }

// Call sends a request and waits for its reply, until the timeout has passed without
// progress on a strained link. If the time or the context ends before the request has left, the error is
// wire.ErrNotSent as well as wire.ErrTimeout or the context's.
func (h *Host) Call(ctx context.Context, to ring.NodeID, request wire.Frame, timeout time.Duration) (wire.Frame, error) {
	r, err := h.route(ctx, to, request)
	if err != nil {
		return wire.Frame{}, notSent(err)
	}
	var kind laneKind
	if request.Large || len(request.Body)+len(request.Bulk) > maxSmallBytes {
		kind.size = large
	}
	if h.guest == nil {
		kind.depth, _ = ctx.Value(depthKey{}).(uint8)
	}
	c := calls.Get().(*call)
	c.timer.Reset(timeout)
	defer func() {
		c.timer.Stop()
		calls.Put(c)
	}()
	for retried := false; ; retried = true {
		l, err := r.lane(ctx, c.timer.C, kind)
		if err != nil {
			return wire.Frame{}, err
		}
		reply, err := c.exchange(ctx, l, request, timeout)
		if err == nil || retried || !errors.Is(err, errLaneDied) || !errors.Is(err, wire.ErrNotSent) {
			return reply, err
		}
	}
}

// route returns the remote for a request that can be sent at all.
func (h *Host) route(ctx context.Context, to ring.NodeID, request wire.Frame) (*remote, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	maxBody := int64(wire.MaxBodyBytes)
	if h.guest != nil {
		maxBody = maxGuestBodyBytes
	}
	if err := checkSizes(int64(len(request.Body)), int64(len(request.Bulk)), maxBody); err != nil {
		return nil, err
	}
	return h.remote(to)
}

func (c *call) exchange(ctx context.Context, l *callLane, request wire.Frame, timeout time.Duration) (wire.Frame, error) {
	l.conn.use()
	defer l.conn.release()
	id := l.enlist(c)
	c.request.load(kindRequest, id, request)
	l.sender.send(&c.request)

	got, err := c.await(ctx, l, timeout)
	mayArrive := l.sender.withdraw(&c.request)
	c.request = outgoing{}
	if err != nil {
		l.abandon(id)
		select {
		case got = <-c.answered:
		default:
			if !mayArrive {
				err = notSent(err)
			}
			return wire.Frame{}, err
		}
	}
	switch got.kind {
	case kindRefused:
		return wire.Frame{}, fmt.Errorf("%w: the node no longer accepts this caller", wire.ErrRefused)
	case kindBusy:
		return wire.Frame{}, notSent(errBusy)
	case kindOversized:
		return wire.Frame{}, errOversized
	}
	return got.frame, nil
}

func (c *call) await(ctx context.Context, l *callLane, timeout time.Duration) (answer, error) {
	for {
		select {
		case got := <-c.answered:
			return got, nil
		case <-l.life.Done():
			return answer{}, fmt.Errorf("%w: %v", errLaneDied, context.Cause(l.life)) //nolint:errorlint // an io.EOF must not pass for the caller's own
		case <-ctx.Done():
			return answer{}, ctx.Err()
		case <-c.timer.C:
			idle := time.Since(l.conn.strained.time())
			if idle >= timeout {
				return answer{}, wire.ErrTimeout
			}
			c.timer.Reset(timeout - idle)
		}
	}
}
