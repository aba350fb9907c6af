package sim

import (
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

var (
	cloned     = ringstate.Policy{}
	twoPlusOne = ringstate.Policy{Redundancy: ringstate.Redundancy{Data: 2, Parity: 1}}
)

func TestAKeyDeletedWhileANodeWasDownStaysDeleted(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		s.put("k", text("k", 3))
		s.crash(s.nodes[0])
		s.remove("k")
		left, err := s.session.Collect(ctx, nil)
		s.expect(err == nil && left.Counts.Waiting > 0 && len(left.Absent) == 1, "gc with a node down: %+v, %v", left, err)
		s.start(s.nodes[0])
		s.rest(0)
		s.crash(s.nodes[1])
		s.fails(s.tryGet("k"), wire.NotFound, "the deleted key")
	})
}

func TestAKeyCreatedAgainSurvivesItsOldTombstone(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		s.put("k", "first")
		s.remove("k")
		s.crash(s.nodes[0])
		s.put("k", "second")
		s.start(s.nodes[0])
		s.rest(1)
		s.holds("k", "second")
	})
}

func TestAWipedNodeCannotUndoAWrite(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		missed, wiped, sound := s.nodes[0], s.nodes[1], s.nodes[2]
		s.put("k", "old")
		s.crash(missed)
		s.put("k", "new")
		s.crash(wiped)
		s.crash(sound)
		wiped.disk = s.newDisk()
		s.start(missed)
		s.start(wiped)
		s.self.sleep(10 * time.Second)
		s.fails(s.tryGet("k"), wire.Unavailable, "a read from the stale node and the wiped one")
		s.start(sound)
		s.rest(1)
		s.holds("k", "new")
	})
}

func TestADiskThatTurnsUpAgainRevivesNothing(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		n := s.nodes[2]
		s.put("deleted", text("a", 2))
		s.put("deleted", text("b", 2))
		s.rest(1)
		original := n.disk
		for _, disk := range []*disk{s.newDisk(), original} {
			s.crash(n)
			n.disk = disk
			s.start(n)
			if s.must(s.settle()); disk != original {
				s.remove("deleted")
			}
			s.rest(0)
		}
		s.fails(s.tryGet("deleted"), wire.NotFound, "the deleted key")
	})
}

func TestAWriteThroughANodeWithASlowClockTakesEffect(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		s.put("k", "first")
		slow := s.nodes[0]
		s.crash(slow)
		s.start(slow)
		slow.process.skew = -5 * time.Hour
		s.self.sleep(time.Millisecond)
		s.session = s.as(adminKey, slow)
		s.put("k", "second")
		s.rest(1)
		s.holds("k", "second")
	})
}

func TestARingOfTwoReadsStaleAndRebuildsEitherNode(t *testing.T) {
	play(t, 2, cloned, func(s *scene) {
		check := s.fill("b")
		s.crash(s.nodes[0])
		s.fails(s.tryGet("o3"), wire.Unavailable, "a read with one of two down")
		got, err := read(s.session, "o3", session.ReadOptions{Stale: true})
		s.expect(err == nil && got == text("b3", 3), "a stale read: %q, %v", got, err)
		s.fails(errOf(read(s.session, "absent", session.ReadOptions{Stale: true})), wire.Unavailable, "a stale read of nothing")
		s.nodes[0].disk = s.newDisk()
		s.start(s.nodes[0])
		s.rest(16)
		check()
	})
}

func TestAWitnessGivesTheThirdVoteAndHoldsNoChunks(t *testing.T) {
	play(t, 2, cloned, func(s *scene) {
		witness := s.addNode()
		witness.traits.Witness = true
		s.start(witness)
		check := s.fill("b")
		s.rest(16)
		s.expect(witness.disk.count()['P'] == 0, "the witness holds chunks")
		s.crash(s.nodes[0])
		check()
		s.put("small", "fits in a record")
		s.fails(errOf(s.tryPut("large", text("l", 2), session.PutOptions{})), wire.Unavailable, "chunks with one data node up")
	})
}

func TestRecoveryCarriesOnWithWhatIsLeftAndSaysWhatIsAtRisk(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		s.must(s.setTraits(s.nodes[1], func(t *ringstate.Traits) { t.Labels = []string{"disk=ssd"} }))
		s.bucket("ssd", ringstate.Policy{Redundancy: ringstate.Redundancy{Pool: []string{"disk=ssd"}}})
		check := s.fill("b")
		s.rest(16)
		s.retire(s.nodes[1])
		s.retire(s.nodes[2])
		recover := func(lost ...string) (*api.Changed, error) {
			return s.session.Change(ctx, api.Change{Recover: &api.Recover{Lost: lost}})
		}
		s.fails(errOf(recover("n1")), wire.Conflict, "naming only one of the two")
		s.fails(errOf(recover("n0", "n1", "n2")), wire.Conflict, "naming a node that is up")
		changed, err := recover("n1", "n2")
		s.must(err)
		s.expect(changed.Exposure["b"] == ringstate.Exposure{Outdated: 1} && changed.Exposure["ssd"].Gone == 1, "at risk: %+v", changed.Exposure)
		s.rest(16)
		check()
		s.put("after", text("after", 2))
	})
}

func TestARecoveryUndoesNoChangeThatAQuorumMade(t *testing.T) {
	for delay := range 8 {
		play(t, 5, ringstate.Policy{Redundancy: ringstate.Redundancy{Clones: 1}}, func(s *scene) {
			s.retire(s.nodes[4])
			s.fails(errOf(s.session.Change(ctx, api.Change{Remove: "n4"})), wire.Conflict, "removing the only clone of some keys")
			other, recovered := s.as(adminKey, s.nodes[0]), false
			s.self.Go(func() {
				_, err := other.Change(ctx, api.Change{Recover: &api.Recover{Lost: []string{"n4"}}})
				recovered = err == nil
			})
			s.self.sleep(time.Duration(delay) * time.Millisecond)
			s.bucket("made", cloned)
			s.await("the recovery", func() bool { return recovered })
			s.rest(0)
			s.put("made:k", "it is there")
		})
	}
}

func TestADeadNodeIsRemovedAfterTheConfiguredTimeAndRefusedThen(t *testing.T) {
	play(t, 4, twoPlusOne, func(s *scene) {
		check, dead, after := s.fill("b"), s.nodes[3], time.Minute
		s.edit(api.Change{RemoveAfter: &after})
		s.crash(dead)
		s.self.sleep(after - 5*time.Second)
		s.expect(s.latest.Admits(dead.id), "it was removed early")
		s.await("the removal", func() bool { return s.latest.Member(dead.id) == nil })
		// By then the news of it, which the node would take as well, is no longer on its way.
		s.self.sleep(time.Second)
		s.start(dead)
		s.await("its refusal", func() bool { return dead.core != nil && dead.core.Catalog.Refused() })
		s.rest(16)
		check()
	})
}
