package sim

import (
	"container/heap"
	"context"
	"fmt"
	"iter"
	"maps"
	"runtime/debug"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
)

// epoch is the time at which every run begins.
var epoch = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

// scheduler runs one task at a time, in simulated time. Tasks that are ready
// together run in an order that the seed decides.
type scheduler struct {
	order   stream
	now     time.Duration
	events  eventHeap
	serial  uint64
	current *coroutine
	idle    []*coroutine
	// pausedUntil is when the last paused task goes on, or the last fault that outlasts the storm ends.
	pausedUntil time.Duration
	// failure is the first panic of a task.
	failure error
}

type event struct {
	at     time.Duration
	serial uint64
	// An event either resumes a task, if that is still in the same wait, or acts.
	coroutine *coroutine
	wait      uint64
	act       func()
}

type eventHeap []event

func (h eventHeap) Len() int      { return len(h) }
func (h eventHeap) Swap(i, j int) { h[i], h[j] = h[j], h[i] }
func (h eventHeap) Less(i, j int) bool {
	return h[i].at < h[j].at || h[i].at == h[j].at && h[i].serial < h[j].serial
}

// Push and Pop only move the end, so that events need not be boxed.
func (h *eventHeap) Push(any) {}
func (h *eventHeap) Pop() any {
	(*h)[len(*h)-1] = event{}
	*h = (*h)[:len(*h)-1]
	return nil
}

func (s *scheduler) push(delay time.Duration, e event) {
	s.serial++
	e.at, e.serial = s.now+delay, s.serial
	s.events = append(s.events, e)
	heap.Push(&s.events, nil)
}

// after runs an action outside any task.
func (s *scheduler) after(delay time.Duration, act func()) { s.push(delay, event{act: act}) }

func (s *scheduler) wakeSoon(t *coroutine) {
	s.push(s.order.between(0, 20*time.Microsecond), event{coroutine: t, wait: t.wait})
}

// run takes events until done, or a task fails, or the time limit passes.
func (s *scheduler) run(limit time.Duration, done func() bool) error {
	for !done() && s.failure == nil {
		if len(s.events) == 0 || s.events[0].at > limit {
			return fmt.Errorf("the run has not ended after %s of simulated time", limit)
		}
		e := s.events[0]
		heap.Pop(&s.events)
		s.now = e.at
		switch {
		case e.coroutine == nil:
			e.act()
		case e.coroutine.wait != e.wait:
		case s.stopped(e.coroutine):
			s.push(max(e.coroutine.process.frozenUntil, e.coroutine.pausedUntil)-s.now, e)
		default:
			s.resume(e.coroutine)
		}
	}
	return s.failure
}

// stopped reports whether a task that is ready must wait, and may be what makes it so.
func (s *scheduler) stopped(t *coroutine) bool {
	if p := &t.process.pauses; p.left > 0 && t.pausedUntil <= s.now && p.chance(0.03) {
		p.left--
		t.pausedUntil = s.now + p.length
		s.pausedUntil = max(s.pausedUntil, t.pausedUntil)
	}
	return max(t.process.frozenUntil, t.pausedUntil) > s.now
}

// pauses are those that the tasks of a process have yet to make.
type pauses struct {
	stream
	left   int
	length time.Duration
}

// coroutine runs a task. It is used again when its work is done, stack and all.
type coroutine struct {
	process     *process
	work        func()
	id          uint64
	pausedUntil time.Duration
	// wait numbers the task's waits, so that a wake-up for an earlier one is void.
	wait  uint64
	next  func() (struct{}, bool)
	stop  func()
	yield func(struct{}) bool
}

// killed unwinds the tasks of a process that has died.
type killed struct{}

func (s *scheduler) resume(t *coroutine) {
	outer := s.current
	s.current = t
	t.wait++
	t.next()
	s.current = outer
}

func (s *scheduler) newTask() *coroutine {
	if n := len(s.idle); n > 0 {
		t := s.idle[n-1]
		s.idle = s.idle[:n-1]
		return t
	}
	t := &coroutine{}
	t.next, t.stop = iter.Pull(func(yield func(struct{}) bool) {
		for t.yield = yield; ; {
			s.perform(t)
			s.idle = append(s.idle, t)
			if !yield(struct{}{}) {
				return
			}
		}
	})
	return t
}

func (s *scheduler) perform(t *coroutine) {
	defer func() {
		delete(t.process.tasks, t.id)
		t.work = nil
		if r := recover(); r != nil && r != (killed{}) && s.failure == nil {
			s.failure = fmt.Errorf("%s panicked: %v\n%s", t.process.name, r, debug.Stack())
		}
	}()
	if !t.process.dead {
		t.work()
	}
}

// close ends the coroutines, once every process has been killed.
func (s *scheduler) close() {
	for _, t := range s.idle {
		t.stop()
	}
}

// process is one run of a node or a client: a sched.Runtime with its own clock.
type process struct {
	*scheduler
	name        string
	skew        time.Duration
	numbers     stream
	tasks       map[uint64]*coroutine
	dead        bool
	frozenUntil time.Duration
	pauses      pauses
}

func (s *scheduler) newProcess(name string, skew time.Duration, numbers stream) *process {
	return &process{scheduler: s, name: name, skew: skew, numbers: numbers, tasks: map[uint64]*coroutine{}}
}

// Now has a date far from the epoch, which shows up whoever takes it for the time.
func (p *process) Now() time.Time { return time.Unix(1e8, 0).Add(p.now) }

func (p *process) Wall() time.Time { return epoch.Add(p.now + p.skew) }

func (p *process) Random() uint64 { return p.numbers.random.Uint64() }

func (p *process) NewSignal() sched.Signal { return &signal{scheduler: p.scheduler} }

func (p *process) Go(work func()) {
	if p.dead {
		return
	}
	t := p.newTask()
	p.serial++
	t.process, t.work, t.id, t.pausedUntil = p, work, p.serial, 0
	p.tasks[t.id] = t
	p.wakeSoon(t)
}

func (p *process) sleep(d time.Duration) { sched.Sleep(context.Background(), p, d) }

// kill stops every task where it is. A process cannot kill itself.
func (p *process) kill() {
	p.dead = true
	for _, id := range slices.Sorted(maps.Keys(p.tasks)) {
		p.resume(p.tasks[id])
	}
}

type signal struct {
	*scheduler
	notified bool
	waiter   *coroutine
}

func (g *signal) Notify() {
	if !g.notified && g.waiter != nil {
		g.wakeSoon(g.waiter)
	}
	g.notified = true
}

// Wait sees that its context has ended only when it wakes for another reason. No
// simulated wait depends on a context alone.
func (g *signal) Wait(ctx context.Context, timeout time.Duration) bool {
	t := g.current
	if !g.notified && ctx.Err() == nil && !t.process.dead {
		if timeout != sched.Forever {
			g.push(timeout, event{coroutine: t, wait: t.wait})
		}
		g.waiter = t
		t.yield(struct{}{})
		g.waiter = nil
	}
	if t.process.dead {
		panic(killed{})
	}
	notified := g.notified
	g.notified = false
	return notified
}
