package ring

import (
	"math"
	"slices"
)

// A node with too much often cannot give to one with too little, because the
// limits keep that one out of its triples. A relay passes sectors along a chain
// of nodes instead, like an augmenting path in a flow network. A step is free
// if its slot has changed hands already, or goes to a node that had its data.
// Any other step costs one.

// step is how a search reached a node.
type step struct {
	cost int
	from nodeIndex // nobody at the start of a chain
	slot slot
}

// relay moves sectors from nodes with spare to nodes with room, for as long as
// there is a chain that costs at most maxCost. No node may have both.
func (b *balancer) relay(spare, room amount, maxCost int) {
	if len(b.having(spare)) == 0 || len(b.having(room)) == 0 {
		return
	}
	search := chainSearch{balancer: b, owned: make([][]slot, len(b.load)), steps: make([]step, len(b.load))}
	for indexed := 0; ; {
		for _, s := range b.slots[indexed:] {
			search.list(s)
		}
		indexed = len(b.slots)
		last := search.cheapest(b.having(spare), room, maxCost)
		if last == nobody {
			return
		}
		count, first := room(last), last
		for ; search.steps[first].from != nobody; first = search.steps[first].from {
			count = min(count, b.length(search.steps[first].slot))
		}
		count = min(count, spare(first))
		for node := last; node != first; node = search.steps[node].from {
			s := search.steps[node].slot
			b.give(s, node, count)
			search.list(s)
		}
	}
}

type chainSearch struct {
	*balancer
	owned [][]slot // by node; includes slots that it has since given away
	steps []step
}

func (c *chainSearch) list(s slot) { c.owned[c.owner(s)] = append(c.owned[c.owner(s)], s) }

// cheapest returns the end of the cheapest chain from a giver to a node with
// room, or nobody. It reaches all that it can for free before each paid step.
func (c *chainSearch) cheapest(givers []nodeIndex, room amount, maxCost int) nodeIndex {
	for i := range c.steps {
		c.steps[i] = step{cost: math.MaxInt, from: nobody}
	}
	for _, node := range givers {
		c.steps[node].cost = 0
	}
	unreached := slices.DeleteFunc(slices.Clone(c.nodes), c.reached)
	if !slices.ContainsFunc(unreached, func(node nodeIndex) bool { return room(node) > 0 }) {
		return nobody
	}
	for level, cost := givers, 0; len(level) > 0; cost++ {
		for i := 0; i < len(level); i++ {
			if room(level[i]) > 0 {
				return level[i]
			}
			found := c.extend(level[i], &unreached, false)
			if end := slices.IndexFunc(found, func(node nodeIndex) bool { return room(node) > 0 }); end >= 0 {
				return found[end]
			}
			level = append(level, found...)
		}
		if cost == maxCost {
			break
		}
		var next []nodeIndex
		for _, node := range level {
			found := c.extend(node, &unreached, true)
			if end := slices.IndexFunc(found, func(node nodeIndex) bool { return room(node) > 0 }); end >= 0 {
				return found[end]
			}
			next = append(next, found...)
		}
		level = next
	}
	return nobody
}

func (c *chainSearch) reached(node nodeIndex) bool { return c.steps[node].cost != math.MaxInt }

// extend takes from unreached, and returns, the nodes that one step leads to.
func (c *chainSearch) extend(from nodeIndex, unreached *[]nodeIndex, paid bool) []nodeIndex {
	cost := c.steps[from].cost
	if paid {
		cost++
	}
	var found []nodeIndex
	for _, s := range c.owned[from] {
		if len(*unreached) == 0 {
			break
		}
		seg := &c.segments[s.segment]
		if c.owner(s) != from || (!paid && seg.owners == seg.was) || c.onChain(s, from) {
			continue
		}
		candidates := *unreached
		if !paid && c.held(s, from) {
			candidates = seg.was[:]
		}
		before := len(found)
		for _, node := range candidates {
			if node != nobody && !c.reached(node) && c.movable(node) && c.allows(s, node) {
				c.steps[node] = step{cost: cost, from: from, slot: s}
				found = append(found, node)
			}
		}
		if len(found) > before {
			*unreached = slices.DeleteFunc(*unreached, c.reached)
		}
	}
	return found
}

// onChain reports whether the chain to node uses the segment of s. Two steps in
// one segment could each be allowed and together break the limits.
func (c *chainSearch) onChain(s slot, node nodeIndex) bool {
	for ; c.steps[node].from != nobody; node = c.steps[node].from {
		if c.steps[node].slot.segment == s.segment {
			return true
		}
	}
	return false
}
