package peer

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/ringstore/ringstore/internal/base/wire"
)

func (b *budget) state() (used int64, waiters int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.used, len(b.waiters)
}

func TestGuestsAreHeldBackAndMembersAreNot(t *testing.T) {
	const guests, each = 4, 16
	r, g := newRing(t), newGate()
	server := r.node(g.handle)
	chunk := wire.Frame{Method: held.Method, Large: true, Bulk: make([]byte, 1<<20)}
	var results []<-chan error
	for range guests {
		guest := r.guest(accessKey, nil, server)
		for range each {
			results = append(results, callInBackground(guest, server, chunk))
		}
	}
	fit := guestAllowances[large].total >> 20
	g.await(t, fit)
	waitFor(t, "a guest to queue", func() bool { _, waiters := server.guestBudgets[large].state(); return waiters > 0 })

	must(t, ping(r.guest(accessKey, nil, server), server))
	_, err := r.node(echo, server).Call(t.Context(), server.id(), wire.Frame{Large: true, Bulk: chunk.Bulk}, patient)
	must(t, err)
	if entered := g.entered.Load(); entered != fit {
		t.Fatalf("%d chunks were let in, want %d", entered, fit)
	}
	close(g.opened)
	for _, result := range results {
		must(t, <-result)
	}
	waitFor(t, "the budget to return", func() bool { used, _ := server.guestBudgets[large].state(); return used == 0 })
}

// bounce has two members fill each other's lanes with requests that each call
// back, and returns the number of calls that were dropped as a stall.
func bounce(t *testing.T, nestedContext func(context.Context) context.Context) (dropped int64) {
	fit := memberAllowances[large].perLane / memberAllowances[large].minCost
	var hosts [2]*Host
	var entered, busy atomic.Int64
	full := make(chan struct{})
	call := func(ctx context.Context, from int, hops uint64) {
		_, err := hosts[from].Call(ctx, hosts[1-from].id(), wire.Frame{Large: true, Ring: hops}, patient)
		if errors.Is(err, errBusy) && errors.Is(err, wire.ErrNotSent) {
			busy.Add(1)
		} else if err != nil {
			t.Error(err)
		}
	}
	r := newRing(t)
	for i := range hosts {
		hosts[i] = r.node(func(ctx context.Context, _ wire.Caller, request wire.Frame) wire.Frame {
			if entered.Add(1) == 2*fit {
				close(full)
			}
			<-full
			if request.Ring > 0 {
				call(nestedContext(ctx), i, request.Ring-1)
			}
			return wire.Frame{}
		})
	}
	introduce(hosts[0], hosts[1])
	introduce(hosts[1], hosts[0])
	var calls sync.WaitGroup
	for i := range 2 * int(fit) {
		calls.Go(func() { call(t.Context(), i%2, depths-1) })
	}
	calls.Wait()
	return busy.Load()
}

func TestNestedCallsPassAFullBudget(t *testing.T) {
	if dropped := bounce(t, func(ctx context.Context) context.Context { return ctx }); dropped != 0 {
		t.Fatalf("%d calls were dropped", dropped)
	}
}

func TestAStallIsBroken(t *testing.T) {
	t.Parallel()
	if bounce(t, func(context.Context) context.Context { return t.Context() }) == 0 {
		t.Fatal("the calls never stalled")
	}
}

func TestGuestsBeyondTheBoundAreToldSo(t *testing.T) {
	r := newRing(t)
	server := r.node(echo)
	server.guestLanes.Store(maxGuestLanes - 1)
	first, second := r.guest(accessKey, nil, server), r.guest(accessKey, nil, server)
	must(t, ping(first, server))
	wantError(t, ping(second, server), wire.ErrNotSent, "too many clients")
	must(t, first.Close())
	waitFor(t, "the place to be free", func() bool { return ping(second, server) == nil })
}
