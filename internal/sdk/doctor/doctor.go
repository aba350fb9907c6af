// Package doctor examines a ring from every member's point of view, and says what
// is wrong with it and what to do.
//
// It changes nothing and needs no quorum. Every finding has a remedy.
package doctor

import (
	"context"
	"errors"
	"time"

	"slices"
	"strings"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/ring"
)

// examinedAtOnce bounds the nodes that are calling all the others.
const examinedAtOnce = 32

// Finding is one thing that is wrong.
type Finding struct {
	// Problem is set if it does harm now. Otherwise it is a warning.
	Problem bool
	Message string
	Remedy  string
}

// Check is the findings of one kind.
type Check struct {
	Name     string
	Findings []Finding
}

// evidence is all that the checks go by.
type evidence struct {
	state  *ringstate.State
	status *api.Status
	// seen has the examination of each member that this program reached, and
	// unreached the reason for each of the others.
	seen      map[ring.NodeID]*api.Examination
	unreached map[ring.NodeID]string
	// ahead is how far this machine's clock is ahead of the ring's time, to within doubt.
	ahead, doubt time.Duration
}

// Examine runs every check. It needs an administrator's session.
func Examine(ctx context.Context, s *session.Session) ([]Check, error) {
	status, err := s.Levels(ctx)
	if err != nil {
		return nil, err
	}
	rt := s.Runtime()
	asked := rt.Now()
	view, err := s.Hello(ctx, false)
	if err != nil {
		return nil, err
	}
	e := evidence{state: view.State, status: status, seen: map[ring.NodeID]*api.Examination{}, unreached: map[ring.NodeID]string{}}
	e.ahead, e.doubt = rt.Wall().Sub(s.Now()), rt.Now().Sub(asked)
	for _, answer := range sched.Map(rt, examinedAtOnce, e.state.Nodes(), func(node ring.NodeID) rpc.Answer[api.Examination] {
		found, err := session.AskNode(ctx, s, api.ExamineMethod, node, api.Query{})
		if unanswered := new(rpc.Unanswered); errors.As(err, &unanswered) {
			err = unanswered.Cause
		}
		return rpc.Answer[api.Examination]{From: node, Reply: found, Err: err}
	}) {
		if answer.Err != nil {
			e.unreached[answer.From] = answer.Err.Error()
		} else {
			e.seen[answer.From] = answer.Reply
		}
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	return []Check{
		{"reachability", e.reachability()}, {"clocks", e.clocks()}, {"disks", append(e.disks(), e.encryption()...)},
		{"versions", append(e.versions(), e.levels()...)}, {"policies", e.policies()},
	}, nil
}

// members lists them by name.
func (e evidence) members() []*ringstate.Member {
	members := slices.DeleteFunc(slices.Clone(e.state.Members), func(m *ringstate.Member) bool { return m.Stage == ringstate.Removed })
	slices.SortFunc(members, func(a, b *ringstate.Member) int { return strings.Compare(a.Name, b.Name) })
	return members
}

// answered is any member's probe that the node answered.
func (e evidence) answered(node ring.NodeID) (api.Probe, bool) {
	for _, from := range e.state.Nodes() {
		if probe, ok := e.probe(from, node); ok && probe.Failure == "" {
			return probe, true
		}
	}
	return api.Probe{}, false
}

func (e evidence) probe(from, to ring.NodeID) (probe api.Probe, made bool) {
	if found := e.seen[from]; found != nil {
		probe, made = found.Probes[to]
	}
	return probe, made
}
