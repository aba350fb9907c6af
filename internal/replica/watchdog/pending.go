package watchdog

import (
	"slices"
	"sync"
	"time"
)

// grain is how close together calls must begin to be counted as one group.
const grain = 20 * time.Millisecond

// pending counts the calls that are under way, by when they began.
type pending struct {
	mu sync.Mutex
	// groups is in order of time. Only the last may be empty.
	groups []*group
}

type group struct {
	began time.Time
	calls int
}

func (p *pending) begin(now time.Time) *group {
	p.mu.Lock()
	defer p.mu.Unlock()
	last := len(p.groups) - 1
	switch {
	case last >= 0 && p.groups[last].calls == 0:
		p.groups[last].began = now
	case last < 0 || now.Sub(p.groups[last].began) > grain:
		p.groups, last = append(p.groups, &group{began: now}), last+1
	}
	p.groups[last].calls++
	return p.groups[last]
}

func (p *pending) end(g *group) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if g.calls--; g.calls == 0 && g != p.groups[len(p.groups)-1] {
		p.groups = slices.DeleteFunc(p.groups, func(other *group) bool { return other == g })
	}
}

// longest is how long the oldest call has been under way.
func (p *pending) longest(now time.Time) time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.groups) == 0 || p.groups[0].calls == 0 {
		return 0
	}
	return now.Sub(p.groups[0].began)
}
