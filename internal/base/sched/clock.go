package sched

import (
	"sync/atomic"
	"time"
)

// rewindBeyond is how far a clock must be ahead of what it last observed to be rewound. It is less than
// any lead for which a node refuses a write, or a client with such a lead could never write again.
const rewindBeyond = 500 * time.Millisecond

// Clock is a hybrid logical clock, in nanoseconds since 1970. It is never behind its
// source, nor behind a time that it has observed.
type Clock struct {
	rt     Runtime
	source func() time.Time
	last   atomic.Uint64
	// The clock runs on from the times that it observes, so that clocks which have
	// been carried ahead stay together. offset is the highest, and heard the latest.
	started       time.Time
	offset, heard atomic.Uint64
}

// NewClock makes a clock. The source must not be the machine's own clock: a ballot
// from a wrong one would keep the whole ring ahead for good.
func NewClock(rt Runtime, source func() time.Time) *Clock {
	return &Clock{rt: rt, source: source, started: rt.Now()}
}

// Next returns a time later than any that the clock has given or observed.
func (c *Clock) Next() uint64 {
	raise(&c.last, max(c.offset.Load()+c.elapsed(), uint64(max(c.source().UnixNano(), 0))))
	return c.last.Add(1)
}

// Observe moves the clock up to t.
func (c *Clock) Observe(t uint64) {
	offset := t - min(t, c.elapsed())
	raise(&c.last, t)
	raise(&c.offset, offset)
	c.heard.Store(offset)
}

// Rewind takes a client's clock back to the last time that it observed, if it is well ahead
// of that. Nodes that were carried ahead may forget it when they restart, and a client does not.
func (c *Clock) Rewind() {
	if heard := c.heard.Load(); c.offset.Load() > heard+uint64(rewindBeyond) {
		c.offset.Store(heard)
		c.last.Store(heard)
	}
}

func (c *Clock) elapsed() uint64 { return uint64(max(c.rt.Now().Sub(c.started), 0)) }

func raise(value *atomic.Uint64, to uint64) {
	for {
		old := value.Load()
		if to <= old || value.CompareAndSwap(old, to) {
			return
		}
	}
}
