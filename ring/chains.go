package ring

import "slices"

// A node with too much often cannot give to one with too little, because the limits
// keep that one out of its triples. The sectors then pass along a chain of nodes, like
// an augmenting path in a flow network: each node gives the next one a slot.

// link is how a search reached a node: by taking the slot from another.
type link struct {
	from nodeIndex // nobody at the start of a chain
	slot slot
}

// chainSearch is a breadth-first search over the nodes.
type chainSearch struct {
	*balancer
	owned [][]slot // by node; includes slots that it has since given away
	links []link   // by node
}

// passAlongChains moves sectors from nodes with spare to nodes with room, by the
// shortest chains, for as long as there is one. No node may have both.
func (b *balancer) passAlongChains(spare, room amount) {
	c := chainSearch{balancer: b, owned: make([][]slot, len(b.load)), links: make([]link, len(b.load))}
	for listed := 0; len(b.having(room)) > 0; {
		for ; listed < len(b.slots); listed++ {
			c.list(b.slots[listed])
		}
		last := c.shortest(spare, room)
		if last == nobody {
			return
		}
		count, first := room(last), last
		for ; c.links[first].from != nobody; first = c.links[first].from {
			count = min(count, b.length(c.links[first].slot))
		}
		count = min(count, spare(first))
		for node := last; node != first; node = c.links[node].from {
			b.give(c.links[node].slot, node, count)
			c.list(c.links[node].slot)
		}
	}
}

func (c *chainSearch) list(s slot) { c.owned[c.owner(s)] = append(c.owned[c.owner(s)], s) }

// shortest returns the end of the shortest chain from a node with spare to one with
// room, or nobody.
func (c *chainSearch) shortest(spare, room amount) nodeIndex {
	queue := c.having(spare)
	for _, node := range queue {
		c.links[node] = link{from: nobody}
	}
	unreached := slices.DeleteFunc(slices.Clone(c.nodes), func(node nodeIndex) bool { return spare(node) > 0 })
	for ; len(queue) > 0 && len(unreached) > 0; queue = queue[1:] {
		from := queue[0]
		for _, s := range c.owned[from] {
			if c.owner(s) != from || c.onChain(s, from) {
				continue
			}
			left := unreached[:0]
			for _, node := range unreached {
				if !c.allows(s, node) {
					left = append(left, node)
					continue
				}
				if c.links[node] = (link{from, s}); room(node) > 0 {
					return node
				}
				queue = append(queue, node)
			}
			unreached = left
		}
	}
	return nobody
}

// onChain reports whether the chain to node uses the segment of s. Two links in
// one segment could each be allowed and together break the limits.
func (c *chainSearch) onChain(s slot, node nodeIndex) bool {
	for ; c.links[node].from != nobody; node = c.links[node].from {
		if c.links[node].slot.segment == s.segment {
			return true
		}
	}
	return false
}
