package sched

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestALockExcludesAndSurvivesWaitersThatGiveUp(t *testing.T) {
	rt := &System{}
	locks, inside, entered := NewLocks[int](rt), 0, 0
	for i := range 400 {
		rt.Go(func() {
			ctx, cancel := context.WithCancel(context.Background())
			defer cancel()
			if i%2 == 0 {
				rt.Go(cancel)
			}
			if locks.Lock(ctx, 1) != nil {
				return
			}
			defer locks.Unlock(1)
			if inside++; inside != 1 {
				t.Error("two tasks hold the lock")
			}
			time.Sleep(time.Microsecond)
			inside, entered = inside-1, entered+1
		})
	}
	rt.Wait()
	if entered < 200 || len(locks.queues) != 0 {
		t.Errorf("%d tasks got the lock, and %d keys are still held", entered, len(locks.queues))
	}
}

func TestEachKeepsToItsLimitAndVisitsAllInSpiteOfAnError(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var visited atomic.Int32
		began, failure := time.Now(), errors.New("failure")
		rt := &System{}
		defer rt.Wait()
		err := Each(rt, 4, make([]int, 20), func(int) error {
			time.Sleep(time.Second)
			if visited.Add(1) == 2 {
				return failure
			}
			return nil
		})
		if took := time.Since(began); !errors.Is(err, failure) || visited.Load() != 20 || took != 5*time.Second {
			t.Errorf("visited %d in %s, with %v", visited.Load(), took, err)
		}
	})
}

func TestAClockRunsOnFromWhatItObservesAndNotFromTheMachines(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		clock := NewClock(&System{}, func() time.Time { return time.Unix(0, 0) })
		clock.Observe(1000)
		time.Sleep(time.Second)
		if got := clock.Next(); got != 1001+uint64(time.Second) {
			t.Errorf("a second after observing 1000 it says %d", got)
		}
	})
}
