package sched

import (
	"context"
	"math"
	"testing"
	"testing/synctest"
	"time"
)

func TestPausesDoubleUpToTheirBoundAndNeverOverflow(t *testing.T) {
	for _, b := range []Backoff{{1, 1}, {2, 1}, {10, 250}, {1, 128}, {5 * time.Second, time.Hour}, {3, math.MaxInt64 / 2}} {
		want := min(b.First, b.Max)
		for n := range 200 {
			if got := b.Pause(n); got != want {
				t.Fatalf("%+v: pause %d is %d, want %d", b, n, got, want)
			}
			want = min(2*want, b.Max)
		}
	}
}

func TestABackoffSleepsForHalfToAllOfItsPauseUnlessTheContextEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, rt := Backoff{First: time.Second, Max: time.Minute}, &System{}
		for n := range 10 {
			began := time.Now()
			live := b.Sleep(t.Context(), rt, n)
			if took := time.Since(began); !live || took < b.Pause(n)/2 || took > b.Pause(n) {
				t.Errorf("a pause of %s took %s, and reported %t", b.Pause(n), took, live)
			}
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		began := time.Now()
		if live := b.Sleep(ctx, rt, 10); live || time.Since(began) != time.Second {
			t.Errorf("with a second left it took %s, and reported %t", time.Since(began), live)
		}
	})
}
