package ringstate

import (
	"cmp"
	"slices"

	"github.com/ringstore/ringstore/internal/model/paxos"
	"github.com/ringstore/ringstore/ring"
)

// Mergers lists, in order, the members that have work to do in the handover.
func (s *State) Mergers() []ring.NodeID {
	s.mergersOnce.Do(func() { s.mergers = s.findMergers() })
	return slices.Clone(s.mergers)
}

func (s *State) findMergers() []ring.NodeID {
	merges := map[ring.NodeID]bool{}
	s.eachHolding(func(_ route, h Holding) {
		for _, node := range h.New {
			merges[node] = merges[node] || h.Merges(node)
		}
	})
	return slices.DeleteFunc(s.Nodes(), func(node ring.NodeID) bool {
		// A joiner must show that it is alive even if there is nothing to copy.
		m := s.Member(node)
		return !merges[node] && (m.Stage != Serving || s.Full(node) && m.Intact())
	})
}

// Sources lists the distinct sets of old holders that the node must merge from.
func (s *State) Sources(node ring.NodeID) []paxos.Set {
	type identity struct {
		nodes [maxHolders]ring.NodeID
		need  int
	}
	var sets []paxos.Set
	seen := map[identity]bool{}
	s.eachHolding(func(r route, h Holding) {
		if !h.Merges(node) {
			return
		}
		set := s.sources(r, h.Old)
		id := identity{need: set.Need}
		slices.Sort(id.nodes[:copy(id.nodes[:], set.Nodes)])
		if !seen[id] {
			seen[id] = true
			sets = append(sets, set)
		}
	})
	return sets
}

// eachHolding visits every holding, but only once for a run of sectors that share it.
func (s *State) eachHolding(visit func(route, Holding)) {
	for _, r := range s.routes() {
		var last Holding
		for sector := range s.Layout().Sectors() {
			if h := s.holding(r, ring.Sector(sector)); sector == 0 || !slices.Equal(h.Old, last.Old) || !slices.Equal(h.New, last.New) {
				visit(r, h)
				last = h
			}
		}
	}
}

// Moves is the bytes that the present handover gives to and takes from each node,
// if one copy of each group has the given size. It goes over the sectors once for
// all groups that move alike.
func (s *State) Moves(sizes map[Group]int64) (gains, losses map[ring.NodeID]float64) {
	carried := map[route]int64{}
	s.eachRoute(func(g Group, r route) { carried[r] += sizes[g] })
	gains, losses = map[ring.NodeID]float64{}, map[ring.NodeID]float64{}
	sectors := s.Layout().Sectors()
	for _, r := range s.routes() {
		if carried[r] == 0 {
			continue
		}
		each := float64(carried[r]) / float64(sectors)
		for sector := range sectors {
			h := s.holding(r, ring.Sector(sector))
			for _, node := range h.New {
				if !slices.Contains(h.Old, node) {
					gains[node] += each
				}
			}
			for _, node := range h.Old {
				if !slices.Contains(h.New, node) {
					losses[node] += each
				}
			}
		}
	}
	return gains, losses
}

// JointBlocked reports whether, with only these nodes up, needing the future
// holders stops writes that the present ones alone would take.
func (s *State) JointBlocked(up func(ring.NodeID) bool) bool {
	writable := func(r route, layout Arrangement, spread Spread) bool {
		return !slices.ContainsFunc(layout.Groups(spread.Placement()), func(nodes []ring.NodeID) bool {
			return !s.Need(nodes, cmp.Or(r.written, len(nodes)/2+1)).Met(up)
		})
	}
	return slices.ContainsFunc(s.routes(), func(r route) bool {
		return writable(r, s.Pool(r.from.Pool).Present(), r.from) && !writable(r, s.Pool(r.to.Pool).Future(), r.to)
	})
}

// Clears reports whether the node holds data of the class, or may be given some.
func (s *State) Clears(node ring.NodeID, class string) bool {
	if m := s.Member(node); m != nil && slices.Contains(m.Clearance, class) {
		return true
	}
	return slices.ContainsFunc(s.Pools, func(p *Pool) bool { return p.Key.Class == class && p.Present().Has(node) })
}

// MergesFrom reports whether the taker must gather some bucket's records of the
// sector, of which the donor is a present holder.
func (s *State) MergesFrom(taker, donor ring.NodeID, sector ring.Sector) bool {
	return slices.ContainsFunc(s.routes(), func(r route) bool {
		h := s.holding(r, sector)
		return !r.from.Chunks && slices.Contains(h.Old, donor) && h.Merges(taker)
	})
}
