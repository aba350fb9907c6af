package sim

import (
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/ring"
)

// reportCall is the number of the call by which a member states its level.
const reportCall = 60

// playOld runs the script on a ring that the first release has founded.
func playOld(t *testing.T, size int, script func(*scene)) {
	t.Helper()
	playOn(t, Options{Upgrade: true}, size, cloned, script)
}

func (s *scene) upgradeNodes(nodes ...*node) {
	for _, n := range nodes {
		s.install(n, ringstate.HighestLevel, 0)
		s.await("a restart", func() bool { return n.core != nil })
		s.must(s.settle())
	}
}

func (s *scene) refused(err error, naming string) {
	s.expect(err != nil && strings.Contains(err.Error(), naming), "got %v, want a refusal that says %q", err, naming)
}

func (s *scene) upgradeWaiting() bool {
	status, err := s.session.Levels(ctx)
	s.must(err)
	return session.UpgradeWaiting(status)
}

func TestTheLevelRisesOnlyWhenEveryMemberIsReady(t *testing.T) {
	playOld(t, 3, func(s *scene) {
		s.zone("", "", "")
		check := s.fill("b")
		s.upgradeNodes(s.nodes[0], s.nodes[1])
		s.expect(!s.upgradeWaiting(), "an upgrade is waiting though n2 is old")
		// The node that takes the command checks too, whatever a client believes.
		s.refused(errOf(s.session.Change(ctx, api.Change{Raise: ringstate.HighestLevel})), "not ready for level 2: n2;")

		s.upgradeNodes(s.nodes[2])
		s.expect(s.upgradeWaiting(), "no upgrade is waiting")
		s.diagnoses("versions warning: an upgrade is waiting")
		s.crash(s.nodes[1])
		s.refused(errOf(s.session.Change(ctx, api.Change{Raise: ringstate.HighestLevel})), "not ready for level 2: n1;")
		s.start(s.nodes[1])
		s.must(s.settle())

		before := s.latest.Version
		s.must(raise(s.session))
		s.expect(s.latest.Version == before+1 && s.latest.Level() == ringstate.HighestLevel, "version %d is at level %d", s.latest.Version, s.latest.Level())
		s.expect(!s.upgradeWaiting(), "an upgrade is still waiting")
		s.diagnoses()
		check()
	})
}

func TestAnOlderProgramIsRefusedByName(t *testing.T) {
	playOld(t, 3, func(s *scene) {
		s.upgradeNodes(s.nodes...)
		s.must(raise(s.session))
		s.must(s.settle())

		member, joiner := s.nodes[1], s.addNode()
		s.install(member, ringstate.FirstLevel, 0)
		s.start(joiner)
		s.self.sleep(5 * time.Second)
		s.refused(member.refusal, "upgrade ringstore on n1")
		s.refused(joiner.refusal, "upgrade ringstore on n3")
		s.expect(s.latest.Member(joiner.id) == nil, "an older program has joined")

		// With an empty store it has no level of its own to go by.
		s.crash(member)
		member.disk, member.refusal = s.newDisk(), nil
		s.start(member)
		s.self.sleep(5 * time.Second)
		s.refused(member.refusal, "upgrade ringstore on n1")

		s.install(joiner, ringstate.HighestLevel, 0)
		s.upgradeNodes(member)
		s.expect(s.latest.Full(joiner.id) && s.latest.Full(member.id), "the upgraded nodes are not full members")
	})
}

func TestANodeThatGoesBackJustAfterVouchingIsLeftBehind(t *testing.T) {
	playOld(t, 3, func(s *scene) {
		s.zone("", "", "")
		check := s.fill("b")
		s.upgradeNodes(s.nodes...)
		late, via := s.nodes[2], s.as(adminKey, s.nodes[0])
		stop := s.whenSent(reportCall, func(from ring.NodeID) {
			if from == late.id {
				s.after(0, func() { s.install(late, ringstate.FirstLevel, 0) })
			}
		})
		s.must(errOf(via.Change(ctx, api.Change{Raise: ringstate.HighestLevel})))
		stop()
		// The run fails if it adopts the rise, or any later version.
		s.bucket("later", cloned)
		s.self.sleep(time.Minute)
		s.expect(late.core != nil && late.core.Catalog.State().Level() == ringstate.FirstLevel, "the older program is not running at its last version")
		check()
		s.put("later:k", "written without it")
		// It must not say that the bucket is missing, so the client turns to another node.
		got, err := read(s.as(adminKey, late), "later:k", session.ReadOptions{})
		s.expect(err == nil && got == "written without it", "a get that began at the older program gave %q, %v", got, err)
		s.session = s.as(adminKey, late)
		s.diagnoses("versions problem: n2 takes no part", "the bucket b has no failure to spare")

		s.upgradeNodes(late)
		s.rest(17)
	})
}
