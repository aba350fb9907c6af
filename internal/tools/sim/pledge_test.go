package sim

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/replica/registers"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/ring"
)

// strand leaves a write with one holder alone: its coordinator dies as it asks for votes.
func (s *scene) strand(coordinator, voter, bystander *node, name, data string) {
	s.cut[link{coordinator.id, bystander.id}] = true
	s.options.Tap = func(_ time.Duration, from ring.NodeID, f wire.Frame) {
		if from == voter.id && f.Method == accept {
			s.after(0, func() { s.crash(coordinator) })
		}
	}
	coordinator.process.Go(func() {
		_, _ = coordinator.core.Session(adminKey, session.Options{}).Put(ctx, at(name), strings.NewReader(data), session.PutOptions{})
	})
	s.await("the coordinator's death", func() bool { return coordinator.process == nil })
	s.options.Tap = nil
	clear(s.cut)
	s.start(coordinator)
	s.self.sleep(300 * time.Millisecond)
}

// Two writes are stranded on two holders. The coordinator has forgotten its pledges, and the
// holder with the later write is down, when a handover copies the earlier one to a majority.
func TestAVoteThatAHandoverCopiesPastAForgottenPledgeProvesNothing(t *testing.T) {
	play(t, 4, cloned, func(s *scene) {
		s.put("k", "old")
		s.self.sleep(time.Second)
		a, b, c := s.holder("k", 0), s.holder("k", 1), s.holder("k", 2)
		s.strand(a, b, c, "k", "earlier")
		s.strand(a, c, b, "k", "later")
		s.crash(c)
		s.edit(api.Change{Leave: string(a.id), Force: true})
		s.await("the handover", func() bool { return !slices.Contains(s.holdersOf("k"), a.id) })
		s.session = s.as(adminKey, b)
		s.holds("k", "earlier")

		s.crash(b)
		s.start(c)
		s.session = s.as(adminKey, c)
		s.holds("k", "earlier")
	})
}

// A holder is asked to vote for a lower ballot than one that it pledged before it crashed.
func TestAPledgeBindsAfterACrash(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		s.put("k", "old")
		s.self.sleep(time.Second)
		a, b, c := s.holder("k", 0), s.holder("k", 1), s.holder("k", 2)
		// This write takes its ballot first, and reaches a only after the crash.
		s.distance = map[link]time.Duration{{c.id, a.id}: 700 * time.Millisecond}
		s.cut[link{c.id, b.id}] = true
		var slow error
		ended := false
		c.process.Go(func() {
			_, slow = c.core.Session(adminKey, session.Options{}).Put(ctx, at("k"), strings.NewReader("slow"), session.PutOptions{})
			ended = true
		})
		s.self.sleep(150 * time.Millisecond)
		s.distance = nil
		s.strand(a, b, c, "k", "stranded")
		s.cut[link{c.id, b.id}] = true
		s.await("the slow write", func() bool { return ended })
		s.must(slow)

		clear(s.cut)
		s.crash(c)
		s.session = s.as(adminKey, a)
		s.holds("k", "slow")
	})
}

func TestACoordinatorThatIsBehindLosesNoWrite(t *testing.T) {
	play(t, 3, ringstate.Policy{History: 5}, func(s *scene) {
		s.put("k", "first")
		behind := s.holder("k", 0)
		s.self.sleep(time.Second)
		s.crash(behind)
		s.put("k", "second")
		s.start(behind)
		s.self.sleep(50 * time.Millisecond)
		s.session = s.as(adminKey, behind)
		s.put("k", "third")
		history, err := s.session.History(ctx, at("k"))
		s.expect(err == nil && len(history) == 3, "the history is %+v, %v", history, err)
	})
}

// The coordinator lives, but never hears of the one vote that its write has got.
func TestAReadSettlesAWriteThatHasFailed(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		s.put("k", "old")
		s.self.sleep(time.Second)
		a, b, c := s.holder("k", 0), s.holder("k", 1), s.holder("k", 2)
		s.cut[link{a.id, c.id}], s.cut[link{b.id, a.id}] = true, true
		var failure error
		a.process.Go(func() {
			_, failure = a.core.Gateway.Registers.Write(ctx, registers.Own(s.latest.Buckets[0].ID, "k"), registers.Change{Apply: func(rec *record.Record, e record.Edit) error {
				rec.Push(record.Version{Size: 3, Inline: []byte("new")}, e)
				return nil
			}})
		})
		s.await("the failure", func() bool { return failure != nil })
		s.crash(b)
		clear(s.cut)
		s.session = s.as(adminKey, c)
		s.holds("k", "old")

		s.start(b)
		s.rest(1)
		s.holds("k", "old")
	})
}
