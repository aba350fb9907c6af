package sim

import (
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

var expiring = ringstate.Policy{TTL: timedLife}

func (s *scene) putVia(via *node, name string) (*record.Version, error) {
	return s.as(adminKey, via).Put(ctx, at(name), strings.NewReader("data"), session.PutOptions{})
}

func (s *scene) isNow(nanoseconds int64, what string) {
	at := time.Unix(0, nanoseconds)
	s.expect(at.Sub(epoch.Add(s.now)).Abs() < time.Second, "%s is %s", what, at.UTC())
}

func TestOneWrongClockEndsNothingAndDatesNothing(t *testing.T) {
	for _, wrong := range []time.Duration{year, -year} {
		play(t, 3, expiring, func(s *scene) {
			check := s.fill("b")
			s.nodes[0].setClock(wrong)
			v, err := s.putVia(s.nodes[0], "new")
			s.must(err)
			s.isNow(v.Modified, "the date of a write through the wrong clock")
			s.isNow(int64(v.Revision), "its revision")
			s.self.sleep(time.Minute)
			check()

			// It also starts with that clock.
			s.crash(s.nodes[0])
			s.start(s.nodes[0])
			s.await("the start", func() bool { return s.nodes[0].core != nil })
			v, err = s.putVia(s.nodes[0], "newer")
			s.must(err)
			s.isNow(v.Modified, "the date of its first write")
			s.holds("new", "data")
			s.isNow(s.as(adminKey, s.nodes[0]).Now().UnixNano(), "the time that it tells a client")
		})
	}
}

func TestTwoClocksThatDisagreePostponeAnExpiryUntilAThirdSpeaks(t *testing.T) {
	play(t, 3, expiring, func(s *scene) {
		s.put("x", "data")
		s.crash(s.nodes[2])
		s.nodes[0].setClock(year)
		s.self.sleep(2 * time.Minute)
		s.holds("x", "data")

		s.nodes[2].setClock(year)
		s.start(s.nodes[2])
		s.self.sleep(5 * time.Second)
		s.fails(s.tryGet("x"), wire.NotFound, "once two of three clocks have passed its end")
	})
}

func TestATimeLimitIsNotStartedByOneClockAlone(t *testing.T) {
	play(t, 3, ringstate.Policy{Redundancy: ringstate.Redundancy{Clones: 1}}, func(s *scene) {
		last := s.holder("x", 0)
		for _, n := range s.nodes {
			s.crash(n)
		}
		last.setClock(-year)
		s.start(last)
		_, err := s.tryPut("x", "data", session.PutOptions{Put: api.Put{TTL: day}})
		s.fails(err, wire.Unavailable, "a put with a time to live")
		s.put("x", "data")
	})
}

func TestARevisionIsDatedAfterOneFromTheFuture(t *testing.T) {
	play(t, 1, cloned, func(s *scene) {
		s.nodes[0].setClock(year)
		first := s.put("x", "one")
		s.nodes[0].setClock(0)
		second := s.put("x", "two")
		s.expect(second.Modified/1e9 > first.Modified/1e9, "the overwrite is dated %d, and what it replaced %d", second.Modified, first.Modified)
	})
}

func TestAClientThatWasCarriedAheadWritesAfterTheRingHasComeBack(t *testing.T) {
	play(t, 1, cloned, func(s *scene) {
		n := s.nodes[0]
		n.setClock(year)
		s.self.sleep(2 * time.Second)
		s.fails(s.tryGet("x"), wire.NotFound, "a get")
		s.crash(n)
		n.setClock(0)
		s.start(n)
		s.isNow(int64(s.put("x", "data").Revision), "the revision")
	})
}

// A node's logical clock stands still after its time has stepped back, until its next write. A client's runs on.
func TestAClientThatIsSecondsAheadOfARingThatWasCarriedAheadWrites(t *testing.T) {
	play(t, 1, cloned, func(s *scene) {
		n := s.nodes[0]
		n.setClock(year)
		s.self.sleep(2 * time.Second)
		s.fails(s.tryGet("x"), wire.NotFound, "a get")
		n.setClock(0)
		s.self.sleep(5 * time.Second)
		s.must(errOf(s.putVia(n, "other")))
		s.put("x", "data")
	})
}
