package sim

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/internal/sdk/txbuilder"
	"github.com/ringstore/ringstore/ring"
)

const queryMethod = 20

func (s *scene) holdersOf(name string) []ring.NodeID {
	bucket, err := s.latest.NamedBucket(at(name).Bucket)
	s.must(err)
	return s.latest.RecordHolding(bucket, at(name).Name).Old
}

// A read finds the intent of a transaction that has committed, and pauses before it asks
// the home. Meanwhile the intent is applied and the home, which the transaction deleted, is purged.
func TestAReadThatPausesUntilTheHomeIsPurgedIsNotStale(t *testing.T) {
	for pause, collect := range map[time.Duration]bool{70 * time.Second: false, 15 * time.Second: true} {
		play(t, 6, cloned, func(s *scene) {
			// The reader must not hold the home, or its pause would hold up the purge.
			var home, other string
			var reader *node
			for i := 0; reader == nil; i++ {
				home, other = fmt.Sprint("a", i), fmt.Sprint("y", i)
				if at := slices.IndexFunc(s.holdersOf(other), func(id ring.NodeID) bool { return !slices.Contains(s.holdersOf(home), id) }); at >= 0 {
					reader = s.holder(other, at)
				}
			}
			s.put(home, "draft")
			s.put(other, "old")
			s.self.sleep(time.Second)

			coordinator := s.holder(home, 0)
			s.options.Tap = func(_ time.Duration, from ring.NodeID, f wire.Frame) {
				if from == coordinator.id && f.Method == api.TxnMethod.ID {
					s.after(0, func() { s.crash(coordinator) })
				}
			}
			s.must(s.commit(func(tx *txbuilder.Tx) {
				tx.Delete(at(home))
				tx.Put(at(other), []byte("new"), api.Put{})
			}))
			s.options.Tap = nil
			s.start(coordinator)
			s.self.sleep(500 * time.Millisecond)

			queries := 0
			s.options.Tap = func(_ time.Duration, from ring.NodeID, f wire.Frame) {
				if from == reader.id && f.Method == queryMethod {
					if queries++; queries == 2 {
						reader.process.frozenUntil = s.now + pause
					}
				}
			}
			var got string
			var err error
			ended := false
			reader.process.Go(func() {
				got, err = read(reader.core.Session(adminKey, session.Options{}), other, session.ReadOptions{})
				ended = true
			})
			s.self.sleep(time.Second)
			s.holds(other, "new")
			if collect {
				s.self.Go(func() { _, _ = s.session.Collect(ctx, nil) })
			}
			s.await("the read", func() bool { return ended })
			s.expect(got == "new" || wire.CodeOf(err) == wire.Unavailable, "after a pause of %s the read gave %q, %v", pause, got, err)
		})
	}
}
