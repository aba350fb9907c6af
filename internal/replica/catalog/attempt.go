package catalog

import (
	"context"
	"errors"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/paxos"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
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

// WithinPlan runs a step of long work under the latest version, and again if a new one
// gets in its way. It fails once a version has ended the plan that the work began in.
func (c *Catalog) WithinPlan(began *ringstate.State, step func(*ringstate.State) error) error {
	for {
		state := c.State()
		if !state.SamePlan(began) {
			return staleRing(state, began.Version)
		}
		if err := step(state); wire.CodeOf(err) != wire.StaleRing || c.State() == state {
			return err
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
