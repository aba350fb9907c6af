package filesystem

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestLocksSplitAndJoinAsFcntlsDo(t *testing.T) {
	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 0))
		var held []heldLock
		var model [20]LockKind
		for range 10 {
			l := heldLock{Lock: Lock{Kind: LockKind(random.IntN(3)), Start: random.Uint64N(20)}}
			l.End = l.Start + random.Uint64N(20-l.Start)
			for at := l.Start; at <= l.End; at++ {
				model[at] = l.Kind
			}
			held = l.over(held)
			var got [20]LockKind
			for _, h := range held {
				for at := h.Start; at <= h.End; at++ {
					got[at] += h.Kind
				}
			}
			ranges := slices.DeleteFunc(slices.Compact(slices.Clone(model[:])), func(k LockKind) bool { return k == Unlocked })
			if got != model || len(held) != len(ranges) {
				t.Fatalf("seed %d: got %v in %d locks, want %v", seed, got, len(held), model)
			}
		}
	}
}
