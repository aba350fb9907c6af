package sim

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/base/background"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/storage"
)

// The methods between holders that these tests count.
const (
	query   = 20
	prepare = 21
	accept  = 22
	names   = 23
	piece   = 31
)

func TestRoundTripsOfEachOperation(t *testing.T) {
	// These count the other holders that get a query, a prepare and an accept.
	for name, c := range map[string]struct {
		holders                 int
		firstLevel              bool
		create, read, overwrite [3]int
	}{
		"three holders":      {3, false, [3]int{0, 0, 2}, [3]int{1, 0, 0}, [3]int{0, 0, 2}},
		"two holders":        {2, false, [3]int{0, 1, 0}, [3]int{1, 0, 0}, [3]int{0, 0, 1}},
		"five holders":       {5, false, [3]int{0, 4, 0}, [3]int{4, 0, 0}, [3]int{0, 4, 4}},
		"at the first level": {3, true, [3]int{0, 2, 0}, [3]int{2, 0, 0}, [3]int{0, 2, 2}},
	} {
		policy := ringstate.Policy{Redundancy: ringstate.Redundancy{Clones: c.holders}}
		playOn(t, Options{Upgrade: c.firstLevel}, c.holders, policy, func(s *scene) {
			trips := func(what string, call func(), want [3]int) {
				s.self.sleep(time.Second)
				clear(s.sent)
				call()
				s.self.sleep(200 * time.Millisecond)
				got := [3]int{s.sent[query] / 2, s.sent[prepare] / 2, s.sent[accept] / 2}
				s.expect(got == want, "%s: %s took %v queries, prepares and accepts, not %v", name, what, got, want)
			}
			for _, n := range s.nodes {
				n.disk.steady = true
			}
			trips("a create", func() { s.put("k", "1") }, c.create)
			trips("a read", func() { s.holds("k", "1") }, c.read)
			trips("an overwrite", func() { s.put("k", "2") }, c.overwrite)
			trips("a refused create", func() {
				s.fails(errOf(s.tryPut("k", "3", session.PutOptions{If: record.Condition{Absent: true}})), wire.Condition, "a second create")
			}, [3]int{c.holders / 2, 0, 0})
		})
	}
}

func TestASharedChunkSurvivesADeletionThatAnUploadRaces(t *testing.T) {
	for delay := range 10 {
		play(t, 3, twoPlusOne, func(s *scene) {
			data, deleted := text("shared", 4), false
			s.put("first", data)
			s.self.Go(func() {
				s.self.sleep(time.Duration(delay) * time.Millisecond)
				s.remove("first")
				deleted = true
			})
			s.put("second", data)
			s.await("the deletion", func() bool { return deleted })
			s.rest(1)
			s.holds("second", data)
		})
	}
}

// stalling yields its data, and then runs a function before it ends.
type stalling struct {
	io.Reader
	stall func()
}

func (r stalling) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	if err == io.EOF {
		r.stall()
	}
	return n, err
}

func TestASlowUploadOutlivesCollectionsAndADeadOneDoesNot(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		data := text("slow", 5)
		slow := stalling{strings.NewReader(data), func() {
			s.self.sleep(4 * time.Minute)
			left, err := s.session.Collect(ctx, nil)
			s.expect(err == nil && left.Counts.Busy > 0, "gc during the upload: %+v, %v", left, err)
		}}
		s.must(errOf(s.session.Put(ctx, at("slow"), slow, session.PutOptions{})))

		dying := s.spawn("dying")
		dying.Go(func() {
			_, _ = s.connect(dying, session.Options{}).Put(ctx, at("dead"), stalling{strings.NewReader(text("dead", 5)), func() { dying.sleep(time.Hour) }}, session.PutOptions{})
		})
		s.self.sleep(time.Second)
		dying.kill()
		// One collection is enough.
		s.must(errOf(s.session.Collect(ctx, s.logPass)))
		s.self.sleep(time.Second)
		objects, err := s.audit()
		s.expect(err == nil && objects == 1, "%d objects, %v", objects, err)
		s.holds("slow", data)
	})
}

