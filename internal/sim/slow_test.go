package sim

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/api"
	"github.com/ringstore/ringstore/internal/cluster"
	"github.com/ringstore/ringstore/internal/record"
	"github.com/ringstore/ringstore/internal/sched"
	"github.com/ringstore/ringstore/internal/session"
	"github.com/ringstore/ringstore/internal/table"
	"github.com/ringstore/ringstore/internal/transact"
	"github.com/ringstore/ringstore/internal/wire"
)

// crawling loses nothing, but is so slow that nodes keep passing for frozen.
var crawling = weather{crawl: 900 * time.Millisecond}

func TestACrawlingRingFailsNoCommand(t *testing.T) {
	for name, script := range map[string]func(*scene){
		"objects": func(s *scene) {
			for i := range 12 {
				name, data := fmt.Sprint("o", i%3), text(fmt.Sprint(i), i%4)
				s.put(name, data)
				s.holds(name, data)
			}
		},
		"buckets": func(s *scene) {
			for i := range 8 {
				s.bucket("again", cloned)
				s.put("again:o", "data")
				if i%2 == 0 {
					s.remove("again:o")
				}
				s.edit(api.Change{DeleteBucket: "again", Force: i%2 == 1})
			}
		},
		"transactions": func(s *scene) {
			s.must(sched.Each(s.self, 3, make([]int, 9), func(int) error {
				return errOf(transact.Run(ctx, s.session, increment("x", "y")))
			}))
			s.holds("x", "9")
			s.holds("y", "9")
		},
		"a table": func(s *scene) {
			shared, err := table.Create(ctx, s.session, at("t"), "", 0)
			s.must(err)
			// Sixteen such values fill a leaf, sooner than its split can win.
			value := make([]byte, 16<<10)
			var writes []table.Write
			for i := range 48 {
				writes = append(writes, table.Write{Key: fmt.Sprint(i), Value: value})
			}
			s.must(sched.Each(s.self, 4, slices.Collect(slices.Chunk(writes, 2)), func(some []table.Write) error { return shared.Write(ctx, some) }))
			found := 0
			for _, scanErr := range shared.Scan(ctx, "", "") {
				found, err = found+1, errors.Join(err, scanErr)
			}
			s.expect(err == nil && found == len(writes), "the table has %d entries: %v", found, err)
		},
	} {
		t.Run(name, func(t *testing.T) {
			play(t, 3, cloned, func(s *scene) {
				s.weather = crawling
				script(s)
			})
		})
	}
}

// A client that gives up on a node sends the same change to another, and the first
// may go on at any later time.
func TestAttemptsAtOneDeletionAllSucceedAndSpareTheNextBucket(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		far := s.nodes[1].id
		s.distance = map[link]time.Duration{{far, s.nodes[0].id}: 20 * time.Millisecond, {far, s.nodes[2].id}: 20 * time.Millisecond}
		for head := time.Duration(0); head < 150*time.Millisecond; head += 3 * time.Millisecond {
			s.bucket("twice", cluster.Policy{})
			change := api.Change{ID: s.self.Random() | 1, DeleteBucket: "twice", Force: true}
			created := false
			s.must(sched.Each(s.self, 2, []int{0, 1}, func(i int) error {
				s.self.sleep(time.Duration(1-i) * head)
				err := errOf(session.AskNode(ctx, s.session, api.ChangeMethod, s.nodes[i].id, change))
				if err == nil && !created {
					created = true
					s.bucket("twice", cloned)
				}
				return err
			}))
			s.must(errOf(s.session.Hello(ctx, true)))
			next, err := s.latest.NamedBucket("twice")
			s.expect(err == nil && next.Closing == 0, "with a head start of %s, the next bucket is %+v: %v", head, next, err)
			s.edit(api.Change{DeleteBucket: "twice"})
		}
	})
}

// A first attempt's refusal leaves no trace, so it does not bind the attempts after it.
func TestALateRefusalIsNotReportedWhileARetryMayYetSucceed(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		s.put("x", "old")
		first := s.holder("x", 0)
		far := s.as(adminKey, first)
		s.distance = map[link]time.Duration{{first.id, "guest"}: time.Second}
		for _, clone := range []int{1, 2} {
			s.distance[link{"guest", s.holder("x", clone).id}] = 1500 * time.Millisecond
		}
		s.self.Go(func() {
			s.self.sleep(200 * time.Millisecond)
			s.remove("x")
		})
		s.must(errOf(far.Put(ctx, at("x"), strings.NewReader("new"), session.PutOptions{If: record.Condition{Absent: true}})))
		s.holds("x", "new")
	})
}

func TestAFullMapIsNotBlamedWhenRoomCouldNotBeMade(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		for cause, want := range map[wire.Code]wire.Code{wire.Unavailable: wire.Unavailable, wire.Denied: wire.OverLimit} {
			_, err := transact.Run(ctx, s.session, func(tx *transact.Tx) error {
				for i := range 17 {
					tx.SetEntry(at("map"), fmt.Sprint(i), make([]byte, 16<<10), 0)
				}
				tx.WhenFull(at("map"), func() error { return cause })
				return nil
			})
			s.fails(err, want, fmt.Sprint("after the error ", cause))
		}
	})
}
