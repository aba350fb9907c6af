package session

import (
	"context"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/ring"
)

// spareNodes is how many members beyond a route each round tries.
const spareNodes = 3

// roundBackoff spaces the rounds in which no node has served a command.
var roundBackoff = sched.Backoff{First: 10 * time.Millisecond, Max: 250 * time.Millisecond}

// router lists the best nodes for a command, under a view that may be nil.
type router func(*ringstate.State) []ring.NodeID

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
			if m := state.Members[(start+i)%len(state.Members)]; m.Stage != ringstate.Removed && !slices.Contains(nodes, m.ID) {
				nodes = append(nodes, m.ID)
			}
		}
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
// no other would better. It alone retries a node that does not answer, a lost quorum
// and a busy ring. For a write, markRetry marks each attempt that follows one which
// may have been served.
//
// It turns from a node that seems frozen to the next, but goes on listening to it
// and does not ask it anew. So a ring that is only slow is not sent ever more
// copies of the work, and is waited for as long as it shows life.
func ask[Request, Reply any, C api.Command[Request]](ctx context.Context, s *Session, m rpc.Method[Request, Reply], route router, request Request, markRetry func(*Request)) (*Reply, error) {
	*C(&request).From() = s.sender()
	calls, hangUp := context.WithCancel(ctx)
	defer hangUp()
	a := attempts[Reply]{
		Answers: rpc.NewAnswers(s.ep, m), ep: s.ep,
		patience: patience{rt: s.rt, span: s.options.Patience}, writes: markRetry != nil, member: s.guest == nil,
	}
	for round := 0; ; round++ {
		nodes := s.candidates(route)
		live := slices.DeleteFunc(slices.Clone(nodes), func(node ring.NodeID) bool { return m.PassesOver(s.ep, node) })
		if len(live) == 0 {
			live = nodes
		}
		for _, node := range live {
			if a.admit(node) {
				attempt := request
				C(&attempt).From().Silent = s.silent(nodes)
				if a.repeated {
					markRetry(&attempt)
				}
				a.Add(node, func() (*Reply, error) { return rpc.Call(calls, s.ep, m, node, s.ep.Versions.Version(), &attempt) })
			}
			switch answer, final := a.listen(ctx); {
			case final:
				return answer.Reply, a.qualify(answer.Err)
			case ctx.Err() != nil:
				return nil, ctx.Err()
			case a.patience.expired() && a.Silent(s.options.Patience):
				return nil, a.explain()
			}
		}
		switch {
		case len(a.Pending()) > 0:
			// Listening has been the pause.
		case a.refused && a.reported == nil:
			return nil, a.explain()
		case !roundBackoff.Sleep(ctx, s.rt, round):
			return nil, ctx.Err()
		}
	}
}

func (s *Session) sender() api.Sender {
	return api.Sender{As: s.as, Uploading: s.options.Uploading, Caller: s.options.Caller}
}
