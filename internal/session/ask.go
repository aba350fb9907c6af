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
	firstPause = 10 * time.Millisecond
	maxPause   = 250 * time.Millisecond
	// lastResortGrace is how long a node that seems frozen is waited for when no
	// other seems any better.
	lastResortGrace = 1500 * time.Millisecond
	// contentionPatience is how long a write goes on that others keep overtaking.
	contentionPatience = time.Minute
)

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

// ask sends a command to one node after another, until one gives an answer that
// no other would better. It calls again, if set, on the command before any
// attempt that follows one which may have been served.
func ask[Request, Reply any, C api.Command[Request]](ctx context.Context, s *Session, m rpc.Method[Request, Reply], route router, request Request, again func(*Request)) (*Reply, error) {
	C(&request).From().As, C(&request).From().Uploading = s.as, s.options.Uploading
	var failures failures
	var deadline time.Time
	for pause := firstPause; ; pause = min(2*pause, maxPause) {
		nodes := s.candidates(route)
		live := slices.DeleteFunc(slices.Clone(nodes), s.ep.Suspect)
		if len(live) == 0 {
			live = nodes
		}
		for i, node := range live {
			var grace time.Duration
			if i == len(live)-1 && !failures.answered {
				grace = lastResortGrace
			}
			// An attempt that is given up may still be reading its copy.
			attempt := request
			C(&attempt).From().Silent = s.silent(nodes)
			reply, err := rpc.TryFor(ctx, s.ep, m, node, s.ep.Versions.Version(), &attempt, grace)
			if ctx.Err() != nil && err != nil {
				return nil, ctx.Err()
			}
			if wire.CodeOf(err) != wire.Unavailable {
				return reply, err
			}
			if again != nil && !rpc.NeverServed(err) {
				again(&request)
			}
			if failures.add(err); deadline.IsZero() {
				deadline = s.rt.Now().Add(s.options.Patience)
			}
			if s.rt.Now().After(deadline) {
				break
			}
		}
		if failures.refused && !failures.answered || s.rt.Now().After(deadline) {
			return nil, failures.explain()
		}
		if !sched.Sleep(ctx, s.rt, sched.Jitter(s.rt, pause)) {
			return nil, ctx.Err()
		}
	}
}

func (s *Session) silent(nodes []ring.NodeID) (silent []ring.NodeID) {
	for _, node := range nodes {
		if s.ep.Suspect(node) {
			silent = append(silent, node)
		}
	}
	return silent
}

// failures keeps the most telling reason why a command has not been served.
type failures struct {
	err error
	// answered says that a node was reached, and refused that one denied the key.
	answered, refused bool
}

func (f *failures) add(err error) {
	var unanswered *rpc.Unanswered
	switch {
	case errors.Is(err, wire.ErrRefused):
		f.refused = true
	case !errors.As(err, &unanswered):
		f.err, f.answered = err, true
	case !f.answered:
		f.err = unanswered.Cause
	}
}

func (f *failures) explain() error {
	switch {
	case f.answered:
		return f.err
	case f.refused:
		return wire.Errorf(wire.Denied, "the ring does not accept this access key and secret: check the profile, or ask an administrator for a key")
	}
	return wire.Errorf(wire.Unavailable, "no node of the ring answers (%v): check that the nodes are running and within reach", f.err)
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
		if err := s.Pause(ctx, tries); err != nil {
			return nil, err
		}
	}
	return nil, wire.Errorf(wire.Unavailable, "others keep overtaking this write: try again")
}
