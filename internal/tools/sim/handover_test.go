package sim

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/ring"
)

func TestAJoinerThatDiesIsRolledBackAndLaterResumed(t *testing.T) {
	for _, phase := range []ringstate.Phase{ringstate.Copying, ringstate.Joint} {
		// In a ring of one, the joint phase cannot write without the joiner.
		play(t, 1, cloned, func(s *scene) {
			check, joiner := s.fill("b"), s.addNode()
			s.start(joiner)
			s.await(phase.String(), func() bool { return s.latest.Phase == phase })
			s.crash(joiner)
			began := s.now
			s.put("meanwhile", text("m", 2))
			s.expect(s.now-began < time.Second, "a write waited for %s", s.now-began)
			s.await("the rollback", func() bool { return s.latest.Phase == ringstate.Stable })
			s.expect(!s.latest.Full(joiner.id), "a dead node became a member")
			s.start(joiner)
			s.await("the join", func() bool { return s.latest.Full(joiner.id) })
			s.rest(17)
			check()
		})
	}
}

func TestALeaverStaysUntilItsLeavingIsKnown(t *testing.T) {
	play(t, 2, cloned, func(s *scene) {
		check := s.fill("b")
		s.fails(errOf(s.session.Change(ctx, api.Change{Leave: "n0"})), wire.Conflict, "leaving a bucket short of nodes")
		s.edit(api.Change{Leave: "n0", Force: true})
		for s.latest.Member("n0") != nil {
			s.self.sleep(10 * time.Microsecond)
		}
		s.cut[link{"n0", "n1"}] = true
		s.self.sleep(20 * time.Second)
		clear(s.cut)
		s.rest(16)
		check()
	})
}

func TestALeaverWaitsAWhileForAMemberThatIsBehind(t *testing.T) {
	play(t, 4, cloned, func(s *scene) {
		s.edit(api.Change{Leave: "n0"})
		for s.latest.Member("n0") != nil {
			s.self.sleep(10 * time.Microsecond)
		}
		s.crash(s.nodes[1])
		s.self.sleep(20 * time.Second)
		s.expect(!s.nodes[0].retired, "the leaver has gone before all knew")
		s.self.sleep(20 * time.Second)
		s.expect(s.nodes[0].retired, "the leaver waits for a member that is down")
		s.start(s.nodes[1])
		s.rest(0)
	})
}

func TestACodeForcedOntoTooFewNodesKeepsWholeCopies(t *testing.T) {
	play(t, 3, twoPlusOne, func(s *scene) {
		check := s.fill("b")
		s.edit(api.Change{Leave: "n1", Force: true})
		s.edit(api.Change{Leave: "n2", Force: true})
		s.rest(16)
		check()
	})
}

func TestShardsFetchedUnderAnEarlierPlanAreRefitted(t *testing.T) {
	play(t, 3, twoPlusOne, func(s *scene) {
		check := s.fill("b")
		s.rest(16)
		joiner := s.addNode()
		s.start(joiner)
		s.await("the joint phase", func() bool { return s.latest.Phase == ringstate.Joint })
		s.crash(joiner)
		s.edit(api.Change{Leave: "n0"})
		s.start(joiner)
		s.await("the handover", func() bool { return s.latest.Phase == ringstate.Stable })
		// With no time for healing, the code must already bear a failure.
		s.crash(s.nodes[1])
		check()
	})
}

func TestADryRunShowsWhatWouldMoveAndChangesNothing(t *testing.T) {
	play(t, 4, cloned, func(s *scene) {
		s.fill("b")
		s.rest(16)
		version := s.latest.Version
		moves := s.edit(api.Change{Leave: "n3", DryRun: true}).Moves
		var gains int64
		for _, move := range moves[:3] {
			gains += move.Gains
		}
		s.expect(s.latest.Version == version, "the ring changed")
		s.expect(moves[3].NextShare == 0 && moves[3].Loses > 0 && gains > moves[3].Loses-4, "the moves are %+v", moves)
	})
}

