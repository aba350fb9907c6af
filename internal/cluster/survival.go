package cluster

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

// Survives works out the bucket's Survival from the nodes that are up, taking
// every holder to have its data.
func (s *State) Survives(b *Bucket, up func(ring.NodeID) bool) Survival {
	worst := Survival{Nodes: MaxHolders, Zones: MaxHolders}
	consider := func(spread Spread, need func(holders int) int) {
		for _, holders := range s.Pool(spread.Pool).Future().Groups(spread.Placement()) {
			got := s.survival(holders, need(len(holders)), up)
			worst = Survival{Nodes: min(worst.Nodes, got.Nodes), Zones: min(worst.Zones, got.Zones)}
		}
	}
	consider(b.NextRecords, func(holders int) int { return holders/2 + 1 })
	for _, id := range []FormID{b.Form, b.ColdForm} {
		if f := s.Form(id); f != nil {
			consider(f.Spread, func(int) int { return max(1, f.Data) })
		}
	}
	return worst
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

// Exposed works out the bucket's Exposure, for records or chunks, whichever is
// worse.
func (s *State) Exposed(b *Bucket) Exposure {
	var worst Exposure
	consider := func(r route, readable int) {
		var outdated, gone float64
		sectors := s.Layout().Sectors()
		for sector := range sectors {
			old := s.holding(r, ring.Sector(sector)).Old
			left := s.surviving(old)
			if left < readable {
				gone++
			} else if len(old)-left >= min(cmp.Or(r.written, len(old)/2+1), len(old)) {
				outdated++
			}
		}
		worst = Exposure{max(worst.Outdated, outdated/float64(sectors)), max(worst.Gone, gone/float64(sectors))}
	}
	consider(b.route(), 1)
	for _, id := range b.Forms {
		consider(s.Form(id).route(), max(1, s.Form(id).Data))
	}
	return worst
}

// Moves is what the present handover gives to and takes from each node, as
// fractions of all sectors, for the group.
func (s *State) Moves(g Group) (gains, losses map[ring.NodeID]float64) {
	gains, losses = map[ring.NodeID]float64{}, map[ring.NodeID]float64{}
	sectors := s.Layout().Sectors()
	for sector := range sectors {
		h := s.Holding(g, ring.Sector(sector))
		for _, node := range h.New {
			if !slices.Contains(h.Old, node) {
				gains[node] += 1 / float64(sectors)
			}
		}
		for _, node := range h.Old {
			if !slices.Contains(h.New, node) {
				losses[node] += 1 / float64(sectors)
			}
		}
	}
	return gains, losses
}
