package sched

import (
	"sync/atomic"
	"time"
)

// Clock is a hybrid logical clock, in nanoseconds since 1970. It never runs
// backwards, and is never behind a time that it has observed.
type Clock struct {
	rt   Runtime
	last atomic.Uint64

	// The clock runs on from the times that it observes, so that clocks which have
	// been carried ahead stay together. A follower heeds nothing else.
	started  time.Time
	offset   atomic.Uint64
	follower bool
}

// NewClock makes a clock that keeps up with the runtime's.
func NewClock(rt Runtime) *Clock { return &Clock{rt: rt, started: rt.Now()} }

// NewFollower makes a clock that takes the time only from others, so that a
// client whose own clock is wrong cannot disturb the ring's.
func NewFollower(rt Runtime) *Clock { return &Clock{rt: rt, follower: true, started: rt.Now()} }

// Next returns a time later than any that the clock has given or observed.
func (c *Clock) Next() uint64 {
	now := c.rt.Now()
	raise(&c.last, c.offset.Load()+c.elapsed(now))
	if !c.follower {
		raise(&c.last, uint64(max(now.UnixNano(), 0)))
	}
	return c.last.Add(1)
}

// Observe moves the clock up to t.
func (c *Clock) Observe(t uint64) {
	raise(&c.last, t)
	raise(&c.offset, t-min(t, c.elapsed(c.rt.Now())))
}

func (c *Clock) elapsed(now time.Time) uint64 { return uint64(max(now.Sub(c.started), 0)) }

func raise(value *atomic.Uint64, to uint64) {
	for {
		old := value.Load()
		if to <= old || value.CompareAndSwap(old, to) {
			return
		}
	}
}