type writerFunc func([]byte)

func (f writerFunc) Write(p []byte) (int, error) {
	f(p)
	return len(p), nil
}

func TestALongReadKeepsItsRevisionThroughAnOverwrite(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		old, got := text("old", 30), ""
		s.put("k", old)
		s.must(s.session.Get(ctx, at("k"), session.ReadOptions{}, session.Range(0, -1), func(*record.Version, session.Span) (io.Writer, error) {
			s.put("k", "new")
			s.self.sleep(time.Minute)
			return writerFunc(func(p []byte) { got += string(p) }), errOf(s.session.Collect(ctx, nil))
		}))
		s.expect(got == old, "read %q", got)
		s.rest(1)
	})
}

func TestAListingFoldsAndSkipsCommonPrefixes(t *testing.T) {
	play(t, 4, cloned, func(s *scene) {
		for _, name := range []string{"/x", "a", "a/b", "d//f", "gone/1", "x", "é/1"} {
			s.put(name, "")
		}
		for i := range 150 {
			s.put(fmt.Sprint("many/", i), "")
		}
		s.remove("gone/1")
		var listed []string
		clear(s.sent)
		for request := (api.List{Address: at(""), Delimiter: "/", Limit: 3}); ; {
			page, err := s.session.List(ctx, request)
			s.must(err)
			for _, entry := range page.Entries {
				listed = append(listed, entry.Name)
			}
			if request.Start = page.Next; page.Next == "" {
				break
			}
		}
		s.expect(slices.Equal(listed, []string{"/", "a", "a/", "d/", "many/", "x", "é/"}), "listed %q", listed)
		s.expect(s.sent[names] <= 6*5, "it took %d scans, and so read through the folded names", s.sent[names]/6)
	})
}

func TestHistoryRestoreAndUndelete(t *testing.T) {
	play(t, 3, ringstate.Policy{History: 2}, func(s *scene) {
		pruned, second := s.put("k", text("1", 3)), s.put("k", text("2", 3))
		s.must(errOf(s.session.Append(ctx, at("k"), strings.NewReader("!"), session.PutOptions{})))
		s.must(errOf(s.session.Restore(ctx, at("k"), second.Revision, record.Condition{})))
		s.holds("k", text("2", 3))
		s.fails(errOf(read(s.session, "k", session.ReadOptions{Revision: pruned.Revision})), wire.NotFound, "a pruned revision")
		s.remove("k")
		s.rest(1)
		s.fails(s.tryGet("k"), wire.NotFound, "the deleted object")
		s.must(errOf(s.session.Restore(ctx, at("k"), 0, record.Condition{})))
		s.holds("k", text("2", 3))
	})
}

func TestWhatExpiresGoesUnasked(t *testing.T) {
	play(t, 3, ringstate.Policy{TTL: time.Minute}, func(s *scene) {
		s.bucket("aging", ringstate.Policy{HistoryAge: time.Minute})
		s.put("aging:k", text("replaced", 2))
		s.put("aging:k", text("present", 2))
		s.put("by bucket", text("b", 2))
		s.must(errOf(s.tryPut("by object", text("o", 2), session.PutOptions{Put: api.Put{TTL: time.Second}})))
		s.self.sleep(2 * time.Second)
		s.fails(s.tryGet("by object"), wire.NotFound, "the expired object")
		s.holds("by bucket", text("b", 2))
		history, err := s.session.History(ctx, at("aging:k"))
		s.expect(err == nil && len(history) == 2, "the history is %+v, %v", history, err)
		s.self.sleep(3 * time.Minute)
		objects, err := s.audit()
		s.expect(err == nil && objects == 1, "%d objects, %v", objects, err)
	})
}

