package session

import (
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
)

const (
	// defaultPatience is how long a command goes on trying after its first failure.
	defaultPatience = 4 * time.Second
	// contentionPatience is how long a command goes on in a ring that is busy, or in
	// which others keep overtaking it.
	contentionPatience = time.Minute
)

// patience says when a command has been tried for long enough.
type patience struct {
	rt   sched.Runtime
	span time.Duration
	// began is when the trouble did. No attempt starts after the deadline.
	began, deadline time.Time
}

// begin starts the clock, unless it is running.
func (p *patience) begin() {
	if p.began.IsZero() {
		p.began = p.rt.Now()
		p.renew()
	}
}

// renew gives the command its whole span from now on.
func (p *patience) renew() { p.deadline = p.rt.Now().Add(p.span) }

// extend counts the span from a sign of headway, so long ago. It ceases to once the
// trouble has lasted for contentionPatience.
func (p *patience) extend(ago time.Duration) {
	now := p.rt.Now()
	if later := now.Add(p.span - ago); later.After(p.deadline) && now.Sub(p.began) < contentionPatience {
		p.deadline = later
	}
}

func (p *patience) expired() bool { return !p.deadline.IsZero() && p.rt.Now().After(p.deadline) }
