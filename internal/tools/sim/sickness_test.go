package sim

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/base/background"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/storage"
)

func (s *scene) troubled(n *node, kind, remedy string) {
	var trouble *api.Trouble
	for _, shown := range s.status().Nodes {
		if shown.Member.ID == n.id {
			trouble = shown.Trouble
		}
	}
	s.expect(trouble != nil && trouble.Kind == kind && strings.Contains(trouble.Remedy, remedy), "the trouble of %s is %+v, want %s with %q", n.id, trouble, kind, remedy)
}

func TestASickDiskStallsNobodyAndIsReported(t *testing.T) {
	for kind, shown := range map[sicknessKind]string{diskFails: api.StoreFailed, diskHangs: api.StoreFailed, diskCrawls: ""} {
		for _, policy := range []ringstate.Policy{cloned, twoPlusOne} {
			play(t, 3, policy, func(s *scene) {
				sick := s.nodes[0]
				s.session = s.as(adminKey, sick)
				sick.disk.sickness = sickness{kind, s.now, s.now + timeLimit}
				for i := range 10 {
					name := fmt.Sprint("o", i)
					for _, call := range []func(){
						func() { s.bucket(fmt.Sprint("new", i), policy) },
						func() { s.put(name, text(name, 1)) },
						func() { s.must(errOf(s.session.Append(ctx, at(name), strings.NewReader("!"), session.PutOptions{}))) },
						func() { s.holds(name, text(name, 1)+"!") },
					} {
						began := s.now
						call()
						// A disk that is quick enough now and then is waited for, once in each step of a call.
						s.expect(s.now-began < 2*time.Second || kind == diskCrawls, "in round %d a call took %s", i, s.now-began)
					}
					s.self.sleep(time.Second)
				}
				if shown != "" {
					s.troubled(sick, shown, "check its disks")
					s.survives(0, "with a sick disk")
				}
				sick.disk.sickness = sickness{}
				s.rest(10)
			})
		}
	}
}

// rotAll damages every page that has keys of the kind.
func rotAll(n *node, kind byte) {
	n.disk.rottenPage = &page{itemKey(storage.DefaultClass, []byte{kind}), itemKey(storage.DefaultClass, []byte{kind, 0xff})}
}

func (s *scene) scrub() background.Counts {
	done, err := s.session.Run(ctx, background.Scrub, nil)
	s.must(err)
	return done.Counts
}

func TestADamagedStoreIsKeptUntilTheOthersHaveItsDataAndIsRebuiltOnlyOnce(t *testing.T) {
	for _, policy := range []ringstate.Policy{cloned, twoPlusOne} {
		play(t, 3, policy, func(s *scene) {
			check, damaged, other := s.fill("b"), s.nodes[0], s.nodes[1]
			s.rest(16)
			s.crash(other)
			rotAll(damaged, 'L')
			s.scrub()
			s.self.sleep(time.Minute)
			s.troubled(damaged, api.StoreDamaged, "n1")
			s.expect(s.scrub().Lost == 0 && damaged.disk.spoilt(), "data that the others have is called lost, or the store was given up")
			check()

			s.start(other)
			s.await("the renewal", func() bool { return !damaged.disk.spoilt() })
			s.rest(16)

			rotAll(damaged, 'L')
			s.scrub()
			s.self.sleep(5 * time.Minute)
			s.troubled(damaged, api.StoreDamaged, "replace the disk")
			check()
		})
	}
}

func TestADamagedStoreWithTheOnlyCopiesIsKept(t *testing.T) {
	play(t, 3, ringstate.Policy{Redundancy: ringstate.Redundancy{Clones: 1}}, func(s *scene) {
		check, damaged := s.fill("b"), s.holder("o1", 0)
		s.rest(16)
		rotAll(damaged, 'L')
		s.expect(s.scrub().Lost > 0, "the scrub reports no loss")
		s.self.sleep(time.Minute)
		s.troubled(damaged, api.StoreDamaged, "the only copy")
		check()
	})
}

func (s *scene) imageOf(n *node) *disk {
	image := s.newDisk()
	image.items, image.outdated = n.disk.items.Clone(), true
	return image
}

func TestAnOldImageRevivesNothingWhicheverOtherNodeIsDown(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		s.fill("b")
		s.rest(16)
		resumed, image := s.nodes[0], s.imageOf(s.nodes[0])
		for i := range 16 {
			s.remove(fmt.Sprint("o", i))
		}
		s.rest(0)
		s.self.sleep(3 * time.Second)
		s.crash(resumed)
		s.crash(s.nodes[1])
		resumed.disk = image
		s.start(resumed)
		for range 3 {
			s.fails(s.tryGet("o1"), wire.Unavailable, "a get of what was deleted")
		}
		s.troubled(resumed, api.StoreOutdated, "n1")
		s.start(s.nodes[1])
		s.rest(0)
	})
}

func TestARingOfBackupsStartsOnceItsStoresAreTrusted(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		check := s.fill("b")
		s.rest(16)
		var images []*disk
		for _, n := range s.nodes {
			images = append(images, s.imageOf(n))
			s.put("later", "text")
			s.self.sleep(3 * time.Second)
		}
		restart := func(trust bool) {
			for i, n := range s.nodes {
				s.crash(n)
				n.disk, n.trusted = images[i], trust
			}
			for _, n := range s.nodes {
				s.start(n)
			}
			s.self.sleep(10 * time.Second)
		}
		restart(false)
		s.troubled(s.nodes[0], api.StoreOutdated, "--trust-store")
		restart(true)
		check()
		s.rest(17)
	})
}

func TestALastSurvivorReadsStaleWithoutWaitingForConfirmation(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		s.fill("b")
		s.rest(16)
		for _, n := range s.nodes {
			s.crash(n)
		}
		s.start(s.nodes[0])
		s.self.sleep(5 * time.Second)
		s.session = s.as(adminKey, s.nodes[0])
		began := s.now
		for i := range 16 {
			got, err := read(s.session, fmt.Sprint("o", i), session.ReadOptions{Stale: true})
			s.expect(err == nil && got == text(fmt.Sprint("b", i), i%4), "a stale read: %q, %v", got, err)
		}
		s.expect(s.now-began < 8*time.Second, "16 stale reads took %s", s.now-began)
	})
}

func TestAHungDiskDoesNotPassForAFullOne(t *testing.T) {
	play(t, 5, cloned, func(s *scene) {
		s.fill("b")
		s.nodes[1].disk.sickness = sickness{diskHangs, s.now, s.now + 20*time.Second}
		s.self.sleep(3 * time.Second)
		s.edit(api.Change{Leave: string(s.nodes[4].id)})
		s.self.sleep(20 * time.Second)
		s.rest(16)
	})
}

func TestASickJoinerStaysParkedUntilItIsWell(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		s.fill("b")
		joiner := s.addNode()
		s.start(joiner)
		s.await("the joiner's first version", func() bool { return joiner.joined })
		joiner.disk.sickness = sickness{diskFails, s.now, s.now + 30*time.Second}
		before := s.latest.Version
		s.status()
		s.self.sleep(25 * time.Second)
		s.expect(s.latest.Member(joiner.id).Stage == ringstate.Parked && s.latest.Version < before+5, "after %d versions the joiner is %s", s.latest.Version-before, s.latest.Standing(s.latest.Member(joiner.id)))
		s.self.sleep(10 * time.Second)
		s.rest(16)
		s.expect(s.latest.Full(joiner.id), "the joiner has not come back")
	})
}
