package sched

import (
	"context"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// The transfers share a link, so each takes as long as all that are running take alone.
func TestAThrottleAdmitsWhatItsLinkCarries(t *testing.T) {
	for alone, want := range map[time.Duration][2]int{time.Millisecond: {64, 64}, 50 * time.Millisecond: {20, 41}, 2 * time.Second: {2, 2}} {
		synctest.Test(t, func(t *testing.T) {
			throttle := NewThrottle(new(System))
			var mu sync.Mutex
			var running, started, most int
			var senders sync.WaitGroup
			for range 64 {
				senders.Go(func() {
					for range 10 {
						leave, _ := throttle.Enter(t.Context())
						mu.Lock()
						running++
						if started++; started > 200 {
							most = max(most, running)
						}
						took := time.Duration(running) * alone
						mu.Unlock()
						time.Sleep(took)
						mu.Lock()
						running--
						mu.Unlock()
						leave(true)
					}
				})
			}
			if senders.Wait(); most < want[0] || most > want[1] {
				t.Errorf("with %v for each, up to %d ran at once, want %v", alone, most, want)
			}
		})
	}
}

func TestATransferThatGivesUpWaitingLeavesItsTurn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		throttle := NewThrottle(new(System))
		var leave func(bool)
		for range firstWidth {
			leave, _ = throttle.Enter(t.Context())
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if _, err := throttle.Enter(ctx); err == nil {
			t.Fatal("a full throttle admitted one more")
		}
		leave(false)
		if _, err := throttle.Enter(t.Context()); err != nil {
			t.Fatal(err)
		}
	})
}
