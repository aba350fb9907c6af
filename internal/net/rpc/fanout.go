package rpc

import (
	"context"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/ring"
)

// Answer is one node's reply, or the reason why there is none.
type Answer[Reply any] struct {
	From  ring.NodeID
	Reply *Reply
	Err   error
}

// Answers are the replies to calls made at once, in order of arrival.
type Answers[Reply any] struct {
	e       *Endpoint
	arrived *sched.Mailbox[Answer[Reply]]
	pending []ring.NodeID
	manner  manner
	// reserve, until it has been run, makes the calls that Hedge has held back for hedgeAfter.
	reserve    func()
	hedgeAfter time.Duration
}

// NewAnswers makes an empty set, for calls of the method that are added one by one.
func NewAnswers[Request, Reply any](e *Endpoint, m Method[Request, Reply]) *Answers[Reply] {
	return &Answers[Reply]{e: e, arrived: sched.NewMailbox[Answer[Reply]](e.Runtime), manner: m.manner()}
}

// Add starts a call to a node that has none pending.
func (a *Answers[Reply]) Add(node ring.NodeID, call func() (*Reply, error)) {
	a.pending = append(a.pending, node)
	a.e.Runtime.Go(func() { a.await(node, call) })
}

func (a *Answers[Reply]) await(node ring.NodeID, call func() (*Reply, error)) {
	reply, err := call()
	a.arrived.Send(Answer[Reply]{From: node, Reply: reply, Err: err})
}

// Fanout runs call for every node at once. The calls go on if the caller stops
// listening.
func Fanout[Reply any](ctx context.Context, e *Endpoint, nodes []ring.NodeID, call func(context.Context, ring.NodeID) (*Reply, error)) *Answers[Reply] {
	a := NewAnswers(e, Method[wire.Empty, Reply]{})
	a.pending, ctx = slices.Clone(nodes), e.Detach(ctx)
	for _, node := range nodes {
		e.Runtime.Go(func() { a.await(node, func() (*Reply, error) { return call(ctx, node) }) })
	}
	return a
}

// Broadcast sends one request to every node at once.
func Broadcast[Request, Reply any](ctx context.Context, e *Endpoint, m Method[Request, Reply], nodes []ring.NodeID, version uint64, request *Request) *Answers[Reply] {
	answers := Fanout(ctx, e, nodes, func(ctx context.Context, node ring.NodeID) (*Reply, error) {
		return Call(ctx, e, m, node, version, request)
	})
	answers.manner = m.manner()
	return answers
}

// hedgeAfter is how long the first nodes have to answer, beyond what their links account for.
const hedgeAfter = 20 * time.Millisecond

// Hedge is Broadcast that at first asks only a few of the nodes, the nearest. It asks the
// rest when one of those is slow, or when the caller wants more answers than they gave.
func Hedge[Request, Reply any](ctx context.Context, e *Endpoint, m Method[Request, Reply], nodes []ring.NodeID, few int, version uint64, request *Request) *Answers[Reply] {
	if few >= len(nodes) {
		return Broadcast(ctx, e, m, nodes, version, request)
	}
	nodes = e.NearestFirst(nodes)
	a := Broadcast(ctx, e, m, nodes[:few], version, request)
	a.hedgeAfter = hedgeAfter + 2*e.Distance(nodes[few])
	a.reserve = func() {
		detached := e.Detach(ctx)
		for _, node := range nodes[few:] {
			a.Add(node, func() (*Reply, error) { return Call(detached, e, m, node, version, request) })
		}
	}
	return a
}

// callReserve reports whether there was one.
func (a *Answers[Reply]) callReserve() bool {
	reserve := a.reserve
	if a.reserve = nil; reserve != nil {
		reserve()
	}
	return reserve != nil
}

func (a *Answers[Reply]) receive(ctx context.Context, wait time.Duration) (Answer[Reply], bool) {
	answer, ok := a.arrived.Receive(ctx, wait)
	if ok {
		at := slices.Index(a.pending, answer.From)
		a.pending = slices.Delete(a.pending, at, at+1)
	}
	return answer, ok
}

// Next waits for the next answer. It reports false when patience runs out, or
// when all nodes that have yet to answer are suspect and stay silent.
func (a *Answers[Reply]) Next(ctx context.Context, patience time.Duration) (Answer[Reply], bool) {
	if a.reserve != nil && len(a.pending) > 0 {
		if answer, ok := a.receive(ctx, a.hedgeAfter); ok {
			return answer, true
		}
		// A ping shows whether the slow ones had better be asked last next time.
		a.allPending(a.e.Watch)
	}
	a.callReserve()
	for len(a.pending) > 0 && ctx.Err() == nil {
		wait := watchEvery
		if patience != sched.Forever {
			wait = min(wait, patience)
			patience -= wait
		}
		if answer, ok := a.receive(ctx, wait); ok {
			return answer, true
		}
		if a.allPending(a.givenUp) || patience == 0 {
			break
		}
	}
	return Answer[Reply]{}, false
}

func (a *Answers[Reply]) givenUp(node ring.NodeID) bool {
	return a.manner.givesUp(a.e, node, a.e.assess(node, true))
}

// Linger is Next for an answer that would be welcome but is not needed: it
// spends no time at all on suspects.
func (a *Answers[Reply]) Linger(ctx context.Context, patience time.Duration) (Answer[Reply], bool) {
	if a.callReserve() && patience != sched.Forever {
		patience += a.hedgeAfter
	}
	if a.allPending(a.e.Suspect) {
		patience = 0
	}
	return a.Next(ctx, patience)
}

// All collects the answers of every node that is not suspect.
func (a *Answers[Reply]) All(ctx context.Context) []Answer[Reply] {
	var all []Answer[Reply]
	for {
		answer, ok := a.Next(ctx, sched.Forever)
		if !ok {
			return all
		}
		all = append(all, answer)
	}
}

// Pending lists the nodes that have not answered.
func (a *Answers[Reply]) Pending() []ring.NodeID { return a.pending }

// Silent reports whether none of the nodes that have yet to answer has answered
// anything else, not even a ping, for so long.
func (a *Answers[Reply]) Silent(long time.Duration) bool {
	return a.allPending(func(node ring.NodeID) bool { return a.e.Silence(node) > long })
}

func (a *Answers[Reply]) allPending(is func(ring.NodeID) bool) bool {
	all := true
	for _, node := range a.pending {
		all = is(node) && all
	}
	return all
}

// Try is Call, but gives up early on a node that seems frozen, so that the
// caller can turn to another.
func Try[Request, Reply any](ctx context.Context, e *Endpoint, m Method[Request, Reply], to ring.NodeID, version uint64, request *Request) (*Reply, error) {
	return TryFor(ctx, e, m, to, version, request, 0)
}

// TryFor is Try that bears with a node that seems frozen for the grace period.
func TryFor[Request, Reply any](ctx context.Context, e *Endpoint, m Method[Request, Reply], to ring.NodeID, version uint64, request *Request, grace time.Duration) (*Reply, error) {
	if to == e.Self {
		return Call(ctx, e, m, to, version, request)
	}
	call, cancel := context.WithCancel(ctx)
	defer cancel()
	answers := NewAnswers(e, m)
	answers.Add(to, func() (*Reply, error) { return Call(call, e, m, to, version, request) })
	for ; grace >= 0 && ctx.Err() == nil; grace -= watchEvery {
		if answer, ok := answers.Next(ctx, sched.Forever); ok {
			return answer.Reply, answer.Err
		}
	}
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	return nil, &Unanswered{Node: to, Cause: wire.ErrTimeout}
}
