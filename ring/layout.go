package ring

import (
	"encoding/binary"
	"slices"
	"sync"
)

// Layout is a ring's nodes and their IDs. It is immutable and safe for
// concurrent use.
type Layout struct {
	geometry geometry
	nodes    []Node // sorted by ID
	// The ring's IDs, in order: owners[i] has the last ID of sector ends[i].
	ends   []Sector
	owners []nodeIndex

	zones          []nodeIndex
	seeds          []uint64 // a hash of each node's ID
	all, dataNodes census

	mu      sync.Mutex
	surveys map[Placement]*survey
}

// NewLayout returns a ring of one node, with 2^sectorBits sectors. A real ring
// has SectorBits; the least is 2.
func NewLayout(sectorBits int, first Node) (*Layout, error) {
	g, err := newGeometry(sectorBits)
	if err != nil {
		return nil, err
	}
	nodes, err := normalize(g, []Node{first})
	if err != nil {
		return nil, err
	}
	l := withNodes(g, nodes)
	l.setIDs(make([]nodeIndex, g.sectors()))
	return l, nil
}

// withNodes starts a layout of normalized nodes, which have no IDs yet.
func withNodes(g geometry, nodes []Node) *Layout {
	l := &Layout{geometry: g, nodes: nodes, zones: numberZones(nodes), seeds: make([]uint64, len(nodes))}
	l.all = takeCensus(nodes, l.zones, false)
	l.dataNodes = takeCensus(nodes, l.zones, true)
	for i, n := range nodes {
		hash := HashID([]byte(n.ID))
		l.seeds[i] = binary.BigEndian.Uint64(hash[:])
	}
	return l
}

// setIDs gives the nodes the fewest IDs that include the fixed ones and make
// them the owners of their sectors.
func (l *Layout) setIDs(owners []nodeIndex) {
	fixed := l.fixedOwners()
	for s, owner := range owners {
		last := s == len(owners)-1
		if fixed[s] != nobody || owner != owners[(s+1)&(len(owners)-1)] || (last && len(l.ends) == 0) {
			l.ends = append(l.ends, Sector(s))
			l.owners = append(l.owners, owner)
		}
	}
}

// fixedOwners returns, for each sector, the node whose fixed ID ends it.
func (l *Layout) fixedOwners() []nodeIndex {
	owners := slices.Repeat([]nodeIndex{nobody}, l.Sectors())
	for i, n := range l.nodes {
		for _, id := range n.FixedIDs {
			owners[l.SectorOf(id)] = nodeIndex(i)
		}
	}
	return owners
}

// Nodes returns the members, ordered by ID.
func (l *Layout) Nodes() []Node { return cloneNodes(l.nodes) }

// Node returns the member with this ID, if there is one.
func (l *Layout) Node(id NodeID) (Node, bool) {
	i := findNode(l.nodes, id)
	if i == nobody {
		return Node{}, false
	}
	return l.nodes[i].clone(), true
}

// Sectors returns the number of sectors.
func (l *Layout) Sectors() int { return l.geometry.sectors() }

// SectorOf returns the sector that an ID lies in.
func (l *Layout) SectorOf(id ID) Sector { return l.geometry.sectorOf(id) }

// Equal reports whether two layouts have the same sectors, nodes and IDs.
func (l *Layout) Equal(o *Layout) bool {
	if l == nil || o == nil || l == o {
		return l == o
	}
	return l.geometry == o.geometry && slices.EqualFunc(l.nodes, o.nodes, Node.equal) &&
		slices.Equal(l.ends, o.ends) && slices.Equal(l.owners, o.owners)
}

// Ranges returns the ranges that a node owns, one for each of its IDs, in
// order. A witness has none unless its IDs are fixed.
func (l *Layout) Ranges(id NodeID) []Range {
	node := findNode(l.nodes, id)
	var ranges []Range
	for i, owner := range l.owners {
		if owner == node {
			ranges = append(ranges, l.rangeAt(i))
		}
	}
	return ranges
}

// successor returns the position of the first ID at or after the end of s.
func (l *Layout) successor(s Sector) int {
	i, _ := slices.BinarySearch(l.ends, s)
	if i == len(l.ends) {
		return 0
	}
	return i
}

// rangeAt returns the range that ends at the ring's i-th ID.
func (l *Layout) rangeAt(i int) Range {
	previous := l.ends[(i+len(l.ends)-1)%len(l.ends)]
	return Range{After: l.geometry.lastID(previous), Through: l.geometry.lastID(l.ends[i])}
}

// sectorOwners returns the owner of every sector, for work that visits them all.
func (l *Layout) sectorOwners() []nodeIndex {
	owners := make([]nodeIndex, 0, l.Sectors())
	for i, end := range l.ends {
		for len(owners) <= int(end) {
			owners = append(owners, l.owners[i])
		}
	}
	for len(owners) < l.Sectors() {
		owners = append(owners, l.owners[0])
	}
	return owners
}
