package ringstate

import (
	"cmp"
	"maps"
	"slices"

	"github.com/ringstore/ringstore/ring"
)

// Survival is how many more nodes, or whole zones, may fail, in the worst case,
// with a bucket still readable. It is negative if some data is out of reach.
type Survival struct {
	Nodes int `cbor:"1,keyasint"`
	Zones int `cbor:"2,keyasint"`
}

// Survives works out one bucket's Survival from the nodes that are up, taking
// every holder to have its data. Survivals does so for many.
func (s *State) Survives(b *Bucket, up func(ring.NodeID) bool) Survival { return s.Survivals(up)(b) }

// Survivals returns Survives for any bucket, and looks only once at the holders
// that buckets share. The function is not safe for concurrent use.
func (s *State) Survivals(up func(ring.NodeID) bool) func(*Bucket) Survival {
	// A reading needs so many of a spread's holders. Zero stands for a majority.
	type reading struct {
		spread Spread
		need   int
	}
	survives := memoize(func(r reading) Survival {
		worst := Survival{Nodes: MaxHolders, Zones: MaxHolders}
		for _, holders := range s.Pool(r.spread.Pool).Future().Groups(r.spread.Placement()) {
			worst = worst.least(s.survival(holders, cmp.Or(r.need, len(holders)/2+1), up))
		}
		return worst
	})
	return func(b *Bucket) Survival {
		worst := survives(reading{spread: b.NextRecords})
		for id := range b.redundancies {
			if f := s.Form(id); f != nil {
				worst = worst.least(survives(reading{f.Spread, max(1, f.Data)}))
			}
		}
		return worst
	}
}

func (s Survival) least(other Survival) Survival {
	return Survival{Nodes: min(s.Nodes, other.Nodes), Zones: min(s.Zones, other.Zones)}
}

func (s *State) survival(holders []ring.NodeID, need int, up func(ring.NodeID) bool) Survival {
	spare := -need
	zones := map[string]int{}
	for _, node := range holders {
		if up(node) {
			spare++
			zones[cmp.Or(s.Member(node).Zone, string(node))]++
		}
	}
	result := Survival{Nodes: spare, Zones: min(spare, 0)}
	for _, size := range slices.Backward(slices.Sorted(maps.Values(zones))) {
		if spare -= size; spare < 0 {
			break
		}
		result.Zones++
	}
	return result
}

// Exposure is the share of a bucket's sectors that lost nodes have put at risk.
type Exposure struct {
	// Outdated sectors may lack their latest writes and deletes.
	Outdated float64 `cbor:"1,keyasint"`
	// Gone sectors have too few holders left to read at all.
	Gone float64 `cbor:"2,keyasint"`
}

// Exposures returns the Exposure of any bucket, for records or chunks, whichever
// is worse. It goes over the sectors once for all buckets that are placed alike.
// The function is not safe for concurrent use.
func (s *State) Exposures() func(*Bucket) Exposure {
	// A reading needs so many of a route's present holders.
	type reading struct {
		route
		need int
	}
	exposed := memoize(func(r reading) Exposure {
		var outdated, gone float64
		layout := s.Pool(r.from.Pool).Current
		for sector := range layout.Sectors() {
			old := layout.Holders(r.from.Placement(), ring.Sector(sector))
			left := s.surviving(old)
			if left < r.need {
				gone++
			} else if len(old)-left >= min(cmp.Or(r.written, len(old)/2+1), len(old)) {
				outdated++
			}
		}
		return Exposure{outdated / float64(layout.Sectors()), gone / float64(layout.Sectors())}
	})
	return func(b *Bucket) Exposure {
		worst := exposed(reading{b.route(), 1})
		for _, id := range b.Forms {
			chunks := exposed(reading{s.Form(id).route(), max(1, s.Form(id).Data)})
			worst = Exposure{max(worst.Outdated, chunks.Outdated), max(worst.Gone, chunks.Gone)}
		}
		return worst
	}
}
