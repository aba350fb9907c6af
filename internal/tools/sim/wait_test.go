package sim

import (
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/internal/sdk/txbuilder"
)

// recodeAndWait gives the bucket a new form, and checks that the object has it once the
// ring is healthy. It reports whether the object has chunks at all.
func (s *scene) recodeAndWait(name string) bool {
	s.edit(api.Change{SetBucket: &api.BucketPolicy{Name: "b", Policy: twoPlusOne}})
	s.must(errOf(s.session.WaitHealthy(ctx, nil)))
	v, err := s.session.Stat(ctx, at(name), session.ReadOptions{})
	s.must(err)
	s.expect(v.Content == nil || v.Content.Form == s.latest.Buckets[0].Form, "%s is still in its old form", name)
	return v.Content != nil
}

func TestWaitingRecodesWhatADeadCoordinatorCommitted(t *testing.T) {
	outcomes := map[bool]bool{}
	for delay := range 24 {
		play(t, 3, cloned, func(s *scene) {
			s.put("y", "")
			client, coordinator := s.spawn("client"), s.holder("x", 0)
			client.Go(func() {
				tx := txbuilder.New(ctx, s.connect(client, session.Options{}))
				tx.Put(at("x"), nil, api.Put{})
				tx.Put(at("y"), []byte(text("y", 2)), api.Put{})
				_, _ = tx.Commit()
			})
			s.self.sleep(time.Duration(delay) * time.Millisecond)
			client.kill()
			s.crash(coordinator)
			s.start(coordinator)
			outcomes[s.recodeAndWait("y")] = true
		})
	}
	if len(outcomes) != 2 {
		t.Errorf("the deaths should fall on both sides of the decision, and gave only %v", outcomes)
	}
}

func TestWaitingRecodesWhatItsFirstHolderMissed(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		first := s.holder("k", 0)
		s.crash(first)
		s.put("k", text("k", 2))
		// Nodes that have just started do not yet tell the first what it has missed.
		for _, n := range s.nodes {
			if n != first {
				s.crash(n)
			}
			s.start(n)
		}
		s.expect(s.recodeAndWait("k"), "the object has no chunks")
	})
}
