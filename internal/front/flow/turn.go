package flow

import (
	"context"
	"net/http"
	"sync"
)

// Turn is one request's dealings with its client and with the gate. It reads the request's
// body, writes the reply's, and is a session's Flow.
//
// Nobody waits for memory while in a place, so small requests never queue behind transfers.
type Turn struct {
	gate *Gate
	ctx  context.Context
	out  http.ResponseWriter
	body
	// socket is nil for a request that did not come through a Listener.
	socket *socket

	mu     sync.Mutex
	placed bool
	// entered is set once the turn has had a place, and underWay once its transfer has begun.
	// It then waits for a place, or for memory, as long as it must.
	entered, underWay bool
	borrowed          int64
}

// Begin starts a request's turn, which holds nothing yet. End must follow.
func (g *Gate) Begin(w http.ResponseWriter, r *http.Request) *Turn {
	t := &Turn{gate: g, ctx: r.Context(), out: w, body: newBody(w, r, g.limits.Stall), socket: socketOf(r.Context())}
	if t.socket != nil {
		t.socket.serve(g)
	}
	return t
}

// End gives back all that the turn holds, and then sends what the client has yet to take.
// If that fails, the connection takes no more.
func (t *Turn) End() {
	t.mu.Lock()
	t.gate.memory.give(t.borrowed)
	t.borrowed = 0
	t.mu.Unlock()
	t.hurry()
	_ = t.CatchUp()
}

// Enter takes a place, unless the turn has one.
func (t *Turn) Enter() error {
	t.mu.Lock()
	placed, again := t.placed, t.entered
	t.mu.Unlock()
	if placed {
		return nil
	}
	if err := t.acquire(t.gate.places, 1, again); err != nil {
		return err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.placed {
		t.gate.places.give(1) // another of the request's goroutines was quicker
	}
	t.placed, t.entered = true, true
	return nil
}

func (t *Turn) leave() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.placed {
		t.placed = false
		t.gate.places.give(1)
	}
}

func (t *Turn) markUnderWay() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.underWay = true
}

func (t *Turn) acquire(from *share, amount int64, again bool) error {
	if again {
		return from.take(t.ctx, amount)
	}
	return t.gate.admit(t.ctx, from, amount)
}

// Take waits for memory. The turn has it until done is called, or else until its end.
func (t *Turn) Take(bytes int64) (done func(), err error) {
	if bytes <= smallBytes {
		return func() {}, t.Enter()
	}
	t.leave()
	t.mu.Lock()
	amount, again := t.gate.charge(bytes), t.underWay
	t.mu.Unlock()
	if err := t.acquire(t.gate.memory, amount, again); err != nil {
		return nil, err
	}
	return t.borrow(amount), nil
}

// TakeSpare is Take for work that could be done later. It takes nothing that is scarce.
func (t *Turn) TakeSpare(bytes int64) (done func(), ok bool) {
	amount := t.gate.charge(bytes)
	if t.gate.memory.scarce() || !t.gate.memory.tryTake(amount) {
		return nil, false
	}
	return t.borrow(amount), true
}

func (t *Turn) borrow(amount int64) (done func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.underWay, t.borrowed = true, t.borrowed+amount
	return func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		// End may have given it back already.
		owed := min(amount, t.borrowed)
		t.borrowed, amount = t.borrowed-owed, 0
		t.gate.memory.give(owed)
	}
}
