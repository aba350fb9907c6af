package session

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/api"
	"github.com/ringstore/ringstore/internal/cluster"
	"github.com/ringstore/ringstore/internal/record"
	"github.com/ringstore/ringstore/internal/rpc"
	"github.com/ringstore/ringstore/internal/sched"
	"github.com/ringstore/ringstore/internal/wire"
	"github.com/ringstore/ringstore/ring"
)

const (
	// spareNodes is how many members beyond a route each round tries.
	spareNodes = 3
	// contentionPatience is how long a command goes on in a ring that is busy, or in
	// which others keep overtaking it.
	contentionPatience = time.Minute
)

// roundBackoff spaces the rounds in which no node has served a command.
var roundBackoff = sched.Backoff{First: 10 * time.Millisecond, Max: 250 * time.Millisecond}

// staleBackoff spaces the IDs under which one write is sent.
var staleBackoff = sched.Backoff{First: 500 * time.Microsecond, Max: 128 * time.Millisecond}

// router lists the best nodes for a command, under a view that may be nil.
type router func(*cluster.State) []ring.NodeID

// candidates lists the route's nodes and then a few others.
func (s *Session) candidates(route router) []ring.NodeID {
	state := s.view()
	nodes := slices.Clone(route(state))
	if via := s.options.Via; via != "" {
		nodes = slices.Insert(slices.DeleteFunc(nodes, func(node ring.NodeID) bool { return node == via }), 0, via)
	}
	if state != nil {
		start, limit := int(s.rt.Random()>>33), len(nodes)+spareNodes
		for i := 0; i < len(state.Members) && len(nodes) < limit; i++ {
			if m := state.Members[(start+i)%len(state.Members)]; m.Stage != cluster.Removed && !slices.Contains(nodes, m.ID) {
				nodes = append(nodes, m.ID)
			}
		}
	}
	return nodes
}

// live lists the nodes that seem to be up, or else all of them.
func (s *Session) live(nodes []ring.NodeID) []ring.NodeID {
	if live := slices.DeleteFunc(slices.Clone(nodes), s.ep.Suspect); len(live) > 0 {
		return live
	}
	return nodes
}

func (s *Session) silent(nodes []ring.NodeID) (silent []ring.NodeID) {
	for _, node := range nodes {
		if s.ep.Suspect(node) {
			silent = append(silent, node)
		}
	}
	return silent
}

// ask sends a command to one node after another, until one gives an answer that
// no other would better. It calls again, if set, on the command before any
// attempt that follows one which may have been served.
//
// It turns from a node that seems frozen to the next, but goes on listening to it
// and does not ask it anew. So a ring that is only slow is not sent ever more
// copies of the work, and is waited for as long as it shows life.
func ask[Request, Reply any, C api.Command[Request]](ctx context.Context, s *Session, m rpc.Method[Request, Reply], route router, request Request, again func(*Request)) (*Reply, error) {
	C(&request).From().As, C(&request).From().Uploading = s.as, s.options.Uploading
	calls, hangUp := context.WithCancel(ctx)
	defer hangUp()
	a := attempts[Reply]{Answers: rpc.NewAnswers[Reply](s.ep), ep: s.ep, failures: failures{rt: s.rt, patience: s.options.Patience, member: s.guest == nil}}
	if again != nil {
		a.again = func() { again(&request) }
	}
	for round := 0; ; round++ {
		nodes := s.candidates(route)
		for _, node := range s.live(nodes) {
			if a.admit(node) {
				attempt := request
				C(&attempt).From().Silent = s.silent(nodes)
				a.Add(node, func() (*Reply, error) { return rpc.Call(calls, s.ep, m, node, s.ep.Versions.Version(), &attempt) })
			}
			if answer, final := a.listen(ctx); final {
				return answer.Reply, answer.Err
			}
			if ctx.Err() != nil {
				return nil, ctx.Err()
			}
			if a.failures.expired() && a.Silent(s.options.Patience) {
				return nil, a.failures.explain()
			}
		}
		if len(a.Pending()) > 0 {
			continue
		}
		if a.failures.refused && !a.failures.answered {
			return nil, a.failures.explain()
		}
		if !roundBackoff.Sleep(ctx, s.rt, round) {
			return nil, ctx.Err()
		}
	}
}

func (s *Session) newOp() record.OpID {
	return record.OpID{Time: s.ep.Clock.Next(), Nonce: s.rt.Random()}
}

func (s *Session) write(ctx context.Context, request api.Write) (*api.Written, error) {
	if err := record.CheckName(request.Name); err != nil {
		return nil, err
	}
	return once(ctx, s, func(op record.OpID, retried *bool) (*api.Written, error) {
		request.Op = op
		return ask(ctx, s, api.WriteMethod, s.toRecord(request.Address), request, func(w *api.Write) { w.Retry, *retried = true, true })
	})
}

// once runs an operation to its end. One that the ring says can never take effect
// is sent again under a new ID.
func once[Reply any](ctx context.Context, s *Session, send func(op record.OpID, retried *bool) (*Reply, error)) (*Reply, error) {
	began := s.rt.Now()
	for tries := 0; s.rt.Now().Sub(began) < contentionPatience; tries++ {
		retried := false
		reply, err := send(s.newOp(), &retried)
		if retried && (errors.Is(err, wire.Denied) || errors.Is(err, wire.NoBucket)) {
			err = wire.Errorf(wire.Unknown, "the write may have taken effect before this stopped it: %v", err)
		}
		if !errors.Is(err, wire.StaleOp) {
			return reply, err
		}
		if !staleBackoff.Sleep(ctx, s.rt, tries) {
			return nil, ctx.Err()
		}
	}
	return nil, wire.Errorf(wire.Unavailable, "others keep overtaking this write: try again")
}
