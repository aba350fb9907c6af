package ring

import "slices"

// Placement says how many holders something has and how they are found.
type Placement struct {
	// Clones is the number of copies or shards, at most 32.
	Clones int
	// Chunks leaves out the witnesses.
	Chunks bool
	// Functions names the hash functions to try first, one byte each. The
	// default sequence 0, 1, 2... follows them.
	Functions string
}

// Clone is where one copy of an object lives.
//
// If the hash functions find too few holders, the rest are drawn by lot. Such a
// clone has Function -1, the object's own ID, and the whole ring as its Range.
type Clone struct {
	ID       ID
	Function int
	Range    Range
	Node     NodeID
}

const (
	maxClones = 32
	// spareFamilies is how many families of the default sequence are tried
	// beyond one for each clone. It is part of the stored format.
	spareFamilies = 5
	byLot         = -1
	// routeSpares is how many nodes a route names after the holders.
	routeSpares = 3
)

// Holders returns the nodes that hold sector s, in clone order: p.Clones
// distinct ones, or all that are eligible if those are fewer. The caller must
// not modify the result.
func (l *Layout) Holders(p Placement, s Sector) []NodeID {
	c := chooser{layout: l, placement: p}
	return l.names(c.choose(s))
}

// Clones returns the clones of an ID, on the nodes and in the order of Holders.
func (l *Layout) Clones(p Placement, id ID) []Clone {
	c := chooser{layout: l, placement: p}
	home := l.SectorOf(id)
	holders := c.choose(home)
	clones := make([]Clone, len(holders))
	for i, node := range holders {
		clones[i] = Clone{ID: id, Function: int(c.functions[i]), Node: l.nodes[node].ID}
		if c.functions[i] != byLot {
			s := l.geometry.permute(uint8(c.functions[i]), home)
			clones[i].ID = l.geometry.inSector(id, s)
			clones[i].Range = l.rangeAt(l.successor(s))
		}
	}
	return clones
}

// Route returns the nodes to ask about an ID, best first: its holders, then up
// to three other owners of the IDs that follow it.
func (l *Layout) Route(p Placement, id ID) []NodeID {
	c := chooser{layout: l, placement: p}
	home := l.SectorOf(id)
	route := c.choose(home)
	want := min(len(route)+routeSpares, len(l.nodes))
	first := l.successor(home)
	for i := 0; i < len(l.owners) && len(route) < want; i++ {
		if owner := l.owners[(first+i)%len(l.owners)]; !slices.Contains(route, owner) {
			route = append(route, owner)
		}
	}
	return l.names(route)
}

func (l *Layout) names(nodes []nodeIndex) []NodeID {
	names := make([]NodeID, len(nodes))
	for i, node := range nodes {
		names[i] = l.nodes[node].ID
	}
	return names
}

func (l *Layout) census(p Placement) *census {
	if p.Chunks {
		return &l.dataNodes
	}
	return &l.all
}

// chooser applies the skip rule, which is a stored format.
type chooser struct {
	layout    *Layout
	placement Placement
	table     []nodeIndex // optional: sectorOwners, which saves the searches

	quota     quota // fullZones counts down as zones fill
	count     int
	holders   [maxClones]nodeIndex
	functions [maxClones]int16
}

// choose returns the holders of s. The next call overwrites them.
func (c *chooser) choose(s Sector) []nodeIndex {
	l, named := c.layout, c.placement.Functions
	c.quota, c.count = l.census(c.placement).quota(c.placement.Clones), 0
	s &= Sector(l.Sectors() - 1)
	for i := 0; i < len(named) && c.count < c.quota.clones; i++ {
		c.try(named[i], s)
	}
	for f := 0; f < thirds*(c.quota.clones+spareFamilies) && c.count < c.quota.clones; f++ {
		c.try(uint8(f), s)
	}
	for c.count < c.quota.clones {
		c.add(c.drawLot(s), byLot)
	}
	return c.holders[:c.count]
}

func (c *chooser) try(function uint8, s Sector) {
	s = c.layout.geometry.permute(function, s)
	var owner nodeIndex
	if c.table != nil {
		owner = c.table[s]
	} else {
		owner = c.layout.owners[c.layout.successor(s)]
	}
	if c.admits(owner) {
		c.add(owner, int16(function))
	}
}

// drawLot returns the admissible node with the lowest ticket for s, a witness
// only if there is no other. The quota leaves one while a clone is missing.
func (c *chooser) drawLot(s Sector) nodeIndex {
	winner, lowest := nobody, uint64(0)
	for i, seed := range c.layout.seeds {
		ticket := mix(seed+uint64(s)) >> 1
		if c.layout.nodes[i].Witness {
			ticket |= 1 << 63
		}
		if (winner == nobody || ticket < lowest) && c.admits(nodeIndex(i)) {
			winner, lowest = nodeIndex(i), ticket
		}
	}
	return winner
}

func (c *chooser) admits(node nodeIndex) bool {
	if slices.Contains(c.holders[:c.count], node) || (c.placement.Chunks && c.layout.nodes[node].Witness) {
		return false
	}
	with := c.inZoneOf(node) + 1
	return with < c.quota.perZone || (with == c.quota.perZone && c.quota.fullZones > 0)
}

func (c *chooser) add(node nodeIndex, function int16) {
	c.holders[c.count], c.functions[c.count] = node, function
	c.count++
	if c.inZoneOf(node) == c.quota.perZone {
		c.quota.fullZones--
	}
}

// inZoneOf counts the holders so far in a node's zone.
func (c *chooser) inZoneOf(node nodeIndex) int {
	count := 0
	for _, holder := range c.holders[:c.count] {
		if c.layout.zones[holder] == c.layout.zones[node] {
			count++
		}
	}
	return count
}
