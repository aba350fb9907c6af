package catalog

import (
	"context"
	"sync"

	"github.com/ringstore/ringstore/internal/base/sched"
)

// gate lets any number of tasks in, until one task closes it and waits for them
// to leave. A task must not enter twice.
type gate struct {
	rt sched.Runtime

	mu      sync.Mutex
	inside  int
	drained sched.Signal // set while the gate is closed
	waiting []sched.Signal
}

func (g *gate) enter(ctx context.Context) error {
	for {
		g.mu.Lock()
		if g.drained == nil {
			g.inside++
			g.mu.Unlock()
			return nil
		}
		opened := g.rt.NewSignal()
		g.waiting = append(g.waiting, opened)
		g.mu.Unlock()
		if !opened.Wait(ctx, sched.Forever) {
			return ctx.Err()
		}
	}
}

func (g *gate) leave() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.inside--
	if g.inside == 0 && g.drained != nil {
		g.drained.Notify()
	}
}

func (g *gate) close() {
	drained := g.rt.NewSignal()
	g.mu.Lock()
	g.drained = drained
	empty := g.inside == 0
	g.mu.Unlock()
	if !empty {
		drained.Wait(context.Background(), sched.Forever)
	}
}

func (g *gate) open() {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, opened := range g.waiting {
		opened.Notify()
	}
	g.drained, g.waiting = nil, nil
}
