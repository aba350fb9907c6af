package ring

import (
	"fmt"
	"testing"
)

var three = Placement{Clones: 3, Chunks: true}

// member returns the i-th node of a test ring. Its ID is as long as a peer ID.
func member(i int, weight uint64, zone string) Node {
	return Node{ID: NodeID(fmt.Sprintf("node-%047d", i)), Weight: weight, Zone: zone}
}

func weighted(weights ...uint64) []Node {
	nodes := make([]Node, len(weights))
	for i, weight := range weights {
		nodes[i] = member(i, weight, "")
	}
	return nodes
}

func build(t testing.TB, sectorBits int, nodes []Node) *Layout {
	t.Helper()
	l, err := NewLayout(sectorBits, Node{ID: nodes[0].ID, Weight: 1})
	if err != nil {
		t.Fatal(err)
	}
	return rebalance(t, l, nodes)
}

func rebalance(t testing.TB, l *Layout, nodes []Node) *Layout {
	t.Helper()
	next, err := l.Rebalance(nodes)
	if err != nil {
		t.Fatal(err)
	}
	return next
}

func encode(t testing.TB, l *Layout) []byte {
	t.Helper()
	data, err := l.MarshalBinary()
	if err != nil {
		t.Fatal(err)
	}
	return data
}
