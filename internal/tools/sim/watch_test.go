package sim

import (
	"fmt"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/replica/changelog"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/ring"
)

func TestEveryChangeReachesAFarWatcherInOneCrossing(t *testing.T) {
	playOnce(t, Options{}, 1, ringstate.Policy{Redundancy: ringstate.Redundancy{Clones: 1}}, func(s *scene) {
		const crossing = 100 * time.Millisecond
		far := s.spawn("far")
		watcher, ready, heard := s.connect(far, session.Options{}), false, map[string]time.Duration{}
		s.distance = map[link]time.Duration{{"far", s.nodes[0].id}: crossing, {s.nodes[0].id, "far"}: crossing}
		far.Go(func() {
			_ = watcher.Watch(ctx, at("w/"), func() { ready = true }, func(e api.Event) error {
				heard[e.Name] = s.now
				return nil
			})
		})
		s.await("the watch", func() bool { return ready })
		s.self.sleep(2 * crossing)
		// The changes come in pairs, and at all times between the answers to idle calls.
		for i := range 60 {
			names, made := []string{fmt.Sprint("w/a", i), fmt.Sprint("w/b", i)}, map[string]time.Duration{}
			for _, name := range names {
				s.put(name, "")
				made[name] = s.now
			}
			s.self.sleep(1900*time.Millisecond + time.Duration(i)*10*time.Millisecond)
			for _, name := range names {
				took := heard[name] - made[name]
				s.expect(took > crossing*9/10 && took < crossing*11/10, "%s was heard of after %s", name, took)
			}
		}
	})
}

// countingRuntime counts the signals that are given.
type countingRuntime struct {
	sched.Runtime
	given *int
}

type countedSignal struct {
	sched.Signal
	given *int
}

func (r countingRuntime) NewSignal() sched.Signal {
	return countedSignal{r.Runtime.NewSignal(), r.given}
}

func (s countedSignal) Notify() {
	*s.given++
	s.Signal.Notify()
}

func TestAWatcherSleepsThroughAnyNumberOfOthersChanges(t *testing.T) {
	playOnce(t, Options{}, 1, ringstate.Policy{Redundancy: ringstate.Redundancy{Clones: 1}}, func(s *scene) {
		given := 0
		feed := changelog.New(countingRuntime{s.self, &given})
		// This is a call of the first release, which names no stream.
		call, reply := &api.Watch{Address: at("mine/")}, (*api.Events)(nil)
		call.After = feed.Next(ctx, 1, call).Next
		s.self.Go(func() { reply = feed.Next(ctx, 1, call) })
		s.self.sleep(time.Millisecond)
		for range 5000 {
			feed.Publish(1, api.Event{Name: "other"})
			feed.Publish(2, api.Event{Name: "mine/k"})
		}
		s.expect(given == 0, "others' changes woke it %d times", given)
		feed.Publish(1, api.Event{Name: "mine/k"})
		s.self.sleep(time.Millisecond)
		s.expect(reply != nil && len(reply.Events) == 1 && reply.Events[0] == api.Event{Name: "mine/k"}, "it was told %+v", reply)
	})
}

func TestManyWatchersLeaveRoomForOtherCommands(t *testing.T) {
	playOnce(t, Options{}, 1, ringstate.Policy{Redundancy: ringstate.Redundancy{Clones: 1}}, func(s *scene) {
		const watchers, spare = 60, 128
		tap, node, waiting, heard := s.options.Tap, s.nodes[0].id, 0, 0
		s.options.Tap = func(now time.Duration, from ring.NodeID, frame wire.Frame) {
			if tap(now, from, frame); frame.Method == api.WatchMethod.ID && from == node {
				waiting--
			} else if frame.Method == api.WatchMethod.ID {
				waiting++
			}
		}
		for range watchers {
			s.self.Go(func() {
				_ = s.session.Watch(ctx, at("w/"), func() {}, func(api.Event) error {
					heard++
					return nil
				})
			})
		}
		for round := 1; round <= 12; round++ {
			s.self.sleep(700 * time.Millisecond)
			s.expect(waiting > 2*watchers && waiting <= watchers+spare, "%d calls wait at the node", waiting)
			s.put("w/k", "")
			s.self.sleep(10 * time.Millisecond)
			s.expect(heard == round*watchers, "%d changes were heard of %d times", round, heard)
		}
	})
}
