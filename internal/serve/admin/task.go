package admin

import (
	"context"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
)

// A node holds a question about a pass for up to passPatience, and looks at the
// pass every passPoll meanwhile.
const (
	passPatience = 500 * time.Millisecond
	passPoll     = 10 * time.Millisecond
)

var passMethod = rpc.Method[api.Task, api.TaskState]{ID: 61, Diskless: true}

func (s *server) servePass(ctx context.Context, _ rpc.Origin, task *api.Task) (*api.TaskState, error) {
	for waited := time.Duration(0); ; waited += passPoll {
		// A pass on a disk that hangs would never end.
		if err := s.Fault(); err != nil {
			return nil, err
		}
		counts, finished, err := s.Runner.Request(task.ID, task.Kind)
		if err != nil || finished || waited >= passPatience || !sched.Sleep(ctx, s.Endpoint.Runtime, passPoll) {
			return &api.TaskState{Finished: finished, Counts: counts}, err
		}
	}
}

func (s *server) task(ctx context.Context, task *api.Task) (*api.TaskState, error) {
	state, err := s.asAdmin(ctx, &task.Sender)
	if err != nil {
		return nil, err
	}
	if task.Recall {
		s.Endpoint.Recall(ctx, state.Nodes())
	}
	total := &api.TaskState{Finished: true}
	answered := map[string]bool{}
	for _, answer := range rpc.Broadcast(ctx, s.Endpoint, passMethod, state.Nodes(), state.Version, task).All(ctx) {
		if wire.CodeOf(answer.Err) == wire.Invalid {
			return nil, answer.Err
		}
		if answer.Err == nil {
			answered[state.NameOf(answer.From)] = true
			total.Finished = total.Finished && answer.Reply.Finished
			total.Counts.Add(answer.Reply.Counts)
		}
	}
	for _, m := range state.Members {
		if !answered[m.Name] && m.Stage != ringstate.Parked && m.Stage != ringstate.Removed {
			total.Absent = append(total.Absent, m.Name)
		}
	}
	slices.Sort(total.Absent)
	return total, nil
}
