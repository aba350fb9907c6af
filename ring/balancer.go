package ring

import (
	"math"
	"slices"
)

const (
	// A node this far below or above its ideal load is worth moving data for.
	shortfall = 0.05
	excess    = 0.045
	// utmost is how far above it a node stays, if relief would make a join move too much.
	utmost = 0.0495
	// grain is the part of a node's ideal load that is not worth a new ID.
	grain = 0.01
	// largestStep is the most of its ideal load that a node sheds in one slot.
	largestStep = 0.035
	// piecesPerNode is the least number of slots in an average node's load.
	piecesPerNode = 32
)

// balancer hands slots from node to node until each is near its ideal load.
// It takes the steps that move no extra data first.
type balancer struct {
	board
	layout *Layout
	nodes  []nodeIndex // those whose IDs it chooses
	ideal  []float64
	// admits says that a node joins, with IDs of the balancer's choice or its own.
	admits bool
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
		b.admits = b.admits || !n.Witness && b.joining(nodeIndex(i)) > 0
	}
	return b
}

func (b *balancer) balance() {
	// Sectors without an owner must move anyway, so sharing them out better
	// costs nothing.
	b.fillVacancies()
	b.relay(b.above(1+grain), b.below(1), 0)
	b.relay(b.above(1), b.below(1-grain), 0)

	// Joiners, and nodes whose share grew, draw on the fullest.
	short := b.below(1 - shortfall)
	if b.admits {
		// A node that an earlier change left short is not refilled at a join's expense.
		short = b.only(b.joining, short)
	}
	hungry := b.only(short, b.below(1))
	b.shed(b.overfull, hungry)
	b.shed(b.above(1), hungry)
	b.relay(b.above(1), b.only(b.below(1-grain), hungry), 1)
	// Leaving a node a little short is cheaper than a chain that refills it.
	b.relay(b.above(1-shortfall/2), short, 1)

	// Nodes that are still too full pass sectors to any with room, a joiner first.
	b.relay(b.overfull, b.headroom, 0)
	b.shed(b.overfull, b.only(b.joining, b.headroom))
	tooFull := b.overfull
	if b.admits && b.total(b.overfull) > b.budget() {
		tooFull = b.beyond(utmost)
	}
	b.shed(tooFull, b.below(1))
	b.relay(tooFull, b.headroom, math.MaxInt)
	b.relay(b.above(1), b.below(1-2*shortfall), math.MaxInt)
	// Chains can open triples to a joiner that is still short.
	b.shed(b.above(1), b.only(b.joining, b.below(1)))
}

// beyond is how many sectors a node has more than that part above its ideal load. It
// allows for a clone of the sector that lies outside the thirds.
func (b *balancer) beyond(part float64) amount {
	return func(node nodeIndex) int {
		return b.load[node] - max(b.mark(node, 1), int(float64(b.ideal[node]*(1+part))-1.0/thirds))
	}
}

func (b *balancer) overfull(node nodeIndex) int { return b.beyond(excess)(node) }

// headroom is how many more sectors a node can own before it is too full.
func (b *balancer) headroom(node nodeIndex) int { return -b.overfull(node) }

func (b *balancer) total(a amount) (sectors int) {
	for _, node := range b.having(a) {
		sectors += a(node)
	}
	return sectors
}

// joining is positive for a node that had no sectors before.
func (b *balancer) joining(node nodeIndex) int { return 1 - b.before[node] }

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

// only restricts an amount to the nodes for which selected is positive now.
func (b *balancer) only(selected, a amount) amount {
	chosen := make([]bool, len(b.load))
	for _, node := range b.having(selected) {
		chosen[node] = true
	}
	return func(node nodeIndex) int {
		if !chosen[node] {
			return 0
		}
		return a(node)
	}
}

func (b *balancer) having(a amount) []nodeIndex {
	return slices.DeleteFunc(slices.Clone(b.nodes), func(node nodeIndex) bool { return a(node) <= 0 })
}

func (b *balancer) movable(node nodeIndex) bool { return b.layout.nodes[node].balanced() }

// fullness is a node's load with extra sectors, relative to its ideal.
func (b *balancer) fullness(node nodeIndex, extra int) float64 {
	return float64(b.load[node]+extra) / b.ideal[node]
}

// emptiest returns the least full of the candidates that may own s.
func (b *balancer) emptiest(s slot, candidates []nodeIndex) nodeIndex {
	best, least := nobody, 0.0
	for _, node := range candidates {
		if f := b.fullness(node, 1); (best == nobody || f < least) && b.allows(s, node) {
			best, least = node, f
		}
	}
	return best
}

// portion returns how much of s to hand over when want sectors are wanted: all
// of it, if the excess is within the grain of each party.
func (b *balancer) portion(s slot, want int, parties ...nodeIndex) int {
	for _, node := range parties {
		if b.length(s) > want+b.mark(node, grain) {
			return want
		}
	}
	return b.length(s)
}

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
			count = b.portion(s, room(node), node)
		}
		b.give(s, node, count)
	}
}

// shed moves slots straight from givers to takers, from the fullest first.
func (b *balancer) shed(spare, room amount) {
	takers := b.having(room)
	for _, threshold := range []float64{2, 1.5, 1.25, 1.12, 1.06, 1.04, 1.03, 1.02, 1.01, 1} {
		for i := 0; i < len(b.slots) && len(takers) > 0; i++ {
			s := b.slots[i]
			giver := b.owner(s)
			if !b.movable(giver) || b.fullness(giver, 0) <= threshold || spare(giver) <= 0 {
				continue
			}
			taker := b.emptiest(s, takers)
			if taker == nobody {
				continue
			}
			// Small steps keep the givers level, so that few are near the excess.
			want := min(spare(giver), room(taker), max(1, b.mark(giver, largestStep)))
			b.give(s, taker, b.portion(s, want, giver, taker))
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
