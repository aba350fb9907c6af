// Package flow bounds what the HTTP port takes on, so that slow clients crowd nobody out.
//
// A request works either in one of a few places, or with memory that it has taken for its
// chunks. While half of either is in use, a request that waits for its client gives both
// back, and the bytes that it had in hand wait in a spool. Only a client that moves no byte
// at all is cut off.
package flow

import (
	"context"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/ringstore/ringstore/internal/base/spool"
	"github.com/ringstore/ringstore/internal/base/wire"
)

// Limits bound what a node takes on, and so its memory.
type Limits struct {
	// Requests is the number of places. Queued more requests wait, for up to Wait.
	Requests, Queued int
	Wait             time.Duration
	// Bytes is the memory for bodies on their way.
	Bytes int64
	// Stall is how long a client may move no byte.
	Stall time.Duration
	// Reassure is the time between the interim replies to a slow upload, or zero for none.
	Reassure time.Duration
}

// DefaultLimits are a node's. Stall is long because a slow reader's system takes data in
// steps of 100 kB or more, and between two steps it looks like one that has stopped.
var DefaultLimits = Limits{Requests: 256, Queued: 1024, Wait: 10 * time.Second, Bytes: 64 << 20, Stall: 2 * time.Minute, Reassure: 15 * time.Second}

const (
	// smallBytes is the memory that comes with a place. A request that waits may keep as much.
	smallBytes = 32 << 10
	// patience is how long a client may take over one chunk before it counts as slow.
	patience = 50 * time.Millisecond
)

// ErrBusy refuses a request that has found no room. Nothing of it has been done.
var ErrBusy = wire.Errorf(wire.Unavailable, "this node has more requests than it can serve: try again, or use another node")

// Gate admits a node's requests.
type Gate struct {
	limits         Limits
	spool          *spool.Spool
	places, memory *share
	queued         atomic.Int64
}

// NewGate makes a gate.
func NewGate(limits Limits, spool *spool.Spool) *Gate {
	return &Gate{limits: limits, spool: spool, places: newShare(int64(limits.Requests)), memory: newShare(limits.Bytes)}
}

// crowded says when slow clients must make room. Until then they do not touch the disk.
func (g *Gate) crowded() bool { return g.places.scarce() || g.memory.scarce() }

// charge is what an amount of memory counts for. Its floor bounds the number of holders.
func (g *Gate) charge(bytes int64) int64 {
	return min(max(bytes, g.limits.Bytes/int64(g.limits.Requests)), g.limits.Bytes)
}

// admit takes an amount for a request that may still be refused.
func (g *Gate) admit(ctx context.Context, from *share, amount int64) error {
	if from.tryTake(amount) {
		return nil
	}
	defer g.queued.Add(-1)
	if g.queued.Add(1) > int64(g.limits.Queued) {
		return ErrBusy
	}
	ctx, cancel := context.WithTimeout(ctx, g.limits.Wait)
	defer cancel()
	return from.take(ctx, amount)
}

// share is an amount that is lent in the order of asking.
type share struct {
	total int64
	left  *semaphore.Weighted
	// wanted is what is lent or waited for.
	wanted atomic.Int64
}

func newShare(total int64) *share { return &share{total: total, left: semaphore.NewWeighted(total)} }

func (s *share) scarce() bool { return s.wanted.Load() > s.total/2 }

func (s *share) tryTake(amount int64) bool {
	taken := s.left.TryAcquire(amount)
	if taken {
		s.wanted.Add(amount)
	}
	return taken
}

func (s *share) take(ctx context.Context, amount int64) error {
	s.wanted.Add(amount)
	if s.left.Acquire(ctx, amount) != nil {
		s.wanted.Add(-amount)
		return ErrBusy
	}
	return nil
}

func (s *share) give(amount int64) {
	s.wanted.Add(-amount)
	s.left.Release(amount)
}
