package peer

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"
)

// allowance is the bound on one kind of requests in flight. A request costs its
// payload, but at least minCost, which bounds their number as well and leaves
// room for the reply. A reply that is larger still is charged once it exists.
type allowance struct {
	total   int64
	perLane int64
	minCost int64
}

var (
	// memberAllowances hold for each depth, by laneSize.
	memberAllowances = [2]allowance{
		small: {total: 16 << 20, perLane: 8 << 20, minCost: 8 << 10},
		large: {total: 32 << 20, perLane: 16 << 20, minCost: 256 << 10},
	}
	guestAllowances = [2]allowance{
		small: {total: 16 << 20, perLane: 8 << 20, minCost: 32 << 10},
		large: {total: 24 << 20, perLane: 12 << 20, minCost: 1 << 20},
	}
)

// stallLimit is how long members wait for a full budget from which nothing
// returns. Its holders may be waiting for the very requests that queue for it.
const stallLimit = 2 * time.Second

var errStalled = errors.New("the budget is stalled")

// budget is a fair semaphore of bytes. It admits any one request when empty.
type budget struct {
	limit int64
	// patience is how long take waits without progress; zero is for ever.
	patience time.Duration

	mu      sync.Mutex
	used    int64
	waiters []*waiter // one for each lane at most
	// stuckSince is when a wait began that no release has followed.
	stuckSince time.Time
}

type waiter struct {
	cost    int64
	granted chan struct{}
}

func (b *budget) fitsLocked(cost int64) bool { return b.used == 0 || b.used+cost <= b.limit }

func (b *budget) take(ctx context.Context, cost int64) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.waiters) == 0 && b.fitsLocked(cost) {
		b.used += cost
		return nil
	}
	w := &waiter{cost, make(chan struct{})}
	b.waiters = append(b.waiters, w)
	for {
		err := ctx.Err()
		if b.stuckSince.IsZero() {
			b.stuckSince = time.Now()
		}
		var recheck <-chan time.Time
		if b.patience > 0 {
			left := b.patience - time.Since(b.stuckSince)
			if recheck = time.After(left); left <= 0 {
				err = errStalled
			}
		}
		if err != nil {
			b.waiters = slices.DeleteFunc(b.waiters, func(other *waiter) bool { return other == w })
			b.grantLocked()
			return err
		}
		b.mu.Unlock()
		select {
		case <-w.granted:
		case <-recheck:
		case <-ctx.Done():
		}
		b.mu.Lock()
		if !slices.Contains(b.waiters, w) {
			return nil
		}
	}
}

// overdraw charges for memory that exists already.
func (b *budget) overdraw(cost int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.used += cost
}

func (b *budget) release(cost int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.used -= cost
	b.stuckSince = time.Time{}
	b.grantLocked()
}

// progress notes that data which the budget pays for is on its way, however slowly.
func (b *budget) progress() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.stuckSince = time.Time{}
}

func (b *budget) grantLocked() {
	for len(b.waiters) > 0 && b.fitsLocked(b.waiters[0].cost) {
		b.used += b.waiters[0].cost
		close(b.waiters[0].granted)
		b.waiters = slices.Delete(b.waiters, 0, 1)
	}
}
