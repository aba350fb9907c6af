package session

import (
	"context"
	"errors"
	"slices"

	"github.com/ringstore/ringstore/internal/rpc"
	"github.com/ringstore/ringstore/internal/sched"
	"github.com/ringstore/ringstore/internal/wire"
	"github.com/ringstore/ringstore/ring"
)

// attempts are the calls that carry one command, at most one to a node at a time.
type attempts[Reply any] struct {
	*rpc.Answers[Reply]
	ep       *rpc.Endpoint
	failures failures
	// again marks the command as one that may have been served. It is nil once it has, and
	// for a command that is safe to repeat.
	again func()
	// outdated has an attempt that does not know of later ones. Those need not agree
	// with its answer, so only they count.
	outdated ring.NodeID
}

// admit reports whether the node is to be asked now, and if so prepares the command.
func (a *attempts[Reply]) admit(node ring.NodeID) bool {
	pending := a.Pending()
	if a.failures.expired() || slices.Contains(pending, node) {
		return false
	}
	if a.again != nil && len(pending) > 0 {
		a.outdated = pending[0]
		a.markRepeated()
	}
	return true
}

func (a *attempts[Reply]) markRepeated() {
	if a.again != nil {
		a.again()
		a.again = nil
	}
}

// listen waits for an answer that no other node would better. It reports false once only
// suspects have the command, or none.
func (a *attempts[Reply]) listen(ctx context.Context) (_ rpc.Answer[Reply], final bool) {
	for answer, ok := a.Next(ctx, sched.Forever); ok; answer, ok = a.Next(ctx, sched.Forever) {
		switch {
		case wire.CodeOf(answer.Err) == wire.Unavailable || answer.Err != nil && ctx.Err() != nil:
			a.failed(answer)
		case answer.From == a.outdated:
			a.failures.renew()
		default:
			return answer, true
		}
		if answer.From == a.outdated {
			a.outdated = ""
		}
	}
	a.failures.begin()
	for _, node := range a.Pending() {
		a.failures.excuse(a.ep.Silence(node))
	}
	return rpc.Answer[Reply]{}, false
}

func (a *attempts[Reply]) failed(answer rpc.Answer[Reply]) {
	if a.failures.add(answer.Err); rpc.NeverServed(answer.Err) {
		return
	}
	a.markRepeated()
	if unanswered := new(rpc.Unanswered); errors.As(answer.Err, &unanswered) {
		a.failures.excuse(a.ep.Silence(answer.From))
	}
}
