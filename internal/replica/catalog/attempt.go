package catalog

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/paxos"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/ring"
)

const (
	// contentionPatience bounds how long an operation contends with others.
	contentionPatience = 10 * time.Second
	// maxSlowPause bounds the pause after an attempt that was slow itself.
	maxSlowPause = 3 * time.Second
	// outbidPatience is how long a refused proposer waits for other acceptors.
	outbidPatience = 20 * time.Millisecond
	// suspectPatience is the silence after which a quorum is no longer awaited from
	// nodes that seem frozen, which on a busy machine they may only seem.
	suspectPatience = 2 * time.Second
)

// rivalBackoff spaces the attempts of a proposer that keeps being outbid.
var rivalBackoff = sched.Backoff{First: 2 * time.Millisecond, Max: 200 * time.Millisecond}

// ErrAgain asks Persist for another attempt.
var ErrAgain = errors.New("the attempt was overtaken")

// Persist runs attempts, each under the latest version, for as long as they are
// overtaken by a rival's ballot or by a new version. No caller retries those two: after
// contentionPatience they become a busy ring, which only the client waits for.
func (c *Catalog) Persist(ctx context.Context, attempt func(*ringstate.State) error) error {
	rt := c.ep.Runtime
	for began, tries, pauses := rt.Now(), 0, 0; ; tries++ {
		state, started := c.State(), rt.Now()
		err := attempt(state)
		moved, code := c.State() != state, wire.CodeOf(err)
		// A new version also ends the wait for a quorum of the old one.
		overtaken := errors.Is(err, ErrAgain) || code == wire.StaleRing || moved && code == wire.Unavailable
		if !overtaken {
			return err
		}
		if tries > 1 && rt.Now().Sub(began) > contentionPatience {
			return wire.Busyf("too many writers are contending: try again")
		}
		if !moved && tries > 0 {
			// A pause that is shorter than the rival's attempt would only overtake that in turn.
			slow := min(2*rt.Now().Sub(started), maxSlowPause)
			sched.Sleep(ctx, rt, sched.Jitter(rt, max(rivalBackoff.Pause(pauses), slow)))
			pauses++
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
	}
}

// Await waits for an answer that an operation under the given version cannot do
// without. It gives up once a later version has made the wait pointless.
func Await[Reply any](ctx context.Context, c *Catalog, state *ringstate.State, answers *rpc.Answers[Reply]) (rpc.Answer[Reply], bool) {
	began := c.ep.Runtime.Now()
	for {
		answer, ok := answers.Next(ctx, sched.Forever)
		hopeless := !ok && c.ep.Runtime.Now().Sub(began) > suspectPatience && answers.Silent(suspectPatience)
		if ok || hopeless || len(answers.Pending()) == 0 || ctx.Err() != nil || c.State() != state {
			return answer, ok
		}
	}
}

// Count adds answers to the tally until it has a quorum, or cannot get one.
func (c *Catalog) Count(ctx context.Context, state *ringstate.State, tally *paxos.Tally, answers *rpc.Answers[paxos.Report]) error {
	var failures Failures
	for !tally.Quorate() {
		var answer rpc.Answer[paxos.Report]
		var ok bool
		if tally.Outbid() != 0 || c.State() != state {
			answer, ok = answers.Linger(ctx, outbidPatience)
		} else {
			answer, ok = Await(ctx, c, state, answers)
		}
		if !ok {
			c.ep.Clock.Observe(uint64(tally.Outbid()))
			if tally.Outbid() != 0 {
				return ErrAgain
			}
			return failures.Explain(state, tally.Missing())
		}
		if failures.Add(answer.From, answer.Err) {
			tally.Add(answer.From, answer.Reply)
		}
	}
	return nil
}

// Failures keeps the most telling reason why holders did not take part.
type Failures struct {
	node ring.NodeID
	err  error
}

// Add notes the error, and reports whether it is nil.
func (f *Failures) Add(node ring.NodeID, err error) bool {
	if err != nil && (f.err == nil || wire.CodeOf(f.err) == wire.Unavailable) {
		f.node, f.err = node, err
	}
	return err == nil
}

// Explain is the error for a quorum that the missing nodes would have made.
func (f *Failures) Explain(state *ringstate.State, missing []ring.NodeID) error {
	switch code := wire.CodeOf(f.err); code {
	case 0, wire.Unavailable:
		return wire.Errorf(wire.Unavailable, "no quorum: no answer from %s; start the nodes that are down (`ringstore status` shows them)", state.NamesOf(missing))
	case wire.NoSpace:
		return wire.Errorf(code, "%s is full: delete objects, add a device or add a node", state.NameOf(f.node))
	case wire.StaleRing, wire.Invalid, wire.NoBucket:
		return f.err
	}
	// The first kind is the one that counts, and the cause is there to be asked for.
	return fmt.Errorf("%w: %w", wire.Errorf(wire.Unavailable, "no quorum: %s failed", state.NameOf(f.node)), wire.Errorf(wire.CodeOf(f.err), "%v", f.err))
}
