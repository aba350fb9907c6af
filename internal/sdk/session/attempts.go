package session

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/ring"
)

// attempts are the calls that carry one command, at most one to a node at a time.
type attempts[Reply any] struct {
	*rpc.Answers[Reply]
	ep       *rpc.Endpoint
	patience patience

	// member says that the caller is a node. Others accept or refuse that, and not the key.
	member bool
	// writes is false for a command that is safe to repeat.
	writes bool
	// repeated says that an attempt at the write may have been served, which the later
	// ones must say.
	repeated bool
	// outdated has an attempt that does not know of later ones. Those need not agree
	// with its answer, so only they count.
	outdated ring.NodeID

	// reported is the last failure that a node gave as its answer, and unreached why
	// the last call got none. refused says that a node has denied the caller.
	reported, unreached error
	refused             bool
}

// admit reports whether the node is to be asked now.
func (a *attempts[Reply]) admit(node ring.NodeID) bool {
	pending := a.Pending()
	if a.patience.expired() || slices.Contains(pending, node) {
		return false
	}
	if a.writes && !a.repeated && len(pending) > 0 {
		a.outdated, a.repeated = pending[0], true
	}
	return true
}

// listen waits for an answer that no other node would better. It reports false once only
// nodes that seem frozen have the command, or none.
func (a *attempts[Reply]) listen(ctx context.Context) (_ rpc.Answer[Reply], final bool) {
	for answer, ok := a.Next(ctx, sched.Forever); ok; answer, ok = a.Next(ctx, sched.Forever) {
		switch {
		case wire.CodeOf(answer.Err) == wire.Unavailable || answer.Err != nil && ctx.Err() != nil:
			a.failed(answer.From, answer.Err)
		case answer.From == a.outdated:
			a.patience.renew()
		default:
			return answer, true
		}
		if answer.From == a.outdated {
			a.outdated = ""
		}
	}
	a.patience.begin()
	for _, node := range a.Pending() {
		a.patience.extend(a.ep.Silence(node))
	}
	return rpc.Answer[Reply]{}, false
}

// failed is the one place that tells apart the failures which another attempt may mend.
func (a *attempts[Reply]) failed(node ring.NodeID, err error) {
	a.patience.begin()
	var unanswered *rpc.Unanswered
	switch {
	case errors.Is(err, wire.ErrRefused):
		a.refused = true
	case !errors.As(err, &unanswered):
		if a.reported == nil {
			// The wait for a slow ring's first word is not held against it.
			a.patience.renew()
		} else if wire.IsBusy(err) {
			a.patience.extend(0)
		}
		a.reported, a.repeated = err, a.writes
	case errors.Is(err, wire.ErrNotSent):
		a.unreached = unanswered.Cause
	default:
		// The node may have been at work on the command until it fell silent.
		a.patience.extend(a.ep.Silence(node))
		a.unreached, a.repeated = unanswered.Cause, a.writes
	}
}

// explain gives the most telling reason why no node has served the command.
func (a *attempts[Reply]) explain() error {
	switch {
	case a.reported != nil:
		return a.reported
	case a.refused && a.member:
		return wire.Errorf(wire.Unavailable, "the other nodes do not count this one as a member of the ring: use another node")
	case a.refused:
		return a.qualify(wire.Errorf(wire.Denied, "the ring does not accept this access key and secret: check the profile, or ask an administrator for a key"))
	}
	return wire.Errorf(wire.Unavailable, "no node of the ring answers (%v): check that the nodes are running and within reach", cmp.Or(a.unreached, wire.ErrTimeout))
}

// qualify keeps a refusal that never reached the record from speaking for earlier attempts.
func (a *attempts[Reply]) qualify(err error) error {
	if a.repeated && (errors.Is(err, wire.Denied) || errors.Is(err, wire.NoBucket)) {
		return wire.Errorf(wire.Unknown, "the write may have taken effect before this stopped it: %v", err)
	}
	return err
}
