package sim

import (
	"bytes"
	"cmp"
	"flag"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/paxos"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/internal/upkeep/deliver"
	"github.com/ringstore/ringstore/ring"
)

var feedSeeds = flag.Uint64("feed-seeds", 4, "how many seeds to run with a replica and a webhook")

func TestReplicasAndWebhooksOutlastFaults(t *testing.T) {
	t.Parallel()
	followed := 0
	for seed := range *feedSeeds {
		report, err := Run(Options{Seed: *firstSeed + seed, Feeds: true, Log: logged()})
		if followed += report.Followed; err != nil {
			t.Errorf("seed %d: %v", *firstSeed+seed, err)
		}
	}
	if t.Logf("%d writes were followed", followed); followed < 10*int(*feedSeeds) {
		t.Error("that is too few to show anything")
	}
}

// playFollowed runs a script on three nodes that can reach a plain store and a webhook.
func playFollowed(t *testing.T, limit time.Duration, script func(*scene, *targets)) {
	t.Parallel()
	s := &scene{sent: map[uint16]int{}}
	options := Options{Log: logged(), Tap: func(_ time.Duration, _ ring.NodeID, frame wire.Frame) { s.sent[frame.Method]++ }, limit: limit}
	if _, err := simulate(options, func(w *world, self *process) error {
		w.targets = w.newTargets()
		admin, err := w.found(self, 3)
		if err == nil {
			s.user = newWorkload(w).newUser(self, admin)
			s.bucket("b", ringstate.Policy{})
			script(s, w.targets)
		}
		return err
	}); err != nil {
		t.Fatal(err)
	}
}

func (s *scene) awaitDelivery() {
	for deadline := s.now + 3*time.Minute; caughtUp(s.session) != nil; s.self.sleep(200 * time.Millisecond) {
		s.expect(s.now < deadline, "%v", caughtUp(s.session))
	}
}

func (s *scene) feeds() (replica, webhook api.FeedStatus) {
	status, err := s.session.Status(ctx)
	s.must(err)
	return status.Feeds[0], status.Feeds[1]
}

// got is all that the store has been given for a name, with a hyphen for a deletion.
func (t *targets) got(name string) string {
	var all []string
	for _, data := range t.stored[name] {
		all = append(all, *cmp.Or(data, new("-")))
	}
	return strings.Join(all, " ")
}

// jump moves every clock on, as if the ring had been idle for so long.
func (s *scene) jump(d time.Duration) {
	for _, p := range s.processes {
		p.skew += d
	}
	for _, n := range s.nodes {
		n.clockStep += d
	}
	s.self.sleep(40 * time.Second)
}

func TestAWeeksOutageLosesNothingAndCostsNoWrites(t *testing.T) {
	playFollowed(t, 0, func(s *scene, to *targets) {
		s.put("gone", "old")
		s.edit(follow("b", "copy"))
		s.awaitDelivery()
		to.awayUntil = time.Hour
		began := s.now
		for i := range 40 {
			s.put(fmt.Sprint("k", i), text("data", i%3))
		}
		s.remove("gone")
		s.expect(s.now-began < 3*time.Second, "the writes waited %s", s.now-began)
		s.jump(7 * 24 * time.Hour)
		for _, n := range s.nodes {
			s.crash(n)
			s.start(n)
		}
		s.self.sleep(time.Minute)
		calls, accepts := to.calls, s.sent[22]
		s.self.sleep(time.Minute)
		// Three nodes have two feeds each, which try every 2.5 to 5 seconds.
		s.expect(to.calls-calls <= 3*2*24 && s.sent[22] == accepts, "a minute of outage took %d calls and %d votes", to.calls-calls, s.sent[22]-accepts)
		replica, webhook := s.feeds()
		s.expect(replica.Pending == 41 && webhook.Pending == 41 && replica.Oldest > 7*24*time.Hour && replica.Problem != "", "the status is %+v, %+v", replica, webhook)

		to.awayUntil = 0
		s.crash(s.nodes[0])
		s.awaitDelivery()
		for i := range 40 {
			name := fmt.Sprint("k", i)
			s.expect(to.got(name) == text("data", i%3) && len(to.stored[name]) == 1 && len(to.heard[at(name)]) > 0, "%s: the store got %q", name, to.got(name))
		}
		s.expect(to.got("gone") == "old -", "the store got %q", to.got("gone"))
		s.start(s.nodes[0])
		s.self.sleep(time.Minute)
		s.rest(40)
	})
}

