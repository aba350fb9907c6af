package sim

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

func (s *scene) status() *api.Status {
	status, err := s.session.Status(ctx)
	s.must(err)
	return status
}

func (s *scene) survives(nodes int, when string) {
	got := s.status().Buckets[0].Survival.Nodes
	s.expect(got == nodes, "%s, the status says that %d more nodes may fail, want %d", when, got, nodes)
}

func TestHealthCountsTheHoldersThatHaveTheData(t *testing.T) {
	t.Run("a removal and a second death", func(t *testing.T) {
		play(t, 4, cloned, func(s *scene) {
			s.fill("b")
			s.rest(16)
			s.slowLinks()
			s.retire(s.nodes[3])
			s.edit(api.Change{Remove: "n3"})
			s.survives(0, "while the removed node's share is refilled")
			s.crash(s.nodes[2])
			s.survives(-1, "after a second death")
		})
	})
	t.Run("a dead joiner and a node down", func(t *testing.T) {
		play(t, 3, cloned, func(s *scene) {
			check := s.fill("b")
			s.rest(16)
			joiner := s.addNode()
			s.start(joiner)
			s.await("its admission", func() bool { return s.latest.Admits(joiner.id) })
			s.crash(joiner)
			s.crash(s.nodes[2])
			s.survives(0, "with two of three present holders up")
			check()
		})
	})
	t.Run("a full node", func(t *testing.T) {
		play(t, 3, cloned, func(s *scene) {
			s.nodes[2].disk.brimming, s.nodes[2].disk.fullUntil = true, timeLimit
			s.survives(1, "while a full node has all there is")
			s.fill("b")
			s.self.sleep(time.Minute)
			s.survives(0, "while a full node lacks objects")
			status := s.status()
			s.expect(status.Short > 0 && *status.Buckets[0].Room == 0, "%d bytes are short, and there is room for %d", status.Short, *status.Buckets[0].Room)
			s.nodes[2].disk.brimming, s.nodes[2].disk.fullUntil = false, 0
			s.rest(16)
			s.survives(1, "once it has caught up")
			s.expect(s.status().Short == 0, "%d bytes are still short", s.status().Short)
		})
	})
}

func TestCountsStayAsTheyAreThroughAnOutage(t *testing.T) {
	play(t, 5, cloned, func(s *scene) {
		s.fill("b")
		s.rest(16)
		size := s.status().Buckets[0].Size
		steady := func(objects int64, when string) {
			b := s.status().Buckets[0]
			s.expect(b.Objects == objects && b.Size == size+objects-16, "%s there are %d objects of %d bytes", when, b.Objects, b.Size)
		}
		for i, n := range s.nodes {
			s.crash(n)
			steady(int64(16+i), "with a node down")
			s.put(fmt.Sprint("new", i), "x")
			s.self.sleep(6 * time.Second)
			s.start(n)
			for range 40 {
				steady(int64(17+i), "as it catches up")
				s.self.sleep(50 * time.Millisecond)
			}
			s.must(s.settle())
		}
	})
}

func TestTheDataThatIsShortIsWhatANodeThatIsDownHolds(t *testing.T) {
	play(t, 5, cloned, func(s *scene) {
		s.fill("b")
		s.rest(16)
		before := s.status()
		s.crash(s.nodes[1])
		s.expect(before.Short == 0 && s.status().Short == before.Nodes[1].Bytes, "%d bytes were short, and %d are without a node that holds %d", before.Short, s.status().Short, before.Nodes[1].Bytes)
	})
}

func TestRoomFollowsThePolicyAndTheQuota(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		s.bucket("coded", twoPlusOne)
		s.bucket("limited", ringstate.Policy{Quota: 100})
		s.put("limited:k", "0123456789")
		buckets, each := s.status().Buckets, ringstate.RoomIn(0, 1<<40)
		for i, want := range []int64{each, 2 * each, 90} {
			s.expect(*buckets[i].Room == want, "%s has room for %d, want %d", buckets[i].Name, *buckets[i].Room, want)
		}
	})
}

func TestTheAdviceForADeadNodeWorksWhenItIsFollowed(t *testing.T) {
	single := ringstate.Policy{Redundancy: ringstate.Redundancy{Clones: 1}}
	for _, c := range []struct {
		size   int
		policy ringstate.Policy
		want   string
	}{{4, cloned, "remove n1"}, {3, cloned, "remove n1 --force"}, {3, twoPlusOne, "remove n1 --force"}, {2, cloned, "recover --help"}, {4, single, "recover --help"}} {
		play(t, c.size, c.policy, func(s *scene) {
			s.retire(s.nodes[1])
			remedy := s.status().Nodes[1].Remedy
			commands := regexp.MustCompile("`ringstore ([^`]*)`").FindAllStringSubmatch(remedy, -1)
			last := commands[len(commands)-1][1]
			s.expect(last == c.want, "on %d nodes the advice is %q", c.size, remedy)
			if strings.HasPrefix(last, "remove") {
				s.edit(api.Change{Remove: "n1", Force: strings.HasSuffix(last, "--force")})
			} else {
				s.edit(api.Change{Recover: &api.Recover{Lost: []string{"n1"}}})
			}
		})
	}
}

func TestLostStoresAreNotBlamedOnNodesThatAreDown(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		for _, n := range s.nodes[1:] {
			s.crash(n)
			n.disk = s.newDisk()
			s.start(n)
		}
		s.self.sleep(10 * time.Second)
		s.waitsFor("their stores are lost", "ringstore recover")
	})
}
