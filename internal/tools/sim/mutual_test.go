package sim

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

// playMutual runs a script on the name k of two buckets that replicate to each other. Each takes both parts, since their origins break ties.
func playMutual(t *testing.T, versioning ringstate.Versioning, script func(s *scene, to *targets, here, there string)) {
	for _, names := range [][2]string{{"left", "right"}, {"right", "left"}} {
		t.Run(names[0], func(t *testing.T) {
			playFollowed(t, 0, func(s *scene, to *targets) {
				to.ringed = true
				for _, name := range []string{"left", "right"} {
					if s.bucket(name, ringstate.Policy{}); versioning != 0 {
						s.edit(api.Change{Configure: &api.Configure{Bucket: name, Aspects: []ringstate.Aspect{ringstate.SetVersioning}, Settings: ringstate.Settings{Versioning: versioning}}})
					}
				}
				s.edit(follow("left", "right"))
				s.edit(follow("right", "left"))
				script(s, to, names[0]+":k", names[1]+":k")
			})
		})
	}
}

// stall holds up all calls about the objects.
func (t *targets) stall(names ...string) {
	t.stalls = func(about api.Address, _ bool) bool {
		return slices.ContainsFunc(names, func(name string) bool { return at(name) == about })
	}
}

// agreed lets all be delivered, and returns what both objects then have.
func (s *scene) agreed(to *targets, here, there string) string {
	to.stall()
	s.awaitDelivery()
	got, err := textAt(s.session, at(here), 0)
	other, failure := textAt(s.session, at(there), 0)
	s.must(cmp.Or(err, failure))
	s.expect(got == other, "%s has %q, and %s has %q", here, got, there, other)
	return got
}

// A write that expects no object is on its way, while a client there puts one and deletes it.
func TestChangesThatCrossAreMended(t *testing.T) {
	for _, deletionArrives := range []bool{true, false} {
		t.Run(fmt.Sprint("deletionArrives=", deletionArrives), func(t *testing.T) {
			playMutual(t, 0, func(s *scene, to *targets, here, there string) {
				to.stalls = func(about api.Address, writing bool) bool { return writing && about == at(there) }
				s.put(here, "slow")
				s.self.sleep(time.Second)
				s.put(there, "quick")
				s.self.sleep(time.Second)
				if s.holds(here, "quick"); !deletionArrives {
					to.stall(here, there)
				}
				s.remove(there)
				s.self.sleep(time.Second)
				to.stall(here)
				s.self.sleep(time.Second)
				got := s.agreed(to, here, there)
				s.expect((got == "") == deletionArrives, "both have %q", got)
			})
		})
	}
}

func TestAChangeToAnOlderObjectUndoesNoWriteAtTheOtherSite(t *testing.T) {
	amendments := map[string]func(removable *record.Version) api.Amend{
		"tags": func(*record.Version) api.Amend {
			return api.Amend{Amendment: record.Amendment{Tags: &[]ringstate.Tag{{Key: "k"}}}}
		},
		"removal": func(v *record.Version) api.Amend { return api.Amend{Revision: v.Revision, Remove: true} },
	}
	for name, amendment := range amendments {
		t.Run(name, func(t *testing.T) {
			playMutual(t, ringstate.Enabled, func(s *scene, to *targets, here, there string) {
				s.put(here, "first")
				removable := s.put(here, "second")
				s.awaitDelivery()
				to.stall(here)
				s.put(there, "the newest")
				s.must(errOf(s.session.Amend(ctx, at(here), amendment(removable), record.Condition{})))
				s.self.sleep(time.Second)
				got := s.agreed(to, here, there)
				s.expect(got == "the newest", "both have %q", got)
			})
		})
	}
}

// A replica is dated when it arrives, which may be after its source has been written again.
func TestTaggingAReplicaUndoesNoWriteAtItsSource(t *testing.T) {
	playMutual(t, 0, func(s *scene, to *targets, here, there string) {
		to.stalls = func(_ api.Address, writing bool) bool { return writing }
		s.put(there, "first")
		s.self.sleep(time.Second)
		s.put(there, "the newest")
		to.stalls = func(about api.Address, writing bool) bool { return !writing && about == at(here) }
		s.self.sleep(time.Second)
		s.holds(here, "first")
		s.must(errOf(s.session.Amend(ctx, at(here), api.Amend{Amendment: record.Amendment{Tags: &[]ringstate.Tag{{Key: "k"}}}}, record.Condition{})))
		s.self.sleep(time.Second)
		got := s.agreed(to, here, there)
		s.expect(got == "the newest", "both have %q", got)
	})
}

