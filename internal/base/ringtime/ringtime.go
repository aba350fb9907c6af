// Package ringtime tells the time from the clocks of a ring's members, so that no
// minority of wrong clocks can delete data or end a lock early.
//
// While more than half of the clocks are right, Passed is never after the true time and
// Now is never before it, to within a ping's round trip. It does no I/O.
package ringtime

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/ring"
)

const (
	// MaxClocks bounds the clocks that count. A larger ring goes by those heard last.
	MaxClocks = 15
	// sampleLife is how long a clock is taken to run on as it was heard.
	sampleLife = time.Minute
	// maxRoundTrip is the longest wait after which a reply still says what time it is.
	maxRoundTrip = 5 * time.Second
	// maxJump is how far this machine's two clocks may part between two looks.
	maxJump = time.Second
)

// never is what has surely passed when no majority has been heard.
var never = time.Unix(1, 0)

// Reading is the ring's time at one moment. Its two times differ only while the clocks
// that can be heard disagree, and are too few to outvote each other.
type Reading struct {
	// Now is for dating what is written, and for starting a time limit.
	Now time.Time
	// Passed is what a majority of clocks has reached. Only it may end a time limit.
	Passed time.Time
	// Agreed is false while Now is a guess, because no majority has been heard.
	Agreed bool
}

// sample is a reading of a clock, which runs on from the moment at which it was taken.
type sample struct{ wall, taken time.Time }

func (s sample) at(now time.Time) time.Time { return s.wall.Add(now.Sub(s.taken)) }

type agreement struct {
	now, passed, own sample
	agreed           bool
}

// Keeper is one node's knowledge of the ring's time. It is safe for concurrent use.
type Keeper struct {
	rt     sched.Runtime
	self   ring.NodeID
	latest atomic.Pointer[agreement]

	mu      sync.Mutex
	members []ring.NodeID
	samples map[ring.NodeID]sample
	// mute members run a release that does not tell its time, and are left out.
	mute map[ring.NodeID]bool
}

// New makes a keeper that knows of no members yet.
func New(rt sched.Runtime, self ring.NodeID) *Keeper {
	k := &Keeper{rt: rt, self: self, samples: map[ring.NodeID]sample{}, mute: map[ring.NodeID]bool{}}
	own := sample{rt.Wall(), rt.Now()}
	k.latest.Store(&agreement{now: own, own: own})
	return k
}

// Read tells the time.
func (k *Keeper) Read() Reading {
	a, now := k.latest.Load(), k.rt.Now()
	reading := Reading{Now: a.now.at(now), Passed: never, Agreed: a.agreed}
	if a.agreed {
		reading.Passed = a.passed.at(now)
	}
	return reading
}

// Check is Read after a look at whether this machine's clock has jumped.
func (k *Keeper) Check() Reading {
	if k.jumped(k.latest.Load()) {
		k.Update()
	}
	return k.Read()
}

func (k *Keeper) jumped(a *agreement) bool {
	return k.rt.Wall().Sub(a.own.at(k.rt.Now())).Abs() > maxJump
}

// SetMembers says whose clocks count.
func (k *Keeper) SetMembers(members []ring.NodeID) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.members = members
	k.update()
}

// Hear takes a node's clock from a reply that took so long. A zero time means that it has none to tell.
func (k *Keeper) Hear(node ring.NodeID, wall time.Time, roundTrip time.Duration) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if node == k.self || roundTrip > maxRoundTrip || !slices.Contains(k.members, node) {
		return
	}
	// A jump voids the earlier samples, and not this one.
	k.update()
	if delete(k.samples, node); wall.IsZero() {
		k.mute[node] = true
	} else {
		delete(k.mute, node)
		// The clock has run on for part of the round trip. If it may agree with this machine's, it is taken to.
		k.samples[node] = sample{clamp(k.rt.Wall(), wall, wall.Add(roundTrip)), k.rt.Now()}
	}
	k.update()
}

// Update looks at this machine's clock again, and forgets old samples.
func (k *Keeper) Update() {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.update()
}

func (k *Keeper) update() {
	last, own := k.latest.Load(), sample{k.rt.Wall(), k.rt.Now()}
	next := *last
	if k.jumped(last) {
		// The machine may have been asleep, and then all that has run on since is behind.
		clear(k.samples)
		next.agreed = false
	}
	times, majority := k.clocks(own)
	switch {
	case len(times) >= majority:
		passed, latest := times[len(times)-majority], times[majority-1]
		now := latest
		// Between clocks that disagree, the time that was agreed before is the best guess.
		if !last.passed.wall.IsZero() {
			now = clamp(last.now.at(own.taken), passed, latest)
		}
		next = agreement{now: sample{now, own.taken}, passed: sample{passed, own.taken}, agreed: true}
	case last.passed.wall.IsZero():
		next.now = sample{slices.MaxFunc(append(times, own.wall), time.Time.Compare), own.taken}
	}
	next.own = own
	k.latest.Store(&next)
}

// clocks lists in order what the members' clocks say now, and how many make a majority.
func (k *Keeper) clocks(own sample) (times []time.Time, majority int) {
	var fresh []sample
	counted := 0
	for _, node := range k.members {
		if k.mute[node] {
			continue
		}
		counted++
		if s, heard := k.samples[node]; node == k.self {
			fresh = append(fresh, own)
		} else if heard && own.taken.Sub(s.taken) < sampleLife {
			fresh = append(fresh, s)
		}
	}
	slices.SortStableFunc(fresh, func(a, b sample) int { return b.taken.Compare(a.taken) })
	for _, s := range fresh[:min(len(fresh), MaxClocks)] {
		times = append(times, s.at(own.taken))
	}
	slices.SortFunc(times, time.Time.Compare)
	return times, min(counted, MaxClocks)/2 + 1
}

func clamp(t, earliest, latest time.Time) time.Time {
	switch {
	case t.Before(earliest):
		return earliest
	case t.After(latest):
		return latest
	}
	return t
}
