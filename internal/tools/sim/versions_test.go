package sim

import (
	"errors"
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

func (s *scene) configure(settings ringstate.Settings, aspects ...ringstate.Aspect) {
	s.edit(api.Change{Configure: &api.Configure{Bucket: "b", Aspects: aspects, Settings: settings}})
}

func (s *scene) keepVersions(mode ringstate.Versioning) {
	s.configure(ringstate.Settings{Versioning: mode}, ringstate.SetVersioning)
}

func (s *scene) ids(name string) (ids []uint64) {
	history, err := s.session.History(ctx, at(name))
	s.expect(err == nil || errors.Is(err, wire.NotFound), "%v", err)
	for _, v := range history {
		ids = append(ids, v.ID())
	}
	return ids
}

// putVersions returns their IDs, newest first.
func (s *scene) putVersions(name string, count int, data func(int) string) (ids []uint64) {
	for i := range count {
		ids = append(ids, s.put(name, data(i)).ID())
	}
	slices.Reverse(ids)
	return ids
}

func (s *scene) pagesOf(name string) (count int) {
	for _, err := range s.session.All(ctx, api.List{Address: at(record.PagesOf(name)), Deleted: true}) {
		s.must(err)
		count++
	}
	return count
}

func (s *scene) removeID(name string, id uint64) error {
	return errOf(s.session.Amend(ctx, at(name), api.Amend{Revision: id, Remove: true}, record.Condition{}))
}

var manyVersions = flag.Int("versions", 1500, "how many versions of one object to write")

func TestAWriteCostsTheSameAfterManyVersions(t *testing.T) {
	playOnce(t, Options{}, 3, cloned, func(s *scene) {
		s.keepVersions(ringstate.Enabled)
		first := s.costOf(1, func(string) { s.put("k", "0") })
		s.options.Tap, s.distance = nil, nil
		ids := s.putVersions("k", *manyVersions, func(i int) string { return fmt.Sprint(i) })
		later := s.costOf(200, func(string) { s.put("k", "more") })
		s.expect(later.messages <= 2*first.messages && later.batches <= 2*first.batches && later.roundTrips <= 2*first.roundTrips, "a write costs %+v, and the first cost %+v", later, first)
		t.Logf("the first write: %+v; after %d versions: %+v", first, *manyVersions, later)
		s.options.Tap, s.distance = nil, nil
		s.remove("k")
		s.expect(slices.Equal(s.ids("k")[201:][:len(ids)], ids), "the history is not what was written")
		for _, i := range []int{0, len(ids) / 2, len(ids) - 1} {
			got, err := read(s.session, "k", session.ReadOptions{Revision: ids[len(ids)-1-i]})
			s.expect(err == nil && got == fmt.Sprint(i), "version %d is %q, %v", i, got, err)
		}
	})
}

func TestPagedRevisionsKeepTheirChunksAndGiveThemUp(t *testing.T) {
	playOnce(t, Options{}, 3, cloned, func(s *scene) {
		s.keepVersions(ringstate.Enabled)
		want := map[uint64]string{}
		for i, log := 0, ""; i < 80; i++ {
			more := text(fmt.Sprint(i), 1)[:1+i%shape.ChunkBytes]
			made, err := s.session.Append(ctx, at("log"), strings.NewReader(more), session.PutOptions{})
			s.must(err)
			log += more
			want[made.ID()] = log
		}
		check := func() {
			for _, id := range s.ids("log") {
				got, err := read(s.session, "log", session.ReadOptions{Revision: id})
				s.expect(err == nil && got == want[id], "revision %x: %q, %v", id, got, err)
			}
		}
		s.rest(3)
		check()
		s.edit(api.Change{SetBucket: &api.BucketPolicy{Name: "b", Policy: twoPlusOne}})
		s.rest(3)
		ids := s.ids("log")
		restored, err := s.session.Restore(ctx, at("log"), ids[70], record.Condition{})
		s.must(err)
		want[restored.ID()] = want[ids[70]]
		for i := 1; i < len(ids); i += 2 {
			s.must(s.removeID("log", ids[i]))
		}
		s.rest(3)
		check()
		for _, id := range s.ids("log") {
			s.holds("log", want[id])
			s.must(s.removeID("log", id))
		}
		s.rest(0)
	})
}

func TestAnUndeleteReachesPastPagesOfDeletions(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		s.keepVersions(ringstate.Enabled)
		s.put("k", text("kept", 3))
		for range 100 {
			s.must(errOf(s.session.Mark(ctx, at("k"), record.Condition{})))
		}
		s.expect(s.pagesOf("k") > 1, "the deletions have not moved into pages")
		s.must(errOf(s.session.Restore(ctx, at("k"), 0, record.Condition{})))
		s.holds("k", text("kept", 3))
	})
}

