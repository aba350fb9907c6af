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

// Evidence is what is known to be wrong with the holders. The zero value says that nothing is.
type Evidence struct {
	// Out are the members that are down, or whose stores are not in service.
	Out []ring.NodeID `cbor:"1,keyasint,omitempty"`
	// Lacking has the sectors in which a member has missed a write, or has a damaged piece.
	Lacking map[ring.NodeID]SectorSet `cbor:"2,keyasint,omitempty"`
	// Drained are the forms of earlier policies that are known to have no chunks left.
	Drained []FormID `cbor:"3,keyasint,omitempty"`
}

// Whole reports whether the node can be counted on for all that the sector has.
func (e *Evidence) Whole(node ring.NodeID, sector ring.Sector) bool {
	return !slices.Contains(e.Out, node) && !e.Lacking[node].Has(sector)
}

// reading is what it takes to read a group's data.
type reading struct {
	spread Spread
	// data, threshold and copies are as in the form. They are zero for records, which need a majority.
	data, threshold, copies int
}

func (f *Form) reading() reading {
	return reading{spread: f.Spread, data: max(1, f.Data), threshold: f.Threshold, copies: f.WholeCopies()}
}

var unbounded = Survival{Nodes: maxHolders, Zones: maxHolders}

// PlannedSurvivals returns a function for what a bucket's policy will survive, once any
// handover has ended and with every node sound. It is not safe for concurrent use.
func (s *State) PlannedSurvivals() func(*Bucket) Survival {
	survives := memoize(func(r reading) Survival {
		worst := unbounded
		for _, holders := range s.Pool(r.spread.Pool).Future().Groups(r.spread.Placement()) {
			worst = worst.least(s.survival(holders, cmp.Or(r.data, len(holders)/2+1)))
		}
		return worst
	})
	return func(b *Bucket) Survival {
		worst := survives(reading{spread: b.NextRecords})
		for id := range b.redundancies {
			if f := s.Form(id); f != nil {
				worst = worst.least(survives(f.reading()))
			}
		}
		return worst
	}
}

// Survivals returns a function for what a bucket's data survives on its present holders.
// It looks only once at the holders that buckets share, and is not safe for concurrent use.
func (s *State) Survivals(e Evidence) func(*Bucket) Survival {
	var lacked SectorSet
	for node, sectors := range e.Lacking {
		if !slices.Contains(e.Out, node) {
			lacked = lacked.Union(sectors)
		}
	}
	survives := memoize(func(r reading) Survival {
		worst, layout := unbounded, s.Pool(r.spread.Pool).Present()
		for _, holders := range layout.Groups(r.spread.Placement()) {
			worst = worst.least(s.survivalOf(r, holders, &e, func(ring.NodeID) bool { return false }))
		}
		for sector := range lacked.All() {
			lacks := func(node ring.NodeID) bool { return e.Lacking[node].Has(sector) }
			worst = worst.least(s.survivalOf(r, layout.Holders(r.spread.Placement(), sector), &e, lacks))
		}
		return worst
	})
	return func(b *Bucket) Survival {
		worst := survives(reading{spread: b.Records})
		for _, id := range b.Forms {
			if f := s.Form(id); f != nil && !slices.Contains(e.Drained, id) {
				worst = worst.least(survives(f.reading()))
			}
		}
		return worst
	}
}

// survivalOf does not count on a holder that lacks something. But two such holders may
// lack different things, so the result is never less than every completed write is sure of.
func (s *State) survivalOf(r reading, holders []ring.NodeID, e *Evidence, lacks func(ring.NodeID) bool) Survival {
	up := slices.DeleteFunc(slices.Clone(holders), func(node ring.NodeID) bool {
		return slices.Contains(e.Out, node) || !s.Member(node).Intact()
	})
	need := cmp.Or(r.data, s.Majority(holders).Need)
	sure := min(0, len(up)-need)
	if r.data > 0 {
		sure = min(len(up)-need, min(r.threshold-need, r.copies-1)-(len(holders)-len(up)))
	}
	found := s.survival(slices.DeleteFunc(up, lacks), need)
	return Survival{Nodes: max(found.Nodes, sure), Zones: max(found.Zones, min(sure, 0))}
}

func (s Survival) least(other Survival) Survival {
	return Survival{Nodes: min(s.Nodes, other.Nodes), Zones: min(s.Zones, other.Zones)}
}

// survival is for data that can be read from any need of the nodes.
func (s *State) survival(nodes []ring.NodeID, need int) Survival {
	spare, zones := len(nodes)-need, map[string]int{}
	for _, node := range nodes {
		zones[cmp.Or(s.Member(node).Zone, string(node))]++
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
	// A use needs so many of a route's present holders.
	type use struct {
		route
		need int
	}
	exposed := memoize(func(r use) Exposure {
		var outdated, gone float64
		layout := s.Layout()
		for sector := range layout.Sectors() {
			old := s.Pool(r.from.Pool).Present().Holders(r.from.Placement(), ring.Sector(sector))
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
		worst := exposed(use{b.route(), 1})
		for _, id := range b.Forms {
			chunks := exposed(use{s.Form(id).route(), max(1, s.Form(id).Data)})
			worst = Exposure{max(worst.Outdated, chunks.Outdated), max(worst.Gone, chunks.Gone)}
		}
		return worst
	}
}
