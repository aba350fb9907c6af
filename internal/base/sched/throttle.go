package sched

import (
	"context"
	"slices"
	"sync"
	"time"
)

const (
	// A throttle widens while transfers take less than briskly, and narrows when one takes over slowly.
	briskly = time.Second
	slowly  = 2 * time.Second
	// Two transfers keep a link busy between the end of one and the start of the next.
	leastWidth, firstWidth, mostWidth = 2, 8, 128
)

// Throttle admits as many transfers at once as their way carries in a second or two, in
// order of arrival. More would only stand in a queue, ahead of everything that is small.
type Throttle struct {
	rt Runtime

	mu             sync.Mutex
	width, running int
	waiting        []Signal
}

// NewThrottle makes a throttle that knows nothing of its way yet.
func NewThrottle(rt Runtime) *Throttle { return &Throttle{rt: rt, width: firstWidth} }

// Enter waits for a transfer's turn. The caller then calls leave once, and says whether
// the time that it took was spent on moving data.
func (t *Throttle) Enter(ctx context.Context) (leave func(moved bool), err error) {
	t.mu.Lock()
	turn := t.rt.NewSignal()
	t.waiting = append(t.waiting, turn)
	t.admit()
	t.mu.Unlock()
	if !turn.Wait(ctx, Forever) {
		t.mu.Lock()
		defer t.mu.Unlock()
		if at := slices.Index(t.waiting, turn); at >= 0 {
			t.waiting = slices.Delete(t.waiting, at, at+1)
		} else {
			t.running--
			t.admit()
		}
		return nil, ctx.Err()
	}
	began := t.rt.Now()
	return func(moved bool) { t.leave(t.rt.Now().Sub(began), moved) }, nil
}

// Choked reports whether transfers are waiting behind the fewest that are ever admitted.
func (t *Throttle) Choked() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.width == leastWidth && len(t.waiting) > 0
}

func (t *Throttle) leave(took time.Duration, moved bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch {
	case moved && took > slowly:
		t.width = max(leastWidth, t.width/2)
	case moved && took < briskly && t.running >= t.width:
		t.width = min(mostWidth, t.width+1)
	}
	t.running--
	t.admit()
}

func (t *Throttle) admit() {
	for ; t.running < t.width && len(t.waiting) > 0; t.running++ {
		t.waiting[0].Notify()
		t.waiting = t.waiting[1:]
	}
}
