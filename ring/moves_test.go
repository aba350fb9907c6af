package ring

import "slices"

// move is what one node must fetch and may drop between two layouts, as
// fractions of all sectors.
type move struct {
	Node         NodeID
	Gains, Loses float64
}

// movesBetween returns the nodes whose sectors differ between two layouts, ordered by ID.
func movesBetween(from, to *Layout, p Placement) []move {
	var ids []NodeID
	for _, n := range slices.Concat(from.nodes, to.nodes) {
		ids = append(ids, n.ID)
	}
	slices.Sort(ids)
	ids = slices.Compact(ids)
	moves := make([]move, len(ids))
	for i, id := range ids {
		moves[i].Node = id
	}

	finest := max(from.geometry, to.geometry)
	before, after := from.holderPositions(p, ids, finest), to.holderPositions(p, ids, finest)
	one := 1 / float64(finest.sectors())
	for s := range finest.sectors() {
		old, next := before(Sector(s)), after(Sector(s))
		for _, i := range next {
			if !slices.Contains(old, i) {
				moves[i].Gains += one
			}
		}
		for _, i := range old {
			if !slices.Contains(next, i) {
				moves[i].Loses += one
			}
		}
	}
	return slices.DeleteFunc(moves, func(m move) bool { return m.Gains == 0 && m.Loses == 0 })
}

// holderPositions is holderSets in terms that two layouts have in common:
// sectors of geometry g, and positions in ids.
func (l *Layout) holderPositions(p Placement, ids []NodeID, g geometry) func(Sector) []int {
	position := make([]int, len(l.nodes))
	for i, n := range l.nodes {
		position[i], _ = slices.BinarySearch(ids, n.ID)
	}
	holders := l.holderSets(p)
	var set []int
	return func(s Sector) []int {
		set = set[:0]
		for _, node := range holders(s >> (g - l.geometry)) {
			set = append(set, position[node])
		}
		return set
	}
}
