package session

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/base/background"
	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/ring"
)

const (
	// pollEvery is the pause between looks at a ring that is being waited for.
	pollEvery = 200 * time.Millisecond
	// quietPatience is how long a collection waits to see if an upload is dead. It
	// outlasts the silence that nodes ask for.
	quietPatience = 20 * time.Second
	// notePatience is how long a wait for health goes on for notes that are out of date.
	notePatience = 3 * time.Second
	// maxCollisions is how often a collection goes round again for work that failed
	// with every node up.
	maxCollisions = 5
)

// pollBackoff lets a short wait end soon.
var pollBackoff = sched.Backoff{First: 10 * time.Millisecond, Max: pollEvery}

// Change edits the ring's state, at most once.
func (s *Session) Change(ctx context.Context, change api.Change) (*api.Changed, error) {
	change.ID = s.rt.Random() | 1
	changed, err := ask(ctx, s, api.ChangeMethod, s.toProposer, change, nil)
	if err == nil && s.guest != nil && !change.DryRun && changed.Ring > s.guest.Version() {
		// The change is made, and a view that lags costs only hops.
		_, _ = s.hasty().Hello(ctx, false)
	}
	return changed, err
}

// toProposer sends changes to one node while it is up, so that they take turns.
func (s *Session) toProposer(state *ringstate.State) []ring.NodeID {
	return state.Voters().Nodes
}

// Status describes the ring.
func (s *Session) Status(ctx context.Context) (*api.Status, error) {
	return ask(ctx, s, api.StatusMethod, s.anyNode, api.Query{}, nil)
}

// Room says how full a file system is.
func (s *Session) Room(ctx context.Context, bucket string) (*api.Room, error) {
	return ask(ctx, s, api.RoomMethod, s.anyNode, api.GetRoom{Bucket: bucket}, nil)
}

// Traffic is what clients have asked of the ring in the last hour.
func (s *Session) Traffic(ctx context.Context) ([]api.Sample, error) {
	reply, err := ask(ctx, s, api.TrafficMethod, s.anyNode, api.Query{}, nil)
	if err != nil {
		return nil, err
	}
	return reply.Samples, nil
}

// Keys lists the access keys.
func (s *Session) Keys(ctx context.Context) ([]ringstate.Key, error) {
	reply, err := ask(ctx, s, api.KeysMethod, s.anyNode, api.Query{}, nil)
	if err != nil {
		return nil, err
	}
	return reply.Keys, nil
}

// AskNode sends a command that concerns one node's own affairs to that node.
func AskNode[Request, Reply any, C api.Command[Request]](ctx context.Context, s *Session, m rpc.Method[Request, Reply], node ring.NodeID, request Request) (*Reply, error) {
	*C(&request).From() = s.sender()
	return rpc.TryFor(ctx, s.ep, m, node, s.ep.Versions.Version(), &request, s.options.Patience)
}

// Run runs a pass on every member that is up, and returns when all have ended.
// It calls progress, if set, as they go.
func (s *Session) Run(ctx context.Context, kind background.Kind, progress func(background.Kind, api.TaskState)) (api.TaskState, error) {
	return s.run(ctx, api.Task{Kind: kind, Recall: true}, progress)
}

func (s *Session) run(ctx context.Context, task api.Task, progress func(background.Kind, api.TaskState)) (api.TaskState, error) {
	for task.ID = s.rt.Random(); ; task.Recall = false {
		state, err := ask(ctx, s, api.TaskMethod, s.anyNode, task, nil)
		if err != nil {
			return api.TaskState{}, err
		}
		if progress != nil {
			progress(task.Kind, *state)
		}
		if state.Finished {
			return *state, nil
		}
	}
}

// Collect frees all that can be freed now. Its counts of what is left are those
// of its last round.
func (s *Session) Collect(ctx context.Context, progress func(background.Kind, api.TaskState)) (api.TaskState, error) {
	var done background.Counts
	began := s.rt.Now()
	for retries, first := 0, true; ; {
		var round api.TaskState
		before := done
		// Healing brings tombstones to every holder, and finds missed releases.
		for _, kind := range []background.Kind{background.Heal, background.Multipart, background.Sweep, background.Confirm, background.SweepAll} {
			state, err := s.run(ctx, api.Task{Kind: kind, Recall: first}, progress)
			if err != nil {
				return api.TaskState{}, err
			}
			first = false
			done.Add(background.Counts{Released: state.Counts.Released, Purged: state.Counts.Purged})
			if round.Absent = state.Absent; kind == background.Heal {
				round.Counts.Busy += state.Counts.Busy
			} else if kind != background.Sweep {
				round.Counts.Add(state.Counts)
			}
		}
		// An upload that seems busy may have died a moment ago, and work that waits
		// for no absent node has only met another node's.
		waited, left := s.rt.Now().Sub(began), round.Counts
		unsure := left.Busy > 0 && waited < 2*api.RenewEvery
		if left.Waiting > 0 && len(round.Absent) == 0 {
			retries++
			unsure = unsure || retries <= maxCollisions
		}
		// What one round releases may set more free, as a blob does those it links to. And
		// a purge in the last pass may have lost against a repair, which keeps the tombstone.
		if (left.Quiet > 0 || done.Released > before.Released || left.Purged > 0) && waited < quietPatience || unsure {
			if !sched.Sleep(ctx, s.rt, pollEvery) {
				return api.TaskState{}, ctx.Err()
			}
			continue
		}
		round.Finished, round.Counts.Released, round.Counts.Purged = true, done.Released, done.Purged
		_, err := s.run(ctx, api.Task{Kind: background.Compact}, progress)
		return round, err
	}
}