func TestTheNullVersionKeepsItsPlaceAmongPages(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		s.keepVersions(ringstate.Enabled)
		ids := s.putVersions("k", 40, func(i int) string { return fmt.Sprint(i) })
		s.keepVersions(ringstate.Suspended)
		null := s.put("k", "null").ID()
		s.keepVersions(ringstate.Enabled)
		ids = slices.Concat(s.putVersions("k", 70, func(i int) string { return fmt.Sprint(i) }), []uint64{null}, ids)
		s.expect(slices.Equal(s.ids("k"), ids), "the history is out of order")
		for _, id := range ids[1:70] {
			s.must(s.removeID("k", id))
		}
		s.must(s.removeID("k", ids[0]))
		s.holds("k", "null")
		s.must(s.removeID("k", record.NullVersion))
		s.holds("k", "39")
	})
}

func TestLocksAndLimitsReachPages(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		s.configure(ringstate.Settings{Versioning: ringstate.Enabled}, ringstate.SetVersioning, ringstate.SetLocking)
		ids := s.putVersions("k", 150, func(i int) string { return fmt.Sprint(i) })
		held := ids[140]
		s.must(errOf(s.session.Amend(ctx, at("k"), api.Amend{Revision: held, Amendment: record.Amendment{Hold: new(true)}}, record.Condition{})))
		s.fails(s.removeID("k", held), wire.Denied, "removing a paged revision that is on hold")
		s.fails(s.removeID("k", held+1), wire.NotFound, "removing a revision that never was")
		s.edit(api.Change{SetBucket: &api.BucketPolicy{Name: "b", Policy: ringstate.Policy{History: 50}}})
		s.must(s.settle())
		s.expect(slices.Equal(s.ids("k"), append(ids[:51:51], held)), "%d revisions are left", len(s.ids("k")))
	})
}

func TestAFullHistoryOfTheFirstLevelMovesOutAfterAnUpgrade(t *testing.T) {
	playOnce(t, Options{Upgrade: true}, 3, cloned, func(s *scene) {
		s.keepVersions(ringstate.Enabled)
		ids := s.putVersions("k", ringstate.MaxHistory+1, func(i int) string { return fmt.Sprint(i) })
		s.fails(errOf(s.tryPut("k", "more", session.PutOptions{})), wire.OverLimit, "one version too many")
		s.upgradeNodes(s.nodes...)
		s.must(s.finishUpgrade())
		ids = append([]uint64{s.put("k", "more").ID()}, ids...)
		s.expect(slices.Equal(s.ids("k"), ids), "the history has changed")
	})
}

func TestAPageDoesNotCountRevisionsThatAreOnTheirWayToIt(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		s.keepVersions(ringstate.Enabled)
		ids := s.putVersions("k", 20, func(i int) string { return fmt.Sprint(i) })
		n, counted := s.nodes[0], -1
		n.process.Go(func() {
			coming := record.Place{Bucket: s.latest.Buckets[0].ID, Name: record.PageName("k", ids[19])}
			counted, _ = n.core.Gateway.Archive.Newer(ctx, coming, "k")
		})
		s.await("the count", func() bool { return counted >= 0 })
		s.expect(counted == 0, "%d revisions count as newer", counted)
	})
}

func TestARepeatedRemovalFromAPageSucceeds(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		s.keepVersions(ringstate.Enabled)
		ids := s.putVersions("k", 50, func(i int) string { return fmt.Sprint(i) })
		removal := api.Write{Amend: &api.Amend{Revision: ids[45], Remove: true}}
		s.must(errOf(s.send(removal)))
		removal.Retry = true
		s.must(errOf(s.send(removal)))
		s.expect(len(s.ids("k")) == 49, "%d revisions are left", len(s.ids("k")))
	})
}
