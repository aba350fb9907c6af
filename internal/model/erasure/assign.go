package erasure

import (
	"maps"
	"slices"

	"github.com/ringstore/ringstore/ring"
)

// Pieces says which piece of a chunk each node is known to have.
type Pieces map[ring.NodeID]Index

// Count is how many distinct shards and whole copies the nodes have.
func (p Pieces) Count(nodes []ring.NodeID) (shards, whole int) {
	var seen [Whole]bool
	for _, node := range nodes {
		switch index, has := p[node]; {
		case !has:
		case index == Whole:
			whole++
		case !seen[index]:
			seen[index] = true
			shards++
		}
	}
	return shards, whole
}

// Assign gives each holder a shard of its own, out of total.
//
// A holder keeps the shard that it has, unless an earlier one has the same.
// Shards of the nodes that are leaving go first, to holders that are known to
// have none, so that only a displaced shard moves. The rest go by position.
// Holders that act on the result one by one do not change it for the others.
func Assign(total int, holders, leaving []ring.NodeID, has Pieces, silent func(ring.NodeID) bool) Pieces {
	assigned, taken := Pieces{}, make([]bool, total)
	give := func(node ring.NodeID, index Index) {
		if _, done := assigned[node]; !done && int(index) < total && !taken[index] {
			assigned[node], taken[index] = index, true
		}
	}
	for _, node := range holders {
		if index, ok := has[node]; ok {
			give(node, index)
		}
	}
	displaced := Pieces{}
	for _, node := range leaving {
		if index, ok := has[node]; ok {
			displaced[node] = index
		}
	}
	for _, index := range slices.Sorted(maps.Values(displaced)) {
		for _, node := range holders {
			if !silent(node) {
				give(node, index)
			}
		}
	}
	for position, node := range holders {
		give(node, Index(position))
	}
	for _, node := range holders {
		for index := range total {
			give(node, Index(index))
		}
	}
	return assigned
}
