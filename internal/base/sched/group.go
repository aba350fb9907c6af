package sched

import (
	"context"
	"time"
)

// Group runs a bounded number of tasks at once, and keeps the first error. One
// task starts the others and waits for them.
type Group struct {
	rt       Runtime
	finished *Mailbox[error]
	limit    int
	running  int
	err      error
}

// NewGroup makes a group that runs at most limit tasks at once.
func NewGroup(rt Runtime, limit int) *Group {
	return &Group{rt: rt, finished: NewMailbox[error](rt), limit: limit}
}

// Go starts the task as soon as there is room. It returns the first error
// known so far, so that a caller can stop early.
func (g *Group) Go(task func() error) error {
	g.MakeRoom()
	g.running++
	g.rt.Go(func() { g.finished.Send(task()) })
	return g.err
}

// MakeRoom waits until Go would not.
func (g *Group) MakeRoom() { g.waitUntil(g.limit - 1) }

// Wait returns the first error once all tasks have ended.
func (g *Group) Wait() error {
	g.waitUntil(0)
	return g.err
}

func (g *Group) waitUntil(running int) {
	for g.running > running {
		// The tasks watch their own contexts, and must not outlive the group.
		err, _ := g.finished.Receive(context.Background(), Forever)
		g.running--
		if g.err == nil {
			g.err = err
		}
	}
}

// Each calls visit for every item, limit at a time, and returns the first
// error. An error does not keep the other items from being visited.
func Each[T any](rt Runtime, limit int, items []T, visit func(T) error) error {
	group := NewGroup(rt, limit)
	for _, item := range items {
		_ = group.Go(func() error { return visit(item) })
	}
	return group.Wait()
}

// Map is Each for visits that have a result, and returns those in the items' order.
func Map[T, Result any](rt Runtime, limit int, items []T, visit func(T) Result) []Result {
	results, group := make([]Result, len(items)), NewGroup(rt, limit)
	for i, item := range items {
		_ = group.Go(func() error {
			results[i] = visit(item)
			return nil
		})
	}
	_ = group.Wait() // no task fails
	return results
}

// Every calls tick after each interval, until the context ends or stop is called.
// A tick that has begun is not waited for.
func Every(ctx context.Context, rt Runtime, interval time.Duration, tick func()) (stop func()) {
	stopped := rt.NewSignal()
	rt.Go(func() {
		for !stopped.Wait(ctx, interval) && ctx.Err() == nil {
			tick()
		}
	})
	return stopped.Notify
}
