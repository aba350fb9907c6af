package ring

import (
	"math"
	"slices"
)

// A joiner can relieve the nodes of other zones only in triples that lack a node of its
// own, and only one node in each. Nodes that have too small a part in those triples are
// tied to the zone: when it grows, they stay too full, and only chains of moves can
// help. Joins make such ties, since a joiner never meets the others of its zone.

const (
	// tolerance is the part of a future joiner's share that ties may cost it.
	tolerance = 0.02
	// smallestZone is the part of all triples below which a zone has too few to tie a node.
	smallestZone = 0.25
)

// prospect is the ring as it would be if a zone grew until it held everything,
// which is the hardest of the joins in that zone.
type prospect struct {
	zone nodeIndex
	// keeps is a little more than each node should then own, or rounding alone would
	// tie all. The rest of its excess is the margin for ties that a change cannot undo.
	keeps []int
	// tolerated is how many tied sectors are not worth a move.
	tolerated int
}

// prospects lists the zones to which a node can be tied.
func (b *balancer) prospects() (all []prospect) {
	if b.limits.perZone == thirds {
		return nil
	}
	most := b.limits.perZone * b.third
	zoneLoads := make([]float64, len(b.load))
	for _, node := range b.nodes {
		zoneLoads[b.zones[node]] += b.ideal[node]
	}
	for zone, load := range zoneLoads {
		name, room := b.layout.nodes[zone].Zone, float64(most)-load
		if name == "" || load < smallestZone*float64(b.third) || room < 1 {
			continue
		}
		p := prospect{zone: nodeIndex(zone), keeps: make([]int, len(b.load)), tolerated: int(tolerance * room)}
		// The zone's first node stands for all of it.
		kept := slices.Clone(b.load)
		for node, z := range b.zones {
			if z == p.zone {
				kept[node] = 0
			}
		}
		kept[zone] = most
		shrinks := func(n Node) bool { return n.balanced() && n.Zone != name }
		for node, ideal := range b.layout.idealLoads(shrinks, kept) {
			if p.keeps[node] = math.MaxInt; shrinks(b.layout.nodes[node]) {
				p.keeps[node] = int(math.Ceil(ideal * (1 + grain)))
			}
		}
		all = append(all, p)
	}
	// The zone that has the least room left will need relief first.
	slices.SortStableFunc(all, func(x, y prospect) int { return x.tolerated - y.tolerated })
	return all
}

// tie is the nodes that a prospect's joiner could not relieve.
type tie struct {
	zone nodeIndex
	tied []bool // by node
	// sectors is how many they would have too many, beyond those tolerated.
	sectors int
}

// lacks reports whether the triple could have one more node of the zone.
func (b *board) lacks(owners triple, zone nodeIndex) bool {
	count := 0
	for _, node := range owners {
		if b.zones[node] == zone {
			count++
		}
	}
	return count < b.limits.perZone
}

// stuck is how many of a triple's sectors the tied nodes could not give to the joiner.
func (b *board) stuck(t tie, owners triple) (count int) {
	for _, node := range owners {
		if t.tied[node] {
			count++
		}
	}
	if count > 0 && b.lacks(owners, t.zone) {
		count--
	}
	return count
}

// findTie plays the prospect's join as a maximum flow, from the nodes to the triples
// that lack the zone. The tie is its minimum cut.
func (b *board) findTie(p prospect) tie {
	r := relief{board: b, open: make([][]slot, len(b.load)), given: make([][thirds]int, len(b.segments)), seen: make([]bool, len(b.load))}
	for _, s := range b.slots {
		if b.lacks(b.segments[s.segment].owners, p.zone) {
			r.open[b.owner(s)] = append(r.open[b.owner(s)], s)
		}
	}
	t := tie{zone: p.zone, tied: make([]bool, len(b.load)), sectors: -p.tolerated}
	for node, load := range b.load {
		for owed := load - p.keeps[node]; owed > 0; {
			shed := r.shed(nodeIndex(node), owed)
			if owed -= shed; shed == 0 {
				// Nothing can free a node from which a search has failed.
				copy(t.tied, r.seen)
				t.sectors += owed
				break
			}
			copy(r.seen, t.tied)
		}
	}
	t.sectors = max(0, t.sectors)
	return t
}

// relief is what nodes would give to a joiner.
type relief struct {
	*board
	open  [][]slot      // by node: its slots in triples that lack the joiner's zone
	given [][thirds]int // by segment
	seen  []bool        // by node
}

// shed has the node give up to count more sectors, and returns how many. It may take
// over a triple from a node that can give elsewhere.
func (r *relief) shed(node nodeIndex, count int) int {
	if r.seen[node] {
		return 0
	}
	r.seen[node] = true
	for _, s := range r.open[node] {
		given := &r.given[s.segment]
		if free := min(count, r.length(s)-given[0]-given[1]-given[2]); free > 0 {
			given[s.third] += free
			return free
		}
	}
	for _, s := range r.open[node] {
		given := &r.given[s.segment]
		for third, other := range r.segments[s.segment].owners {
			if given[third] == 0 {
				continue
			}
			if shed := r.shed(other, min(count, given[third])); shed > 0 {
				given[third] -= shed
				given[s.third] += shed
				return shed
			}
		}
	}
	return 0
}