// WaitUntil polls the ring's status until done returns no reason to go on. It
// calls progress, if set, with each status and that reason.
func (s *Session) WaitUntil(ctx context.Context, done func(*api.Status) (waitingFor string, err error), progress func(*api.Status, string)) (*api.Status, error) {
	awaited := "the ring's first check"
	for polls := 0; ; polls++ {
		var reason string
		status, err := s.Status(ctx)
		if err == nil {
			reason, err = done(status)
		}
		if err != nil && ctx.Err() != nil {
			return status, fmt.Errorf("still waiting for %s: %w", awaited, ctx.Err())
		}
		if reason == "" || err != nil {
			return status, err
		}
		if len(status.Waits) > 0 {
			// Whatever is awaited will not come before this has ended.
			reason = status.Waits[0].For + ": " + status.Waits[0].Remedy
		}
		if awaited = reason; progress != nil {
			progress(status, reason)
		}
		if !sched.Sleep(ctx, s.rt, pollBackoff.Pause(polls)) {
			return status, fmt.Errorf("still waiting for %s: %w", awaited, ctx.Err())
		}
	}
}

// WaitHealthy returns once no handover is under way, and every object that existed
// at some moment during the call has its full redundancy, in its bucket's form.
func (s *Session) WaitHealthy(ctx context.Context, progress func(*api.Status, string)) (*api.Status, error) {
	var healedAt uint64
	var healed time.Time
	return s.WaitUntil(ctx, func(status *api.Status) (string, error) {
		if reason := Unsettled(status); reason != "" {
			return reason, nil
		}
		if healedAt != 0 && cmp.Or(status.Planned, status.Ring) <= healedAt {
			// Under load there may always be notes of later writes.
			if slices.ContainsFunc(status.Nodes, func(n api.NodeStatus) bool { return n.Up && n.Missed > 0 }) && s.rt.Now().Sub(healed) < notePatience {
				return "the nodes to strike their notes of missed writes", nil
			}
			return "", nil
		}
		passes := []background.Kind{background.Recode, background.Heal}
		if slices.ContainsFunc(status.Buckets, func(b api.BucketStatus) bool { return b.Revised }) {
			// A node finds what to recode in its own copies, so those are healed first.
			passes = []background.Kind{background.Heal, background.Recode, background.Heal}
		}
		if reason, err := s.runAll(ctx, passes); reason != "" || err != nil {
			return reason, err
		}
		// One more look shows that the placement has not changed meanwhile.
		healedAt, healed = status.Ring, s.rt.Now()
		return "a last check", nil
	}, progress)
}

// runAll says what the first unfinished pass waits for, or nothing. It runs the later
// ones all the same, since they may be what that one needs.
func (s *Session) runAll(ctx context.Context, passes []background.Kind) (waitingFor string, err error) {
	for _, kind := range passes {
		state, err := s.Run(ctx, kind, nil)
		switch {
		case err != nil:
			return "", err
		case state.Counts.Lost > 0:
			return "", wire.Errorf(wire.Damaged, "some data cannot be repaired: %s", state.Counts.Problem)
		case len(state.Absent) > 0:
			return strings.Join(state.Absent, ", ") + " to answer", nil
		case state.Counts.Waiting > 0 && waitingFor == "":
			waitingFor = fmt.Sprintf("the %s pass (%s)", kind, cmp.Or(state.Counts.Problem, "not finished"))
		}
	}
	return waitingFor, nil
}

// Unsettled says what keeps the ring from being at rest, or nothing.
func Unsettled(status *api.Status) string {
	for _, node := range status.Nodes {
		if !node.Up && node.Member.Stage != ringstate.Parked && node.Member.Stage != ringstate.Removed {
			return fmt.Sprintf("%s, which is down: %s", node.Member.Name, RemedyFor(node))
		}
		if t := node.Trouble; t != nil {
			return fmt.Sprintf("the store of %s (%s): %s", node.Member.Name, t.Cause, t.Remedy)
		}
	}
	for _, node := range status.Nodes {
		if node.Standing != "member" && (node.Up || node.Member.Stage != ringstate.Parked) {
			return node.Member.Name + " to finish " + strings.Replace(node.Standing, "parked", "joining", 1)
		}
	}
	if status.Phase != ringstate.Stable || status.Detoured {
		return "the handover"
	}
	return ""
}

// RemedyFor is the advice for a node that is down.
func RemedyFor(node api.NodeStatus) string {
	// The first release gives none.
	return cmp.Or(node.Remedy, fmt.Sprintf("start it, or if it is gone for good run `ringstore remove %s`", node.Member.Name))
}