func TestAHugeObjectHoldsNoOtherUpAfterAnOutage(t *testing.T) {
	playFollowed(t, 0, func(s *scene, to *targets) {
		s.edit(follow("b", "copy"))
		to.awayUntil = s.now + 5*time.Second
		to.stalls = func(about api.Address, writing bool) bool { return writing && about.Name == "huge" }
		s.put("huge", "data")
		s.self.sleep(15 * time.Second)
		for i := range 20 {
			s.put(fmt.Sprint("k", i), "data")
		}
		s.self.sleep(5 * time.Second)
		replica, _ := s.feeds()
		s.expect(len(to.stored) == 20 && replica.Pending == 1, "the store has %d objects, and the status is %+v", len(to.stored), replica)
		s.expect(replica.Problem == "", "the outage is over, and the status says %q", replica.Problem)
	})
}

func TestAWriteThatArrivesLateIsUndone(t *testing.T) {
	playFollowed(t, 40*time.Minute, func(s *scene, to *targets) {
		s.edit(follow("b", "copy"))
		s.put("k", "first")
		// The sender dies after it has entered itself, and its request is still on its way.
		sender := s.holder("k", 0)
		s.await("the claim", func() bool {
			report, err := sender.core.Store.Shelf(0).Report(ctx, local.KeyOf(s.latest, s.latest.Buckets[0].ID, "k"), paxos.Vote{})
			s.must(err)
			rec, err := record.Decode(report.Value)
			return err == nil && rec.Mirror.Sender != nil
		})
		s.crash(sender)
		s.remove("k")
		s.awaitDelivery()
		s.start(sender)
		s.self.sleep(5 * time.Minute)
		to.stored["k"] = append(to.stored["k"], new("first"))
		s.self.sleep(6 * time.Minute)
		s.expect(strings.HasSuffix(to.got("k"), "first -"), "the store got %q", to.got("k"))
		for range 3 {
			s.jump(20 * time.Minute)
		}
		s.self.sleep(time.Minute)
		s.rest(0)
	})
}

func TestANodeThatCannotReachTheTargetsIsHelped(t *testing.T) {
	playFollowed(t, 0, func(s *scene, to *targets) {
		s.edit(follow("b", "copy"))
		to.blocked = s.holder("k", 0).id
		s.put("k", "data")
		s.awaitDelivery()
		s.expect(to.got("k") == "data" && len(to.heard[at("k")]) == 1, "the store got %q, and the webhook %v", to.got("k"), to.heard)
	})
}

func TestALongHistoryIsReplicatedOnceAndInOrder(t *testing.T) {
	playFollowed(t, 0, func(s *scene, to *targets) {
		s.edit(api.Change{Configure: &api.Configure{Bucket: "b", Aspects: []ringstate.Aspect{ringstate.SetVersioning}, Settings: ringstate.Settings{Versioning: ringstate.Enabled}}})
		var want []string
		var last *record.Version
		for i := range 100 {
			if i == 50 {
				s.remove("k")
				want = append(want, "-")
			}
			last, want = s.put("k", fmt.Sprint(i)), append(want, fmt.Sprint(i))
		}
		s.edit(follow("b", "copy"))
		s.awaitDelivery()
		again := follow("b", "copy")
		again.Configure.Settings.Replication.Since = 1
		s.edit(again)
		s.awaitDelivery()
		s.expect(to.got("k") == strings.Join(want, " "), "the store got %s", to.got("k"))
		s.must(errOf(s.session.Amend(ctx, at("k"), api.Amend{Revision: last.Revision, Remove: true}, record.Condition{})))
		s.awaitDelivery()
		s.expect(strings.HasSuffix(to.got("k"), "98 99 98"), "after the removal of a version the store got %s", to.got("k"))
	})
}

func TestEventsThatAreDroppedAreReported(t *testing.T) {
	playFollowed(t, 0, func(s *scene, to *targets) {
		s.edit(follow("b", "copy"))
		to.awayUntil = time.Hour
		s.put("stale", "data")
		s.jump(deliver.EventLife + time.Hour)
		_, webhook := s.feeds()
		s.expect(webhook.Pending == 1, "a step of the clocks alone has dropped an event: %+v", webhook)
		s.self.sleep(4 * time.Minute)
		s.await("the expiry", func() bool {
			s.self.sleep(time.Second)
			_, webhook := s.feeds()
			return webhook.Dropped >= 1 && webhook.Pending == 0
		})
		to.awayUntil = 0
		s.awaitDelivery()
		s.expect(len(to.heard) == 0 && to.got("stale") == "data", "the webhook heard %v, and the store got %q", to.heard, to.got("stale"))
	})
}