func TestALaterWriteStaysInAReplicaThatReplicatesElsewhere(t *testing.T) {
	playFollowed(t, 0, func(s *scene, to *targets) {
		to.ringed = true
		s.bucket("second", ringstate.Policy{})
		s.bucket("third", ringstate.Policy{})
		s.edit(follow("b", "second"))
		s.edit(follow("second", "third"))
		to.stall("second:k")
		s.put("k", "earlier")
		s.put("second:k", "later")
		s.self.sleep(time.Second)
		got := s.agreed(to, "second:k", "third:k")
		replica, _ := s.feeds()
		s.expect(got == "later" && replica.Dropped == 1, "both have %q, and the status is %+v", got, replica)
	})
}

// A write that has been sent is still pending for a moment, and by a fast clock may seem later than one that has replaced it.
func TestAChangeStaysPendingUntilTheWriteThatBeatsItArrives(t *testing.T) {
	for name, want := range map[string]string{"deletion": "", "write": "earlier"} {
		t.Run(name, func(t *testing.T) {
			playMutual(t, 0, func(s *scene, to *targets, here, there string) {
				s.put(here, "first")
				s.awaitDelivery()
				to.stall(here, there)
				if want == "" {
					s.remove(here)
				} else {
					s.put(here, want)
				}
				s.put(there, "later")
				to.stall(here)
				s.self.sleep(10 * time.Second)
				s.holds(there, "later")
				got, err := s.session.Status(ctx)
				s.must(err)
				waits := slices.ContainsFunc(got.Feeds, func(f api.FeedStatus) bool { return f.Bucket == at(here).Bucket && f.Pending == 1 })
				s.expect(waits, "the status is %+v", got.Feeds)
				both := s.agreed(to, here, there)
				s.expect(both == "later", "both have %q", both)
			})
		})
	}
}

// The other ring may never send its write.
func TestADeletionWaitsForAPendingWriteThatNeverComes(t *testing.T) {
	playFollowed(t, 0, func(s *scene, to *targets) {
		to.ringed = true
		s.bucket("copy", ringstate.Policy{})
		s.put("k", "first")
		s.edit(follow("b", "copy"))
		s.awaitDelivery()
		back, there := follow("copy", "out-of-reach"), api.Address{Bucket: "copy", Name: "k"}
		s.edit(back)
		s.must(errOf(s.session.Put(ctx, there, strings.NewReader("written there"), session.PutOptions{})))
		s.remove("k")
		s.self.sleep(10 * time.Second)
		got, err := textAt(s.session, there, 0)
		s.expect(got == "written there", "while the write is pending, the replica has %q: %v", got, err)
		back.Configure.Settings = ringstate.Settings{}
		s.edit(back)
		s.awaitDelivery()
		s.fails(errOf(s.session.Stat(ctx, there, session.ReadOptions{})), wire.NotFound, "the replica's object")
	})
}

// Each name gets a few writes and deletions at both sides, within the time that a delivery takes.
func TestBucketsThatReplicateToEachOtherAgreeAfterRaces(t *testing.T) {
	for _, versioned := range []bool{false, true} {
		t.Run(fmt.Sprint("versioned=", versioned), func(t *testing.T) {
			playFollowed(t, time.Hour, func(s *scene, to *targets) {
				to.ringed = true
				f, names := &following{targets: to, versioned: versioned, mutual: true}, 15*int(*feedSeeds)
				s.must(f.open(s.session))
				side := func(bucket string, i int) api.Address {
					return api.Address{Bucket: bucket, Name: fmt.Sprint("race", i)}
				}
				for i := range names {
					to.mishaps = 0.05 * float64(i%2)
					for range 3 + to.random.IntN(4) {
						f.write(s.session, side([]string{sourceBucket, replicaBucket}[to.random.IntN(2)], i), true)
						s.self.sleep(to.between(time.Millisecond, 60*time.Millisecond))
					}
				}
				to.mishaps = 0
				s.awaitDelivery()
				newest := map[string]*string{}
				for _, w := range f.acknowledged {
					newest[w.at.Name] = w.data
				}
				for i := range names {
					here, err := textAt(s.session, side(sourceBucket, i), 0)
					there, failure := textAt(s.session, side(replicaBucket, i), 0)
					if s.must(cmp.Or(err, failure)); here != there {
						t.Errorf("%s has %.12q, and its replica %.12q", side(sourceBucket, i), here, there)
					} else if want := newest[side(sourceBucket, i).Name]; want != nil && here != *want {
						t.Errorf("%s has %.12q, but the last write was %.12q", side(sourceBucket, i), here, *want)
					}
				}
			})
		})
	}
}
