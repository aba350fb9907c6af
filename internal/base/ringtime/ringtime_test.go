package ringtime

import (
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/ring"
)

const year = 365 * 24 * time.Hour

var start = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

// machine has a clock that is off by wrong, and a monotonic one that has missed asleep.
type machine struct {
	sched.Runtime
	*Keeper
	elapsed, wrong, asleep time.Duration
}

func (m *machine) Now() time.Time  { return time.Unix(0, 0).Add(m.elapsed - m.asleep) }
func (m *machine) Wall() time.Time { return start.Add(m.elapsed + m.wrong) }

func newMachine(wrong time.Duration, members ...ring.NodeID) *machine {
	m := &machine{wrong: wrong}
	m.Keeper = New(m, "self")
	m.SetMembers(members)
	return m
}

func (m *machine) hear(node ring.NodeID, wrong time.Duration) {
	m.Hear(node, start.Add(m.elapsed+wrong), 0)
}

// reads checks how far the reading is from the true time.
func (m *machine) reads(t *testing.T, what string, passed, now time.Duration) {
	t.Helper()
	got, truth := m.Check(), start.Add(m.elapsed)
	if !got.Agreed || got.Passed.Sub(truth) != passed || got.Now.Sub(truth) != now {
		t.Errorf("%s: got %+v at %s, want them off by %s and %s", what, got, truth, passed, now)
	}
}

func (m *machine) guesses(t *testing.T, what string) {
	t.Helper()
	if got := m.Check(); got.Agreed || !got.Passed.Equal(never) {
		t.Errorf("%s: got %+v, want a guess", what, got)
	}
}

func TestFirstAgreement(t *testing.T) {
	type clocks = map[ring.NodeID]time.Duration
	three := []ring.NodeID{"self", "b", "c"}
	for name, c := range map[string]struct {
		members     []ring.NodeID
		own         time.Duration
		others      clocks
		passed, now time.Duration
	}{
		"alone":                        {[]ring.NodeID{"self"}, year, nil, year, year},
		"ahead of two":                 {three, year, clocks{"b": 0, "c": 0}, 0, 0},
		"behind two":                   {three, -year, clocks{"b": 0, "c": 0}, 0, 0},
		"between two":                  {three, 0, clocks{"b": -year, "c": year}, 0, 0},
		"ahead of the only other":      {three, year, clocks{"b": 0}, 0, year},
		"behind the only other":        {three, -year, clocks{"b": 0}, -year, 0},
		"a joiner's clock is not used": {[]ring.NodeID{"b"}, year, clocks{"b": 0}, 0, 0},
		"nor is a stranger's":          {[]ring.NodeID{"self"}, 0, clocks{"x": year, "y": year}, 0, 0},
	} {
		m := newMachine(c.own, c.members...)
		for node, wrong := range c.others {
			m.hear(node, wrong)
		}
		m.elapsed += time.Second
		m.reads(t, name, c.passed, c.now)
	}
}

func TestTimeThroughJumpsAndOutages(t *testing.T) {
	m := newMachine(0, "self", "b", "c")
	m.guesses(t, "before anyone is heard")
	m.hear("b", 0)
	m.reads(t, "with one other", 0, 0)

	m.hear("b", year)
	m.reads(t, "the other has jumped ahead", 0, 0)
	m.hear("b", -year)
	m.reads(t, "the other has jumped back", -year, 0)
	m.hear("c", 0)
	m.elapsed += time.Hour
	m.Update()
	m.reads(t, "an hour after the others fell silent", 0, 0)

	m.wrong = year
	m.guesses(t, "its own clock has jumped")
	m.hear("c", 0)
	m.reads(t, "one other has spoken since", 0, 0)

	m.wrong, m.elapsed, m.asleep = 0, m.elapsed+48*time.Hour, 48*time.Hour
	m.guesses(t, "it has been asleep")
	m.hear("b", 0)
	m.reads(t, "it has heard another after waking", 0, 0)
}

func TestSamplesThatDoNotCount(t *testing.T) {
	m := newMachine(0, "self", "b", "c")
	m.Hear("b", start, time.Minute)
	m.guesses(t, "a reply that was held up")
	m.Hear("b", time.Time{}, 0)
	m.Hear("c", time.Time{}, 0)
	m.reads(t, "beside an older release", 0, 0)

	m = newMachine(0, "self", "b", "c")
	m.hear("b", year)
	m.elapsed += sampleLife
	m.hear("c", year)
	m.reads(t, "two that were wrong at different times", 0, year)
}
