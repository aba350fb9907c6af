package ringstate

import (
	"maps"
	"slices"
	"sync"

	"github.com/ringstore/ringstore/ring"
)

// Arrangement is who holds a pool's sectors: a layout, but for the sectors that make a detour.
type Arrangement struct {
	base    *ring.Layout
	detours *detours
}

// detours place some sectors by other layouts than their pool's, because a member was out
// when they were to be handed over. They belong to level 2.
type detours struct {
	// List has no sector twice.
	List []detour `cbor:"1,keyasint"`

	mu      sync.Mutex
	surveys map[ring.Placement]survey
}

type detour struct {
	Layout  layout    `cbor:"1,keyasint"`
	Sectors SectorSet `cbor:"2,keyasint"`
}

// survey is what a pass over all sectors finds for one placement.
type survey struct {
	groups [][]ring.NodeID
	shares map[ring.NodeID]float64
}

func (d *detours) list() []detour {
	if d == nil {
		return nil
	}
	return d.List
}

func (d *detours) equal(other *detours) bool {
	return slices.EqualFunc(d.list(), other.list(), func(a, b detour) bool {
		return a.Layout.Equal(b.Layout.Layout) && slices.Equal(a.Sectors, b.Sectors)
	})
}

// At is the layout that places the sector.
func (a Arrangement) At(sector ring.Sector) *ring.Layout {
	for _, d := range a.detours.list() {
		if d.Sectors.Has(sector) {
			return d.Layout.Layout
		}
	}
	return a.base
}

// Holders is as in ring.Layout.
func (a Arrangement) Holders(p ring.Placement, sector ring.Sector) []ring.NodeID {
	return a.At(sector).Holders(p, sector)
}

// Has reports whether some placement could make the node a holder.
func (a Arrangement) Has(node ring.NodeID) bool {
	in := func(l *ring.Layout) bool {
		_, placed := l.Node(node)
		return placed
	}
	return in(a.base) || slices.ContainsFunc(a.detours.list(), func(d detour) bool { return in(d.Layout.Layout) })
}

// Groups is as in ring.Layout.
func (a Arrangement) Groups(p ring.Placement) [][]ring.NodeID {
	if a.detours == nil {
		return a.base.Groups(p)
	}
	return a.survey(p).groups
}

// Shares is as in ring.Layout.
func (a Arrangement) Shares(p ring.Placement) map[ring.NodeID]float64 {
	if a.detours == nil {
		return a.base.Shares(p)
	}
	return maps.Clone(a.survey(p).shares)
}

// survey keeps its result with the detours, which only ever go with one layout.
func (a Arrangement) survey(p ring.Placement) survey {
	d := a.detours
	d.mu.Lock()
	defer d.mu.Unlock()
	if s, known := d.surveys[p]; known {
		return s
	}
	s := survey{shares: map[ring.NodeID]float64{}}
	for sector := range a.base.Sectors() {
		holders := a.Holders(p, ring.Sector(sector))
		for _, node := range holders {
			s.shares[node] += 1 / float64(a.base.Sectors())
		}
		slices.Sort(holders)
		if at, seen := slices.BinarySearchFunc(s.groups, holders, slices.Compare); !seen {
			s.groups = slices.Insert(s.groups, at, holders)
		}
	}
	if d.surveys == nil {
		d.surveys = map[ring.Placement]survey{}
	}
	d.surveys[p] = s
	return s
}