func TestQuotasAndTheGreatestSizeRefuseAndChangeNothing(t *testing.T) {
	play(t, 3, ringstate.Policy{Quota: 1000, MaxObjectSize: 600}, func(s *scene) {
		half := strings.Repeat("x", 500)
		s.fails(errOf(s.tryPut("big", half+half, session.PutOptions{})), wire.OverLimit, "too large an object")
		s.put("a", half)
		s.put("b", half)
		s.fails(errOf(s.tryPut("c", "x", session.PutOptions{})), wire.OverLimit, "one byte over the quota")
		s.put("a", half[:400])
		s.fails(errOf(s.session.Append(ctx, at("b"), strings.NewReader(half[:101]), session.PutOptions{})), wire.OverLimit, "too long an append")
		s.put("c", "x")
		s.rest(3)
	})
}

func TestAWatchReportsChangesAndSaysWhenItMayHaveMissedSome(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		var events []api.Event
		ready := false
		s.self.Go(func() {
			_ = s.session.Watch(context.Background(), at("w/"), func() { ready = true }, func(e api.Event) error {
				events = append(events, e)
				return nil
			})
		})
		s.await("the watch", func() bool { return ready })
		made := s.put("w/k", "abc")
		s.put("other", "")
		s.remove("w/k")
		s.self.sleep(time.Second)
		s.expect(len(events) == 2 && events[0] == api.Event{Name: "w/k", Revision: made.Revision, Size: 3} && events[1].Deleted, "saw %+v", events)
		s.crash(s.nodes[0])
		s.await("word of the gap", func() bool { return events[len(events)-1].Missed })
	})
}

func TestABlobLivesWhilePinnedOrLinkedTo(t *testing.T) {
	play(t, 5, twoPlusOne, func(s *scene) {
		put := func(data string, links ...storage.Hash) storage.Hash {
			hash, err := s.session.PutBlob(ctx, "b", strings.NewReader(data), links)
			s.must(err)
			return hash
		}
		leaf := put(text("leaf", 3))
		s.expect(leaf == storage.Sum(storage.BLAKE3, []byte(text("leaf", 3))), "a plain blob's hash is not its data's")
		middle := put("middle", leaf)
		root, twin := put("", middle), put("", leaf)
		_, err := s.session.PutBlob(ctx, "b", strings.NewReader("broken"), []storage.Hash{leaf, {}})
		s.fails(err, wire.NotFound, "a link to nothing")
		for _, hash := range []storage.Hash{leaf, middle, twin} {
			s.must(s.session.UnpinBlob(ctx, "b", hash))
		}
		s.rest(3)
		var got strings.Builder
		s.must(s.session.GetBlob(ctx, "b", leaf, &got))
		s.expect(got.String() == text("leaf", 3), "read %q", &got)

		s.fails(s.session.PinBlob(ctx, "b", leaf, 6), wire.Conflict, "more copies than nodes")
		s.must(s.session.PinBlob(ctx, "b", leaf, 5))
		for _, n := range s.nodes {
			s.expect(n.disk.count()[contentData] >= 4, "%s lacks a copy", n.id)
		}
		s.must(errors.Join(s.session.UnpinBlob(ctx, "b", leaf), s.session.UnpinBlob(ctx, "b", root)))
		s.rest(0)
	})
}

// A collection purges even the youngest tombstone, and new ring versions make writes
// take several ballots, between which one could fall.
func TestACollectionPurgesNoRecordFromUnderAWrite(t *testing.T) {
	for _, crawl := range []time.Duration{0, 20 * time.Millisecond} {
		for _, size := range []int{3, 5} {
			play(t, size, cloned, func(s *scene) {
				s.weather = weather{crawl: crawl}
				writers, purged := 4, int64(0)
				for range 2 {
					s.self.Go(func() {
						for writers > 0 {
							done, err := s.session.Run(ctx, background.SweepAll, nil)
							s.must(err)
							purged += done.Counts.Purged
						}
					})
				}
				for writer := range writers {
					s.self.Go(func() {
						for i := range 60 {
							name := fmt.Sprint(writer, "-", i/2)
							s.put(name, "x")
							s.remove(name)
						}
						writers--
					})
				}
				for i := 0; writers > 0; i++ {
					s.bucket(fmt.Sprint("other", i), cloned)
					s.self.sleep(10*time.Millisecond + 5*crawl)
				}
				s.expect(purged > 0, "nothing was purged meanwhile")
			})
		}
	}
}
