package sim

import (
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/base/background"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/internal/sdk/txbuilder"
	"github.com/ringstore/ringstore/ring"
)

// oneWay is the time between two nodes, which dwarfs that of a sync.
const oneWay = 8 * time.Millisecond

// cost is that of one operation, on average.
type cost struct {
	// messages counts requests and replies, the client's too, but not those of pings and healing.
	messages, batches float64
	// roundTrips is the time that the client waited, in round trips between nodes.
	roundTrips float64
}

func (s *scene) batches() (sum uint64) {
	for _, n := range s.nodes {
		if n.core != nil {
			sum += n.core.Store.Disk().Applied()
		}
	}
	return sum
}

// costOf measures so many operations, on the names from "0" on.
func (s *scene) costOf(count int, do func(name string)) cost {
	s.distance = map[link]time.Duration{}
	for _, a := range s.nodes {
		a.disk.steady = true
		for _, b := range s.nodes {
			s.distance[link{a.id, b.id}] = oneWay
		}
	}
	messages := 0
	s.options.Tap = func(_ time.Duration, _ ring.NodeID, frame wire.Frame) {
		if frame.Method >= 20 && frame.Method < 50 || frame.Method >= api.WriteMethod.ID {
			messages++
		}
	}
	began, before := s.now, s.batches()
	for i := range count {
		do(fmt.Sprint(i))
	}
	took := s.now - began
	s.self.sleep(5 * oneWay)
	return cost{float64(messages) / float64(count), float64(s.batches()-before) / float64(count), float64(took) / float64(2*oneWay) / float64(count)}
}

// within leaves room for what nodes and clients do now and then whatever the load, and for the syncs' own time.
func (s *scene) within(what string, got, most cost) {
	s.expect(got.messages < most.messages+0.1 && got.batches <= most.batches+0.5 && got.roundTrips < most.roundTrips+0.5, "%s costs %+v, want at most %+v", what, got, most)
}

func TestWhatSmallObjectsCost(t *testing.T) {
	for _, policy := range []ringstate.Policy{cloned, twoPlusOne} {
		play(t, 3, policy, func(s *scene) {
			write := cost{messages: 6, batches: 3, roundTrips: 1}
			s.within("a create", s.costOf(100, func(name string) { s.put(name, "1") }), write)
			s.within("an overwrite", s.costOf(100, func(name string) { s.put(name, "2") }), write)
			s.within("a get", s.costOf(100, func(name string) { s.holds(name, "2") }), cost{messages: 4, roundTrips: 1})
			both := s.costOf(50, func(name string) {
				s.must(s.commit(func(tx *txbuilder.Tx) {
					tx.Put(at(name), []byte("3"), api.Put{})
					tx.Put(at(fmt.Sprint("9", name[:1])), []byte("3"), api.Put{})
				}))
				// The last transaction's intent is applied meanwhile.
				s.self.sleep(4 * oneWay)
			})
			s.expect(both.roundTrips-2 < 2.75, "a transaction on two objects takes %.2f round trips", both.roundTrips-2)
			s.within("a delete", s.costOf(100, s.remove), write)
		})
	}
}

func TestANodeThatIsDownAddsNoRound(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		s.costOf(100, func(name string) { s.put(name, "1") })
		s.self.sleep(5 * time.Second)
		s.crash(s.nodes[2])
		s.self.sleep(5 * time.Second)
		gets := s.costOf(100, func(name string) { s.holds(name, "1") })
		s.expect(gets.batches == 0, "100 first gets cost %.0f batches", 100*gets.batches)
		creates := s.costOf(100, func(name string) { s.put("new"+name, "1") })
		s.within("a create", creates, cost{messages: 6, batches: 2, roundTrips: 1})
	})
}

func TestTombstonesArePurgedByThePage(t *testing.T) {
	const tombstones = 300
	play(t, 3, cloned, func(s *scene) {
		for i := range tombstones {
			s.put(fmt.Sprint(i), "1")
			s.remove(fmt.Sprint(i))
		}
		s.self.sleep(time.Second)
		all := s.costOf(1, func(string) {
			done, err := s.session.Run(ctx, background.Sweep, nil)
			s.expect(err == nil && done.Counts.Purged == tombstones, "the sweep gave %+v, %v", done, err)
		})
		s.expect(all.messages < tombstones/2 && all.batches < tombstones/2, "%d purges cost %+v", tombstones, all)
		s.rest(0)
	})
}

func TestARangeGetsPastAHolderThatIsDownOrDamaged(t *testing.T) {
	for _, policy := range []ringstate.Policy{cloned, twoPlusOne} {
		play(t, 3, policy, func(s *scene) {
			data := text("ranges", 2)
			s.put("k", data)
			s.rest(1)
			readRanges := func() {
				for from := range len(data) - 5 {
					var got strings.Builder
					open := func(*record.Version, session.Span) (io.Writer, error) { return &got, nil }
					err := s.session.Get(ctx, at("k"), session.ReadOptions{}, session.Range(int64(from), 5), open)
					s.expect(err == nil && got.String() == data[from:from+5], "from %d: %q, %v", from, got.String(), err)
				}
			}
			for _, n := range s.nodes {
				s.crash(n)
				readRanges()
				s.start(n)
				s.rest(1)
				n.disk.rot(func(key string, _ []byte) bool { return key[0] == 'Z' || key[0] == contentData })
				readRanges()
				s.must(errOf(s.session.Run(ctx, background.Scrub, nil)))
				s.rest(1)
			}
		})
	}
}
