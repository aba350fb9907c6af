package s3

import (
	"context"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"
)

// Limits bound what a server takes on, and so its memory.
type Limits struct {
	// Requests are served at once, and Queued more wait for up to Wait.
	Requests, Queued int
	Wait             time.Duration
	// Bytes is the memory for bodies on their way.
	Bytes int64
	// Stall is the time in which a client must send readStep bytes, or take writeStep.
	Stall time.Duration
}

var defaultLimits = Limits{Requests: 256, Queued: 1024, Wait: 10 * time.Second, Bytes: 96 << 20, Stall: 30 * time.Second}

const (
	readStep  = 32 << 10
	writeStep = 256 << 10
	// A transfer has wideWindow chunks on their way while half the memory is free, and
	// otherwise one. It fills one more meanwhile.
	wideWindow = 6
	chunkBytes = 1 << 20
)

type admission struct {
	Limits
	requests, bytes *semaphore.Weighted
	queued, used    atomic.Int64
}

func newAdmission(limits Limits) *admission {
	return &admission{Limits: limits, requests: semaphore.NewWeighted(int64(limits.Requests)), bytes: semaphore.NewWeighted(limits.Bytes)}
}

func (a *admission) take(ctx context.Context, from *semaphore.Weighted, amount int64) error {
	if from.TryAcquire(amount) {
		return nil
	}
	defer a.queued.Add(-1)
	if a.queued.Add(1) > int64(a.Queued) {
		return errSlowDown
	}
	ctx, cancel := context.WithTimeout(ctx, a.Wait)
	defer cancel()
	if from.Acquire(ctx, amount) != nil {
		return errSlowDown
	}
	return nil
}

func (a *admission) enter(ctx context.Context) (leave func(), err error) {
	return func() { a.requests.Release(1) }, a.take(ctx, a.requests, 1)
}

// reserve sets memory aside.
func (a *admission) reserve(ctx context.Context, bytes int64) (done func(), err error) {
	bytes = min(bytes, a.Bytes)
	if err := a.take(ctx, a.bytes, bytes); err != nil {
		return nil, err
	}
	a.used.Add(bytes)
	return func() {
		a.used.Add(-bytes)
		a.bytes.Release(bytes)
	}, nil
}

// transfer is a session's Admit.
func (a *admission) transfer(ctx context.Context, size int64) (window int, done func(), err error) {
	if window = wideWindow; a.used.Load() > a.Bytes/2 {
		window = 1
	}
	bytes := int64(window+1) * chunkBytes
	if size >= 0 {
		bytes = min(bytes, size)
	}
	done, err = a.reserve(ctx, bytes)
	return window, done, err
}
