package ring

import (
	"math"
	"slices"
)

// Rebalance returns the layout for a new membership: nodes is the whole of it,
// in any order. It makes the shares of three clones follow the weights, and
// moves little else. The result depends only on l and the set of nodes.
func (l *Layout) Rebalance(nodes []Node) (*Layout, error) {
	nodes, err := normalize(l.geometry, nodes)
	if err != nil {
		return nil, err
	}
	if slices.EqualFunc(l.nodes, nodes, Node.equal) {
		return l, nil
	}
	next := withNodes(l.geometry, nodes)
	owners := next.fixedRanges()
	if slices.ContainsFunc(nodes, Node.balanced) {
		b := newBalancer(next, l.ownersIn(next), owners)
		joins := func(n Node) bool { return !n.Witness && findNode(l.nodes, n.ID) == nobody }
		b.balance(slices.ContainsFunc(nodes, joins))
		b.writeOwners(owners)
		// A sector outside the thirds goes with the one after it.
		for s := len(owners) - 1; s >= thirds*l.geometry.third(); s-- {
			if owners[s] == nobody {
				owners[s] = owners[(s+1)%len(owners)]
			}
		}
	}
	next.setIDs(owners)
	return next, nil
}

// ownersIn returns each sector's owner as an index into next's nodes, or nobody
// if it has left.
func (l *Layout) ownersIn(next *Layout) []nodeIndex {
	renumbered := make([]nodeIndex, len(l.nodes))
	for i, n := range l.nodes {
		renumbered[i] = findNode(next.nodes, n.ID)
	}
	owners := l.sectorOwners()
	for s, owner := range owners {
		owners[s] = renumbered[owner]
	}
	return owners
}

// fixedRanges returns the owners of the sectors that go to nodes with fixed
// IDs. Each such range reaches back as far as its node's weight asks, or to the
// previous fixed ID if that is nearer or no node is there to take the rest.
func (l *Layout) fixedRanges() []nodeIndex {
	owners := l.fixedOwners()
	ideal := l.idealLoads(func(n Node) bool { return !n.Witness }, make([]int, len(l.nodes)))
	bounded := slices.ContainsFunc(l.nodes, Node.balanced)
	for i, n := range l.nodes {
		for _, id := range n.FixedIDs {
			length := len(owners)
			if bounded {
				length = int(math.Round(ideal[i] / float64(len(n.FixedIDs))))
			}
			for s := int(l.SectorOf(id)); length > 1; {
				if s = (s - 1) & (len(owners) - 1); owners[s] != nobody {
					break
				}
				owners[s] = nodeIndex(i)
				if s < thirds*l.geometry.third() {
					length--
				}
			}
		}
	}
	return owners
}
