// Package sched is the only way in which protocol code tells the time, starts
// tasks, waits and draws random numbers.
//
// A node runs on System, which is goroutines and the real clock. The simulator
// supplies a Runtime that runs one task at a time in an order fixed by a seed.
// For a seed to replay, code written on a Runtime must not use go, select,
// channels or map order, nor hold a sync.Mutex while it waits.
package sched

import (
	"context"
	"math/rand/v2"
	"sync"
	"time"
)

// Forever is the timeout that never passes.
const Forever time.Duration = -1

// Runtime runs tasks.
type Runtime interface {
	// Now is for measuring how long things take. It never jumps, and its date means nothing.
	Now() time.Time
	// Wall is the machine's clock, which may be wrong by any amount, and may jump.
	Wall() time.Time
	Go(task func())
	NewSignal() Signal
	// Random is for identifiers and jitter, never for secrets.
	Random() uint64
}

// Signal wakes one waiting task. It remembers one Notify that came early.
type Signal interface {
	Notify()
	// Wait reports false if the timeout or the context came first.
	Wait(ctx context.Context, timeout time.Duration) bool
}

// Sleep waits for d, and reports whether the context is still live.
func Sleep(ctx context.Context, rt Runtime, d time.Duration) bool {
	if d > 0 {
		rt.NewSignal().Wait(ctx, d)
	}
	return ctx.Err() == nil
}

// Jitter is a random duration from d/2 up to d.
func Jitter(rt Runtime, d time.Duration) time.Duration {
	return d/2 + time.Duration(rt.Random()%uint64(d/2+1))
}

// System is the real Runtime. Its zero value is ready.
type System struct {
	workers Workers
	// timers is not global, since a timer must not leave the synctest bubble that made it.
	timers  sync.Pool
	mu      sync.Mutex
	running int
	idle    chan struct{}
}

// Now has the monotonic clock's reading, which Sub and Before go by.
func (*System) Now() time.Time { return time.Now() }

// Wall reads the machine's clock.
func (*System) Wall() time.Time { return time.Now().Round(0) }

// Random draws from the process's generator.
func (*System) Random() uint64 { return rand.Uint64() }

// NewSignal makes a signal.
func (s *System) NewSignal() Signal { return &channelSignal{make(chan struct{}, 1), &s.timers} }

// Go runs the task on a goroutine.
func (s *System) Go(task func()) {
	s.mu.Lock()
	s.running++
	s.mu.Unlock()
	s.workers.Go(func() {
		defer s.finish()
		task()
	})
}

func (s *System) finish() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.running--
	if s.running == 0 && s.idle != nil {
		close(s.idle)
		s.idle = nil
	}
}

// Wait returns once no task is running.
func (s *System) Wait() {
	defer s.workers.dismiss()
	s.mu.Lock()
	if s.running == 0 {
		s.mu.Unlock()
		return
	}
	if s.idle == nil {
		s.idle = make(chan struct{})
	}
	idle := s.idle
	s.mu.Unlock()
	<-idle
}

type channelSignal struct {
	notified chan struct{}
	timers   *sync.Pool
}

func (c *channelSignal) Notify() {
	select {
	case c.notified <- struct{}{}:
	default:
	}
}

func (c *channelSignal) Wait(ctx context.Context, timeout time.Duration) bool {
	select {
	case <-c.notified:
		return true
	default:
	}
	var expired <-chan time.Time
	if timeout != Forever {
		timer, reused := c.timers.Get().(*time.Timer)
		if reused {
			timer.Reset(timeout)
		} else {
			timer = time.NewTimer(timeout)
		}
		defer c.timers.Put(timer)
		defer timer.Stop()
		expired = timer.C
	}
	select {
	case <-c.notified:
		return true
	case <-expired:
	case <-ctx.Done():
	}
	return false
}
