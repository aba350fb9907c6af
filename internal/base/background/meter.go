// Package background runs a node's background passes, and measures them.
//
// Passes of one kind run one at a time. Each is safe to repeat, to interrupt,
// and to run on many nodes at once.
package background

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
)

// Counts is what a pass has done and found.
type Counts struct {
	// Done and Total count the steps known so far, for estimating the time left.
	Done  int64 `cbor:"1,keyasint,omitempty"`
	Total int64 `cbor:"2,keyasint,omitempty"`
	// Checked and Repaired count records and pieces.
	Checked  int64 `cbor:"3,keyasint,omitempty"`
	Repaired int64 `cbor:"4,keyasint,omitempty"`
	// Bytes is what was fetched or read.
	Bytes int64 `cbor:"5,keyasint,omitempty"`
	// Released counts references and contents, and Purged tombstones.
	Released int64 `cbor:"6,keyasint,omitempty"`
	Purged   int64 `cbor:"7,keyasint,omitempty"`
	// Waiting is work that needs an absent node, or the end of a handover.
	Waiting int64 `cbor:"8,keyasint,omitempty"`
	// Busy is work held up by an upload or a read that is going on, and Quiet by
	// an upload that has been silent, but not yet for long enough.
	Busy  int64 `cbor:"9,keyasint,omitempty"`
	Quiet int64 `cbor:"10,keyasint,omitempty"`
	// Lost counts what is damaged and could not be replaced.
	Lost int64 `cbor:"11,keyasint,omitempty"`
	// Problem is the first reason for Lost, or else for Waiting.
	Problem string `cbor:"12,keyasint,omitempty"`
}

// Add adds other to the counts.
func (c *Counts) Add(other Counts) {
	if c.Problem = cmp.Or(c.Problem, other.Problem); c.Lost == 0 && other.Lost > 0 {
		c.Problem = other.Problem
	}
	c.Done += other.Done
	c.Total += other.Total
	c.Checked += other.Checked
	c.Repaired += other.Repaired
	c.Bytes += other.Bytes
	c.Released += other.Released
	c.Purged += other.Purged
	c.Waiting += other.Waiting
	c.Busy += other.Busy
	c.Quiet += other.Quiet
	c.Lost += other.Lost
}

// Meter is the counts of a pass that is running. It is safe for concurrent use.
type Meter struct {
	mu     sync.Mutex
	counts Counts
}

// Add adds to the counts.
func (m *Meter) Add(counts Counts) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.counts.Add(counts)
}

// Counts returns the counts so far.
func (m *Meter) Counts() Counts {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.counts
}

// Fail counts a step that did not succeed, so that the pass can go on. A step
// whose data has been deleted meanwhile needs no doing.
func (m *Meter) Fail(err error) {
	switch code := wire.CodeOf(err); {
	case code == 0 || code == wire.Gone || code == wire.NoBucket:
	case code == wire.Pinned:
		m.Add(Counts{Busy: 1})
	case code == wire.Damaged:
		m.Add(Counts{Lost: 1, Problem: err.Error()})
	case errors.Is(err, context.Canceled):
		m.Add(Counts{Waiting: 1, Problem: "the node is stopping"})
	default:
		m.Add(Counts{Waiting: 1, Problem: err.Error()})
	}
}

// Progress describes a pass that is running.
type Progress struct {
	Kind    Kind          `cbor:"1,keyasint"`
	Counts  Counts        `cbor:"2,keyasint"`
	Elapsed time.Duration `cbor:"3,keyasint"`
}

// Left estimates the time that the pass still needs, if it can.
func (p Progress) Left() (time.Duration, bool) {
	if p.Counts.Done <= 0 || p.Counts.Total < p.Counts.Done {
		return 0, false
	}
	return time.Duration(float64(p.Elapsed) * float64(p.Counts.Total-p.Counts.Done) / float64(p.Counts.Done)), true
}