func TestALookupTakesOneHopAndAtMostThreeWithStaleTables(t *testing.T) {
	play(t, 8, cloned, func(s *scene) {
		worst := func(limit int) {
			for _, via := range s.nodes[:4] {
				through := s.as(adminKey, via)
				for i := range 16 {
					located, err := through.LookupID(ctx, ring.ID{byte(i << 4)})
					s.must(err)
					last := located.Route[len(located.Route)-1]
					arrived := slices.ContainsFunc(located.Clones, func(c api.Clone) bool { return c.Place.Node == last })
					s.expect(arrived && len(located.Route)-1 <= limit, "the route %v, for %+v", located.Route, located.Clones)
				}
			}
		}
		worst(1)
		// The first node sleeps through changes of every other's ranges.
		stale := s.nodes[0]
		s.crash(stale)
		s.edit(api.Change{CreateKey: &ringstate.Key{ID: "k", Name: "k", Secret: secret}})
		s.edit(api.Change{DeleteBucket: "b"})
		for range 4 {
			s.start(s.addNode())
		}
		s.await("the joins", func() bool { return len(s.latest.Layout().Nodes()) == 12 })
		s.start(stale)
		s.self.sleep(100 * time.Microsecond)
		worst(3)
	})
}

func TestAReturningNodeFetchesOnlyWhatItMissed(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		s.fill("b")
		s.rest(16)
		away, missed := s.nodes[2], text("missed", 2)
		s.crash(away)
		s.put("missed", missed)
		s.self.sleep(3 * time.Second)
		// The notes must outlast their writers.
		for _, n := range s.nodes {
			s.crash(n)
			s.start(n)
		}
		s.self.sleep(4 * time.Second)
		objects, err := s.audit()
		s.expect(err == nil && objects == 17, "before any comparison of digests: %d objects, %v", objects, err)
		status, err := s.session.Status(ctx)
		s.must(err)
		fetched := status.Nodes[2].Fetched
		s.expect(fetched >= int64(len(missed)) && fetched < 5*int64(len(missed)), "it fetched %d bytes for %d", fetched, len(missed))
	})
}

func TestAFrozenNodeStallsNobodyForASecond(t *testing.T) {
	for _, policy := range []ringstate.Policy{cloned, twoPlusOne} {
		play(t, 3, policy, func(s *scene) {
			s.put("k", text("k", 3))
			s.holder("k", 0).process.frozenUntil = s.now + time.Minute
			for _, call := range []func(){
				func() { s.holds("k", text("k", 3)) },
				func() { s.put("k", text("l", 3)) },
				func() { s.must(errOf(s.session.List(ctx, api.List{Address: at("")}))) },
			} {
				began := s.now
				call()
				s.expect(s.now-began < time.Second, "a call took %s", s.now-began)
			}
		})
	}
}

func TestAFullRingDeletesAndTakesInANode(t *testing.T) {
	play(t, 7, fourPlusTwo, func(s *scene) {
		check := s.fill("b")
		s.put("spare", text("spare", 3))
		s.rest(17)
		for _, n := range s.nodes {
			n.disk.fullUntil = time.Hour
		}
		s.fails(errOf(s.tryPut("more", text("more", 1), session.PutOptions{})), wire.NoSpace, "a write to a full ring")
		s.remove("spare")
		for _, n := range s.nodes {
			n.disk.fullUntil, n.disk.brimming = 0, true
		}
		s.fails(errOf(s.tryPut("more", "small", session.PutOptions{})), wire.NoSpace, "a write into the headroom")
		s.start(s.addNode())
		s.rest(16)
		check()
	})
}

// A joiner picks its shards while one holder has yet to store its own, and so could pick the same.
func TestAJoinDuringCodedWritesDoublesNoShard(t *testing.T) {
	for slow := range 3 {
		for down := range 4 {
			play(t, 3, twoPlusOne, func(s *scene) {
				joiner := s.addNode()
				s.start(joiner)
				s.await("the join to be known", func() bool {
					return !slices.ContainsFunc(s.nodes, func(n *node) bool {
						return n.core == nil || n.core.Starting() || n.core.Catalog.State().Member(joiner.id) == nil
					})
				})
				joiner.process.frozenUntil = s.now + 100*time.Millisecond
				s.nodes[slow].disk.sickness = sickness{diskHangs, s.now, s.now + 300*time.Millisecond}
				names := strings.Split("abcdefghijklmnopqrstuvwxyz", "")
				data := func(name string) string { return strings.Repeat(name, shape.ChunkBytes-1) }
				s.must(sched.Each(s.self, len(names), names, func(name string) error { return errOf(s.tryPut(name, data(name), session.PutOptions{})) }))
				s.await("the join", func() bool { return s.latest.Full(joiner.id) })
				s.self.sleep(50 * time.Millisecond)
				s.crash(s.nodes[down])
				for _, name := range names {
					s.holds(name, data(name))
				}
			})
		}
	}
}
