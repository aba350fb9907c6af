package session

import (
	"cmp"
	"errors"
	"time"

	"github.com/ringstore/ringstore/internal/rpc"
	"github.com/ringstore/ringstore/internal/sched"
	"github.com/ringstore/ringstore/internal/wire"
)

// failures keeps the most telling reason why a command has not been served, and
// says when it has been tried for long enough.
type failures struct {
	rt       sched.Runtime
	patience time.Duration
	// member says that the caller is a node. Others accept or refuse that, and not the key.
	member bool

	err error
	// answered says that a node was reached, and refused that one denied the caller.
	answered, refused bool
	// began is when the trouble did. No attempt starts after the deadline.
	began, deadline time.Time
}

// begin starts the clock, unless it is running.
func (f *failures) begin() {
	if f.began.IsZero() {
		f.began = f.rt.Now()
		f.renew()
	}
}

// renew gives the command its whole patience from now on.
func (f *failures) renew() { f.deadline = f.rt.Now().Add(f.patience) }

// excuse counts the patience from the last sign of life of a node that has had the command and
// not answered it. Until then the command may have been making headway.
func (f *failures) excuse(silence time.Duration) {
	now := f.rt.Now()
	if later := now.Add(f.patience - silence); later.After(f.deadline) && now.Sub(f.began) < contentionPatience {
		f.deadline = later
	}
}

func (f *failures) expired() bool { return !f.deadline.IsZero() && f.rt.Now().After(f.deadline) }

func (f *failures) add(err error) {
	f.begin()
	var unanswered *rpc.Unanswered
	switch {
	case errors.Is(err, wire.ErrRefused):
		f.refused = true
	case !errors.As(err, &unanswered):
		// The time that was spent waiting for a slow ring's first word is not held against it.
		if !f.answered || wire.IsBusy(err) && f.rt.Now().Sub(f.began) < contentionPatience {
			f.renew()
		}
		f.err, f.answered = err, true
	case !f.answered:
		f.err = unanswered.Cause
	}
}

func (f *failures) explain() error {
	switch {
	case f.answered:
		return f.err
	case f.refused && f.member:
		return wire.Errorf(wire.Unavailable, "the other nodes do not count this one as a member of the ring: use another node")
	case f.refused:
		return wire.Errorf(wire.Denied, "the ring does not accept this access key and secret: check the profile, or ask an administrator for a key")
	}
	return wire.Errorf(wire.Unavailable, "no node of the ring answers (%v): check that the nodes are running and within reach", cmp.Or(f.err, wire.ErrTimeout))
}
