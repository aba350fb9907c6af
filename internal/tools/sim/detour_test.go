package sim

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/base/background"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/ring"
)

func (s *scene) slowLinks() {
	for _, n := range s.nodes {
		n.uplink.slowUntil = s.now + timeLimit
	}
}

func (s *scene) fastLinks() {
	for _, n := range s.nodes {
		n.uplink.slowUntil = 0
	}
}

func TestNewBucketsDoNotKeepAJoinFromEnding(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		check := s.fill("b")
		s.rest(16)
		s.slowLinks()
		joiner := s.addNode()
		s.start(joiner)
		made := 0
		for ; !s.latest.Full(joiner.id); made++ {
			s.expect(made < 200, "the join has not ended after %d buckets", made)
			s.bucket(fmt.Sprint("new", made), cloned)
			s.put(fmt.Sprintf("new%d:k", made), "text")
			s.self.sleep(100 * time.Millisecond)
		}
		s.expect(made > 3, "only %d buckets were made during the join", made)
		s.fastLinks()
		s.rest(16 + made)
		check()
	})
}

func TestAHandoverShowsWhatItHasCopied(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		s.put("large", text("large", 120))
		s.rest(1)
		s.slowLinks()
		joiner := s.addNode()
		s.start(joiner)
		progress := func() (counts background.Counts) {
			if joiner.core != nil {
				for _, work := range joiner.core.Runner.Running() {
					if work.Kind == background.Handover {
						counts = work.Counts
					}
				}
			}
			return counts
		}
		s.await("half of the sectors", func() bool { c := progress(); return c.Total > 0 && 2*c.Done >= c.Total })
		s.expect(progress().Done < progress().Total, "the progress went from under half to all at once")
		s.crash(joiner)
		s.start(joiner)
		s.await("the gathering to go on", func() bool { return progress().Bytes > 0 })
		s.expect(3*progress().Done >= progress().Total, "after a restart it shows %+v", progress())
	})
}

// eachHolding visits the present holders of the bucket's records and chunks, sector by sector.
func (s *scene) eachHolding(state *ringstate.State, visit func(ringstate.Group, ring.Sector, []ring.NodeID)) {
	for _, group := range state.Groups() {
		for sector := range ring.Sector(state.Layout().Sectors()) {
			visit(group, sector, state.Holding(group, sector).Old)
		}
	}
}

func TestAHandoverGoesAroundAMemberThatIsDown(t *testing.T) {
	for _, policy := range []ringstate.Policy{cloned, twoPlusOne} {
		for name, change := range map[string]func(*scene){
			"leave": func(s *scene) { s.edit(api.Change{Leave: "n4"}) },
			"weight": func(s *scene) {
				s.must(s.setTraits(s.nodes[1], func(traits *ringstate.Traits) { traits.Weight *= 100 }))
			},
			"policy": func(s *scene) {
				s.edit(api.Change{SetBucket: &api.BucketPolicy{Name: "b", Policy: ringstate.Policy{Redundancy: ringstate.Redundancy{Clones: 4}}}})
			},
		} {
			t.Run(name, func(t *testing.T) {
				play(t, 6, policy, func(s *scene) {
					check, down := s.fill("b"), s.nodes[1]
					s.rest(16)
					before := s.latest
					s.crash(down)
					change(s)
					s.await("the handover", func() bool { return s.latest.Phase == ringstate.Stable })
					s.eachHolding(s.latest, func(group ringstate.Group, sector ring.Sector, holders []ring.NodeID) {
						gained := slices.Contains(holders, down.id) && before.Knows(group) && !slices.Contains(before.Holding(group, sector).Old, down.id)
						s.expect(!gained, "a node that is down was given sector %d", sector)
					})
					check()
					s.start(down)
					s.rest(16)
					s.expect(!s.latest.Detoured(), "the detours outlast the outage")
					check()
				})
			})
		}
	}
}

func TestRedundancyComesBackAfterARemovalWhereverThereIsAQuorum(t *testing.T) {
	play(t, 6, cloned, func(s *scene) {
		check, dead, down := s.fill("b"), s.nodes[4], s.nodes[1]
		s.rest(16)
		before := s.latest
		s.retire(dead)
		s.crash(down)
		s.edit(api.Change{Remove: "n4"})
		s.self.sleep(time.Minute)
		s.eachHolding(before, func(group ringstate.Group, sector ring.Sector, were []ring.NodeID) {
			holders := s.latest.Holding(group, sector).Old
			if slices.Contains(were, dead.id) && !slices.Contains(were, down.id) {
				whole := len(holders) == 3 && !slices.Contains(holders, dead.id) && !slices.Contains(holders, down.id)
				s.expect(whole, "sector %d was on %v, and is on %v", sector, were, holders)
			}
		})
		version := s.latest.Version
		if s.self.sleep(time.Minute); s.latest.Phase != ringstate.Stable {
			s.waitsFor("n1")
		}
		s.expect(s.latest.Version == version, "the ring keeps changing while it waits")
		s.start(down)
		s.rest(16)
		s.expect(s.latest.Member(dead.id) == nil, "the removal has not ended")
		check()
	})
}

func TestALeaverStaysWhileNoOtherNodeCanTakeItsPlace(t *testing.T) {
	play(t, 4, cloned, func(s *scene) {
		s.fill("b")
		s.rest(16)
		s.crash(s.nodes[1])
		s.edit(api.Change{Leave: "n3"})
		s.self.sleep(time.Minute)
		s.expect(s.latest.Admits("n3"), "it has left, and some data has two copies")
		s.waitsFor("n1, which is down")
		s.start(s.nodes[1])
		s.rest(16)
	})
}

func TestASlowLinkCarriesEachChunkOnce(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		const uploads, chunks = 10, 16
		s.slowLinks()
		through, left := s.nodes[0], uploads
		for i := range uploads {
			through.process.Go(func() {
				_, err := through.core.Session(adminKey, session.Options{}).Put(ctx, at(fmt.Sprint(i)), strings.NewReader(text(fmt.Sprint(i), chunks)), session.PutOptions{})
				s.must(err)
				left--
			})
		}
		s.self.sleep(20 * time.Second)
		began := s.now
		s.put("small", "text")
		s.expect(s.now-began < 5*time.Second, "a small put took %s beside them", s.now-began)
		for left > 0 {
			s.self.sleep(time.Second)
		}
		s.rest(uploads + 1)
		var stored int64
		for _, n := range s.status().Nodes {
			stored += n.Bytes
		}
		s.expect(float64(s.report.SlowBytes) < 1.2*float64(stored)*2/3, "%d bytes were sent, for %d on three nodes", s.report.SlowBytes, stored)
	})
}
