package ring

import "slices"

// triple is the owners of three sectors that lie a third of the ring apart.
type triple [thirds]nodeIndex

// segment is a run of neighbouring triples with the same owners.
type segment struct {
	start, length int
	was, owners   triple // before the rebalancing, and now
}

// slot is a segment's sectors in one third: the unit that changes hands.
type slot struct {
	segment int32
	third   int8
}

// board is the ring as the balancer sees it.
type board struct {
	zones    []nodeIndex
	limits   limits
	third    int
	segments []segment
	slots    []slot // shuffled, so that each node shares triples with many others
	load     []int  // the sectors that each node owns
}

// newBoard cuts the ring into segments of at most longest triples. Sectors go
// to their fixed owner, else to their previous one where the limits allow.
func newBoard(l *Layout, previous, fixed []nodeIndex, longest int) board {
	b := board{zones: l.zones, limits: l.limits(), third: l.geometry.third(), load: make([]int, len(l.nodes))}
	at := func(owners []nodeIndex, i int) triple {
		return triple{owners[i], owners[i+b.third], owners[i+2*b.third]}
	}
	for start, end := 0, 0; start < b.third; start = end {
		was, pinned := at(previous, start), at(fixed, start)
		for end < b.third && at(previous, end) == was && at(fixed, end) == pinned {
			end++
		}
		pieces := (end - start + longest - 1) / longest
		for i := range pieces {
			from, to := start+(end-start)*i/pieces, start+(end-start)*(i+1)/pieces
			b.add(segment{start: from, length: to - from, was: was, owners: pinned})
		}
	}
	b.shuffle(l.seeds)
	for _, s := range b.slots {
		b.seat(s, b.segments[s.segment].was[s.third], l)
	}
	for _, s := range b.slots {
		seg := &b.segments[s.segment]
		// A node that a fixed range has displaced has the data of the other thirds too.
		for _, was := range seg.was {
			b.seat(s, was, l)
		}
		if owner := b.owner(s); owner != nobody {
			b.load[owner] += seg.length
		}
	}
	return b
}

// seat gives a vacant slot to a previous owner, if that may still have it.
func (b *board) seat(s slot, node nodeIndex, l *Layout) {
	if b.owner(s) == nobody && node != nobody && l.nodes[node].balanced() && b.allows(s, node) {
		b.segments[s.segment].owners[s.third] = node
	}
}

func (b *board) add(seg segment) {
	for third := range int8(thirds) {
		b.slots = append(b.slots, slot{int32(len(b.segments)), third})
	}
	b.segments = append(b.segments, seg)
}

// shuffle orders the slots anew for each membership. In a constant order,
// successive joiners would gather in the same triples.
func (b *board) shuffle(seeds []uint64) {
	var seed uint64
	for _, s := range seeds {
		seed += s
	}
	for i := range b.slots {
		j := mix(seed+uint64(i)) % uint64(i+1)
		b.slots[i], b.slots[j] = b.slots[j], b.slots[i]
	}
}

func (b *board) owner(s slot) nodeIndex { return b.segments[s.segment].owners[s.third] }

func (b *board) length(s slot) int { return b.segments[s.segment].length }

// allows reports whether node may own s, given the owners of the other thirds.
func (b *board) allows(s slot, node nodeIndex) bool {
	same, inZone := 0, 0
	for third, other := range &b.segments[s.segment].owners {
		if third != int(s.third) && other != nobody && b.zones[other] == b.zones[node] {
			inZone++
			if other == node {
				same++
			}
		}
	}
	return same < b.limits.perNode && inZone < b.limits.perZone
}

// give hands count sectors of s to node. Any others become a new segment.
func (b *board) give(s slot, node nodeIndex, count int) {
	if rest := b.segments[s.segment]; count < rest.length {
		rest.start, rest.length = rest.start+count, rest.length-count
		b.add(rest)
	}
	if owner := b.owner(s); owner != nobody {
		b.load[owner] -= count
	}
	b.load[node] += count
	seg := &b.segments[s.segment]
	seg.length, seg.owners[s.third] = count, node
}

// keepThirds returns the nodes that stay in a segment to the thirds they had.
// Three clones have the same holders in any order, but one or two do not.
func (seg *segment) keepThirds(movable func(nodeIndex) bool) {
	for third, was := range seg.was {
		if seg.owners[third] == was || !movable(seg.owners[third]) {
			continue
		}
		if i := slices.Index(seg.owners[:], was); i >= 0 && seg.was[i] != was && movable(was) {
			seg.owners[third], seg.owners[i] = was, seg.owners[third]
		}
	}
}
