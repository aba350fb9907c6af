package mirror

import (
	"cmp"
	"context"
	"io"
	"sync/atomic"

	"golang.org/x/time/rate"
)

// meterBurst is how many bytes may pass a limit at once.
const meterBurst = 64 << 10

// meter counts the bytes that are transferred, and holds them to the bandwidth.
type meter struct {
	total atomic.Int64
	limit *rate.Limiter
	moved func(bytes int64)
}

func newMeter(bandwidth int64, moved func(int64)) *meter {
	m := &meter{moved: moved}
	if bandwidth > 0 {
		m.limit = rate.NewLimiter(rate.Limit(bandwidth), int(min(bandwidth, meterBurst)))
	}
	return m
}

func (m *meter) pass(ctx context.Context, bytes int) error {
	for left := bytes; m.limit != nil && left > 0; left -= m.limit.Burst() {
		if err := m.limit.WaitN(ctx, min(left, m.limit.Burst())); err != nil {
			return err
		}
	}
	if m.total.Add(int64(bytes)); m.moved != nil {
		m.moved(int64(bytes))
	}
	return nil
}

type meteredReader struct {
	ctx    context.Context
	meter  *meter
	source io.Reader
}

func (r meteredReader) Read(p []byte) (int, error) {
	if r.meter.limit != nil {
		p = p[:min(len(p), meterBurst)]
	}
	n, err := r.source.Read(p)
	return n, cmp.Or(r.ctx.Err(), r.meter.pass(r.ctx, n), err)
}
