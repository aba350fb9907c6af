package record

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

const day = 24 * time.Hour

// story is a record under settings, with a clock that starts at noon.
type story struct {
	*testing.T
	Record
	e Edit
}

func newStory(t *testing.T, settings ringstate.Settings) *story {
	return &story{T: t, e: Edit{Name: "logs/a", Settings: settings, Now: time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)}}
}

func (s *story) next() Edit {
	s.e.Stamp++
	return s.e
}

// put tells revisions apart by their sizes.
func (s *story) put(size int64) uint64 {
	s.Push(Version{Size: size}, s.next())
	return s.e.Stamp
}

// wait prunes only when the record has asked for it, as a sweep does.
func (s *story) wait(d time.Duration) {
	if s.e.Now = s.e.Now.Add(d); s.e.due(s.Ripens) {
		s.Prune(s.next())
	}
}

// has takes zero for a deletion.
func (s *story) has(want ...int64) {
	s.Helper()
	var sizes []int64
	for _, v := range s.Versions {
		sizes = append(sizes, v.Size)
	}
	if !slices.Equal(sizes, want) {
		s.Fatalf("on %s the history is %v, want %v", s.e.Now, sizes, want)
	}
}

func TestLifecycleDaysEndAtMidnight(t *testing.T) {
	s := newStory(t, ringstate.Settings{Versioning: ringstate.Enabled, Lifecycle: []ringstate.Rule{
		{Prefix: "logs/", Days: 3, OldDays: 1},
		{Prefix: "other/", Days: 1},
		{Days: 1, Disabled: true},
		{Days: 1, Tags: []ringstate.Tag{{Key: "k"}}},
		{Days: 1, Larger: new(int64(2))},
	}})
	s.put(1)
	s.put(2)
	s.wait(day + 11*time.Hour)
	s.has(2, 1)
	s.wait(time.Hour)
	s.has(2)
	s.wait(2*day - time.Second)
	s.has(2)
	s.wait(time.Second)
	s.has(0, 2)
	s.wait(2 * day)
	s.has()
}

func TestAReplacedNullVersionTakesNoPlaceInTheHistory(t *testing.T) {
	s := newStory(t, ringstate.Settings{Versioning: ringstate.Enabled, Lifecycle: []ringstate.Rule{{OldDays: 1, OldKept: 1}}})
	s.put(1)
	s.e.Settings.Versioning = ringstate.Suspended
	s.put(2)
	s.wait(5 * day)
	s.put(3)
	s.has(3, 1)
}

func TestAnUncoveredVersionKeepsItsIDAndGetsANewRevision(t *testing.T) {
	s := newStory(t, ringstate.Settings{Versioning: ringstate.Enabled})
	first, second := s.put(1), s.put(2)
	if _, err := s.Remove(second, false, s.next()); err != nil || s.Head().ID() != first || s.Head().Revision <= second {
		t.Errorf("the present revision is %+v: %v", s.Head(), err)
	}
}

func TestLocksOutlastPoliciesAndRules(t *testing.T) {
	s := newStory(t, ringstate.Settings{Versioning: ringstate.Enabled, Locking: true, Retention: ringstate.Retention{Mode: ringstate.Compliance, Days: 10}})
	s.e.Policy.History, s.e.Policy.HistoryAge = 1, time.Hour
	held, kept := s.put(1), s.put(2)
	s.put(3)
	amend := func(revision uint64, a Amendment) error {
		_, err := s.Amend(revision, a, true, s.next())
		return err
	}
	_, removal := s.Remove(kept, true, s.next())
	for what, err := range map[string]error{"removing": removal, "lifting": amend(kept, Amendment{Retention: &Lock{}})} {
		if !errors.Is(err, wire.Denied) {
			t.Errorf("%s a retention in compliance mode gave %v", what, err)
		}
	}
	if err := amend(held, Amendment{Hold: new(true)}); err != nil {
		t.Fatal(err)
	}
	s.wait(10*day - time.Second)
	s.has(3, 2, 1)
	s.wait(time.Second)
	s.has(3, 1)
	if err := amend(held, Amendment{Hold: new(false)}); err != nil {
		t.Fatal(err)
	}
	s.has(3)
}

func TestTheLastPlaceInAHistoryRefusesTheWriteAndDropsNothing(t *testing.T) {
	s := newStory(t, ringstate.Settings{Versioning: ringstate.Enabled})
	for s.CheckRoom(s.e, false) == nil && s.e.Stamp < 2*ringstate.MaxHistory {
		s.put(1)
	}
	if len(s.Versions) != ringstate.MaxHistory+1 || int(s.e.Stamp) != len(s.Versions) {
		t.Errorf("%d writes have left %d versions", s.e.Stamp, len(s.Versions))
	}
	if s.e.Policy.History = ringstate.MaxHistory; s.CheckRoom(s.e, false) != nil {
		t.Error("a policy that prunes does not make room")
	}
}