// If each event had to be refused ten times, a busy bucket's backlog would grow for ever.
func TestEventsExpireAtAWebhookThatRefusesThemAll(t *testing.T) {
	playFollowed(t, 0, func(s *scene, to *targets) {
		s.edit(follow("b", "copy"))
		to.refused = "k"
		s.put("k", "data")
		s.self.sleep(6 * time.Minute)
		for i := range 10 {
			s.put(fmt.Sprint("k", i), "data")
		}
		s.jump(deliver.EventLife + time.Hour)
		_, webhook := s.feeds()
		s.expect(webhook.Pending == 0 && webhook.Dropped >= 11, "the status is %+v", webhook)
	})
}

func TestManyRefusedObjectsHoldNoOtherUp(t *testing.T) {
	playFollowed(t, 0, func(s *scene, to *targets) {
		const refused = 600
		for i := range refused {
			s.put(fmt.Sprint("bad", i), "data")
		}
		to.refused = "bad"
		s.edit(follow("b", "copy"))
		s.self.sleep(20 * time.Second)
		for i := range 3 {
			name := fmt.Sprint("k", i)
			s.put(name, "data")
			s.self.sleep(7 * time.Second)
			s.expect(to.got(name) == "data", "%s has not been sent", name)
		}
		to.refused = ""
		s.awaitDelivery()
		s.expect(len(to.stored) == refused+3, "the store has %d objects", len(to.stored))
	})
}

func TestEndingTheFeedsFreesWhatWaitedForThem(t *testing.T) {
	playFollowed(t, 0, func(s *scene, to *targets) {
		s.edit(follow("b", "copy"))
		to.awayUntil = time.Hour
		s.put("k", "data")
		s.remove("k")
		_, err := s.session.Change(ctx, api.Change{DeleteBucket: "b"})
		s.expect(err != nil && strings.Contains(err.Error(), "has yet to get"), "deleting the bucket: %v", err)
		ended := follow("b", "copy")
		ended.Configure.Settings = ringstate.Settings{}
		s.edit(ended)
		s.self.sleep(time.Minute)
		s.rest(0)
	})
}

func TestAWriteSendsNoMoreMessagesForFeeds(t *testing.T) {
	playFollowed(t, 0, func(s *scene, to *targets) {
		s.bucket("followed", ringstate.Policy{})
		s.edit(follow("followed", "copy"))
		s.put("k", "first")
		s.self.sleep(time.Second)
		clear(s.sent)
		s.put("k", "second")
		s.self.sleep(100 * time.Millisecond)
		s.expect(s.sent[22] == 4 && s.sent[20]+s.sent[21]+s.sent[161]+s.sent[162]+to.calls == 0, "a write to another bucket sent %v", s.sent)
	})
}

func TestNoViewOfTheRingHasATarget(t *testing.T) {
	playFollowed(t, 0, func(s *scene, _ *targets) {
		s.edit(follow("b", "copy"))
		view, err := s.session.Hello(ctx, true)
		s.must(err)
		for _, hidden := range []string{secret, "hook.test", "store.test"} {
			s.expect(bytes.Contains(wire.Encode(s.latest), []byte(hidden)) && !bytes.Contains(wire.Encode(view), []byte(hidden)), "%q is in the view, or not in the state", hidden)
		}
	})
}

func TestFeedsAndSitesNeedTheSecondLevel(t *testing.T) {
	t.Parallel()
	playOnce(t, Options{Upgrade: true}, 1, ringstate.Policy{}, func(s *scene) {
		site := &api.Configure{Bucket: "b", Aspects: []ringstate.Aspect{ringstate.SetWebsite}, Settings: ringstate.Settings{Website: &ringstate.Website{Index: "i"}}}
		for _, change := range []api.Change{follow("b", "copy"), {SetTarget: &follow("b", "copy").Configure.Targets[0]}, {Configure: site}} {
			s.fails(errOf(s.session.Change(ctx, change)), wire.Conflict, "a change at the first level")
		}
	})
}
