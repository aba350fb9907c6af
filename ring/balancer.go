package ring

import "slices"

const (
	// tolerance is how far from its ideal load a node may be before data moves for its
	// sake. It keeps the fullest node within the documented 8%.
	tolerance = 0.075
	// piecesPerNode is the least number of slots in an average node's load.
	piecesPerNode = 32
)

// balancer hands slots from node to node until each is near its ideal load.
type balancer struct {
	board
	layout *Layout
	nodes  []nodeIndex // those whose IDs it chooses
	ideal  []float64
}

// amount says how many sectors a node can give, or take. Below one is none.
type amount func(nodeIndex) int

func newBalancer(l *Layout, previous, fixed []nodeIndex) *balancer {
	longest := max(1, l.Sectors()/(piecesPerNode*l.dataNodes.nodes))
	b := &balancer{board: newBoard(l, previous, fixed, longest), layout: l}
	b.ideal = l.idealLoads(Node.balanced, b.load)
	for i, n := range l.nodes {
		if n.balanced() {
			b.nodes = append(b.nodes, nodeIndex(i))
		}
	}
	return b
}

// balance makes the direct moves first, since a chain moves more data than it delivers.
// In a join only the joiners are filled: a node that an earlier change left short waits.
func (b *balancer) balance(join bool) {
	takers := b.having(func(node nodeIndex) int { return 1 - b.load[node] })
	b.fillVacancies()
	if !join {
		takers = b.having(b.below(1 - tolerance))
	}
	b.takeFromFullest(takers)
	b.passAlongChains(b.overfull, func(node nodeIndex) int { return -b.overfull(node) })
	// A node that is short only wastes room, so it may be further off than a full one.
	b.passAlongChains(b.above(1), b.below(1-2*tolerance))
}

// overfull is how many sectors a node has beyond the tolerance. It allows for a clone of
// the sector that lies outside the thirds.
func (b *balancer) overfull(node nodeIndex) int {
	return b.load[node] - max(b.mark(node, 1), int(float64(b.ideal[node]*(1+tolerance))-1.0/thirds))
}

// mark returns a multiple of a node's ideal load, rounded down. The margin
// keeps a rounding error from costing a whole sector.
func (b *balancer) mark(node nodeIndex, factor float64) int {
	return int(float64(b.ideal[node]*factor) + 1e-6)
}

func (b *balancer) above(factor float64) amount {
	return func(node nodeIndex) int { return b.load[node] - b.mark(node, factor) }
}

func (b *balancer) below(factor float64) amount {
	return func(node nodeIndex) int { return b.mark(node, factor) - b.load[node] }
}

func (b *balancer) having(a amount) []nodeIndex {
	return slices.DeleteFunc(slices.Clone(b.nodes), func(node nodeIndex) bool { return a(node) <= 0 })
}

func (b *balancer) movable(node nodeIndex) bool { return b.layout.nodes[node].balanced() }

// emptiest returns the candidate that may own s and would then be the least full.
func (b *balancer) emptiest(s slot, candidates []nodeIndex) nodeIndex {
	best, least := nobody, 0.0
	for _, node := range candidates {
		if f := float64(b.load[node]+1) / b.ideal[node]; (best == nobody || f < least) && b.allows(s, node) {
			best, least = node, f
		}
	}
	return best
}

// fillVacancies gives each slot that has no owner to the emptiest node that may own it.
func (b *balancer) fillVacancies() {
	room := b.below(1)
	for i := 0; i < len(b.slots); i++ { // Splits add slots as it goes.
		s := b.slots[i]
		if b.owner(s) != nobody {
			continue
		}
		node := b.emptiest(s, b.nodes)
		if node == nobody {
			// Fixed IDs can leave no fit owner. The skip rule makes up for it.
			node = b.segments[s.segment].was[s.third]
			if node == nobody || !b.movable(node) {
				node = b.nodes[int(s.segment)%len(b.nodes)]
			}
		}
		count := b.length(s)
		if room(node) > 0 {
			count = min(count, room(node))
		}
		b.give(s, node, count)
	}
}

// takeFromFullest fills the takers up to their ideal loads, straight from nodes that are
// above theirs. Each pass about halves the excess that a node must have to give, so
// the fullest give first.
func (b *balancer) takeFromFullest(takers []nodeIndex) {
	spare, room := b.above(1), b.below(1)
	takers = slices.DeleteFunc(takers, func(node nodeIndex) bool { return room(node) <= 0 })
	for _, factor := range []float64{2, 1.5, 1.25, 1.125, 1.06, 1.03, 1.015, 1} {
		excess := b.above(factor)
		for i := 0; i < len(b.slots) && len(takers) > 0; i++ {
			s := b.slots[i]
			giver := b.owner(s)
			if !b.movable(giver) || excess(giver) <= 0 {
				continue
			}
			taker := b.emptiest(s, takers)
			if taker == nobody {
				continue
			}
			b.give(s, taker, min(b.length(s), spare(giver), room(taker)))
			if room(taker) <= 0 {
				takers = slices.DeleteFunc(takers, func(node nodeIndex) bool { return node == taker })
			}
		}
	}
}

// writeOwners records the owner of each sector of the three thirds.
func (b *balancer) writeOwners(owners []nodeIndex) {
	for _, seg := range b.segments {
		seg.keepThirds(b.movable)
		for third, owner := range seg.owners {
			for i := range seg.length {
				owners[third*b.third+seg.start+i] = owner
			}
		}
	}
}
