package sched

import (
	"context"
	"time"
)

// Backoff is a schedule of pauses between tries, which double from First up to Max.
type Backoff struct{ First, Max time.Duration }

// Pause is the length of the pause that follows n earlier ones.
func (b Backoff) Pause(n int) time.Duration {
	if b.First > b.Max>>n {
		return b.Max
	}
	return b.First << n
}

// Sleep waits for that pause, with jitter so that rivals fall out of step. It
// reports whether the context is still live.
func (b Backoff) Sleep(ctx context.Context, rt Runtime, n int) bool {
	return Sleep(ctx, rt, Jitter(rt, b.Pause(n)))
}
