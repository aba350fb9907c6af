package sim

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// waits is what the status says that the ring is waiting for, with the remedies.
func (s *scene) waits() string {
	status, err := s.session.Status(ctx)
	s.must(err)
	return fmt.Sprint(status.Waits)
}

func (s *scene) waitsFor(phrases ...string) {
	waits := s.waits()
	for _, phrase := range phrases {
		s.expect(strings.Contains(waits, phrase), "the ring waits for %s, want %q", waits, phrase)
	}
}

func TestADeadNodeIsReplacedByAddingAndThenRemoving(t *testing.T) {
	clones := func(n int) ringstate.Policy { return ringstate.Policy{Redundancy: ringstate.Redundancy{Clones: n}} }
	for _, ring := range []struct {
		size   int
		policy ringstate.Policy
	}{{3, cloned}, {3, twoPlusOne}, {4, cloned}, {4, clones(2)}, {5, clones(4)}} {
		play(t, ring.size, ring.policy, func(s *scene) {
			check, dead := s.fill("b"), s.nodes[1]
			s.must(s.settle())
			s.retire(dead)
			joiner := s.addNode()
			s.start(joiner)
			s.self.sleep(20 * time.Second)
			if !s.latest.Full(joiner.id) {
				s.waitsFor("n1, which is down", "`ringstore remove n1`")
			}
			s.edit(api.Change{Remove: "n1"})
			s.await("the replacement", func() bool { return s.latest.Full(joiner.id) && s.latest.Member(dead.id) == nil })
			s.rest(16)
			check()
			s.expect(s.waits() == "[]", "a ring at rest waits for %s", s.waits())
		})
	}
}

func TestAHandoverThatNeedsADeadNodeSaysSo(t *testing.T) {
	play(t, 5, cloned, func(s *scene) {
		s.fill("b")
		s.crash(s.nodes[1])
		s.must(s.setTraits(s.nodes[1], func(traits *ringstate.Traits) { traits.Weight *= 100 }))
		s.self.sleep(2 * time.Second)
		s.waitsFor("n1, which is down", "`ringstore remove n1`")
	})
}

func TestAJoinerThatCannotFetchSaysFromWhom(t *testing.T) {
	play(t, 3, ringstate.Policy{Redundancy: ringstate.Redundancy{Threshold: 1}}, func(s *scene) {
		check := s.fill("b")
		s.crash(s.nodes[1])
		s.start(s.addNode())
		s.self.sleep(time.Minute)
		s.waitsFor("n3, which cannot fetch its share", "from n1", "start n1")

		// A command that waits gives the same reason.
		waiting, stop := context.WithCancel(ctx)
		defer stop()
		_, err := s.session.WaitHealthy(waiting, func(*api.Status, string) { stop() })
		s.expect(strings.Contains(fmt.Sprint(err), "n3, which cannot fetch"), "the wait ended with %v", err)

		s.start(s.nodes[1])
		s.rest(16)
		check()
		s.expect(s.waits() == "[]", "a ring at rest waits for %s", s.waits())
	})
}

func TestARingWithoutAQuorumSaysWhoseVoteIsMissing(t *testing.T) {
	play(t, 2, cloned, func(s *scene) {
		s.crash(s.nodes[1])
		s.waitsFor("a quorum of 2", "n1", "ringstore recover")
	})
}
