package background

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
)

// Kind is a kind of pass.
type Kind string

// The kinds of pass.
const (
	// Handover gathers the sectors that a node is taking over.
	Handover Kind = "handover"
	// Heal fetches what other holders have and this node lacks.
	Heal Kind = "heal"
	// Recode brings objects in line with their bucket's policy.
	Recode Kind = "recode"
	// Scrub reads and checks everything.
	Scrub Kind = "scrub"
	// Cover heals and checks a node's share, so that another's store can be given up.
	Cover Kind = "cover"
	// Confirm frees the chunks that no record vouches for.
	Confirm Kind = "confirm"
	// Sweep does the chores of the records that a node is first holder of, and
	// SweepAll those of any that it holds.
	Sweep    Kind = "sweep"
	SweepAll Kind = "sweep-all"
	// Multipart frees the parts of uploads that have ended, and ends those out of time.
	Multipart Kind = "multipart"
	// Compact drops what a node no longer holds, and gives space back.
	Compact Kind = "compact"
)

// maxRequested bounds the requested passes that a node remembers.
const maxRequested = 64

// Pass is one run over a node's data.
type Pass func(ctx context.Context, meter *Meter) error

type run struct {
	id    uint64
	kind  Kind
	meter Meter
	// began is zero while the run waits for its turn.
	began    time.Time
	finished bool
}

// Runner runs one node's passes.
type Runner struct {
	life   context.Context
	rt     sched.Runtime
	turns  *sched.Locks[Kind]
	passes map[Kind]Pass

	mu        sync.Mutex
	running   []*run
	requested []*run
	last      map[Kind]Counts
}

// NewRunner makes a runner whose passes end with the context.
func NewRunner(life context.Context, rt sched.Runtime) *Runner {
	return &Runner{life: life, rt: rt, turns: sched.NewLocks[Kind](rt), passes: map[Kind]Pass{}, last: map[Kind]Counts{}}
}

// Offer makes a pass available to Request. It is called before any request.
func (r *Runner) Offer(kind Kind, pass Pass) { r.passes[kind] = pass }

// Run runs a pass when its turn comes.
func (r *Runner) Run(kind Kind, pass Pass) Counts {
	current := &run{kind: kind}
	r.run(current, pass)
	return current.meter.Counts()
}

func (r *Runner) run(current *run, pass Pass) {
	err := r.turns.Lock(r.life, current.kind)
	if err == nil {
		r.mu.Lock()
		current.began = r.rt.Now()
		r.running = append(r.running, current)
		r.mu.Unlock()
		err = pass(r.life, &current.meter)
		r.turns.Unlock(current.kind)
	}
	current.meter.Fail(err)
	r.mu.Lock()
	defer r.mu.Unlock()
	current.finished, r.last[current.kind] = true, current.meter.Counts()
	r.running = slices.DeleteFunc(r.running, func(other *run) bool { return other == current })
}

// Request starts an offered pass, unless one with this ID is known, and says how
// it is doing. The pass begins after the first request for it.
func (r *Runner) Request(id uint64, kind Kind) (counts Counts, finished bool, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if at := slices.IndexFunc(r.requested, func(known *run) bool { return known.id == id }); at >= 0 {
		return r.requested[at].meter.Counts(), r.requested[at].finished, nil
	}
	pass := r.passes[kind]
	if pass == nil {
		return Counts{}, false, wire.Errorf(wire.Invalid, "there is no task %q", kind)
	}
	if len(r.requested) >= maxRequested {
		oldest := slices.IndexFunc(r.requested, func(known *run) bool { return known.finished })
		if oldest < 0 {
			return Counts{}, false, wire.Errorf(wire.Unavailable, "too many tasks are waiting")
		}
		r.requested = slices.Delete(r.requested, oldest, oldest+1)
	}
	current := &run{id: id, kind: kind}
	r.requested = append(r.requested, current)
	r.rt.Go(func() { r.run(current, pass) })
	return Counts{}, false, nil
}

// Last is what the latest pass of a kind came to, since the node started.
func (r *Runner) Last(kind Kind) Counts {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.last[kind]
}

// Running describes the passes that are under way.
func (r *Runner) Running() []Progress {
	r.mu.Lock()
	defer r.mu.Unlock()
	var all []Progress
	for _, current := range r.running {
		all = append(all, Progress{Kind: current.kind, Counts: current.meter.Counts(), Elapsed: r.rt.Now().Sub(current.began)})
	}
	return all
}
