package session

import (
	"context"
	"errors"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
)

// staleBackoff spaces the IDs under which one write is sent.
var staleBackoff = sched.Backoff{First: 500 * time.Microsecond, Max: 128 * time.Millisecond}

func (s *Session) write(ctx context.Context, request api.Write) (*api.Written, error) {
	if err := record.CheckName(request.Name); err != nil {
		return nil, err
	}
	if request.Import != nil {
		// An older node would drop the date in silence.
		if err := s.NeedLevel(ctx, 2, "imported versions"); err != nil {
			return nil, err
		}
	}
	receipts := s.options.Receipts
	if request.Patch == nil || s.view() == nil || s.view().Level() < 2 {
		receipts = nil
	}
	if receipts != nil {
		request.Receipts = receipts.take(request.Address)
	}
	return once(ctx, s, func(op record.OpID) (*api.Written, error) {
		request.Op = op
		repeated := false
		written, err := ask(ctx, s, api.WriteMethod, s.toRecord(request.Address), request, func(w *api.Write) { w.Retry, repeated = true, true })
		if receipts != nil && err == nil && !repeated {
			receipts.add(request.Address, op)
		}
		return written, err
	})
}

// once sends an operation under a new ID for as long as the ring says that the last
// one can never take effect. It retries no other failure.
func once[Reply any](ctx context.Context, s *Session, send func(record.OpID) (*Reply, error)) (*Reply, error) {
	for began, tries := s.rt.Now(), 0; s.rt.Now().Sub(began) < contentionPatience; tries++ {
		reply, err := send(record.OpID{Time: s.Tick(), Nonce: s.rt.Random()})
		if !errors.Is(err, wire.StaleOp) {
			return reply, err
		}
		if s.guest != nil {
			s.ep.Clock.Rewind()
		}
		if !staleBackoff.Sleep(ctx, s.rt, tries) {
			return nil, ctx.Err()
		}
	}
	return nil, wire.Errorf(wire.Unavailable, "others keep overtaking this write: try again")
}
