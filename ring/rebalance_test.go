package ring

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

func TestBadMemberships(t *testing.T) {
	a := Node{ID: "a", Weight: 1, FixedIDs: []ID{{1, 2, 3}}}
	l := build(t, SectorBits, []Node{a})
	for want, nodes := range map[string][]Node{
		"at least one node":   nil,
		"not a witness":       {{ID: "w", Witness: true}},
		"twice":               {a, {ID: "a", Weight: 2}},
		"weight":              {a, {ID: "b"}},
		"1 to 255 bytes":      {a, {Weight: 1}},
		"zone":                {a, {ID: "b", Weight: 1, Zone: strings.Repeat("z", 256)}},
		"as an ID of node a":  {a, {ID: "b", Weight: 1, FixedIDs: []ID{{1, 2, 4}}}},
		"as an ID of node b":  {{ID: "b", Weight: 1, FixedIDs: []ID{{9}, {9}}}},
		"at most 10000 nodes": shapes[0].nodes(maxNodes + 1),
	} {
		if _, err := l.Rebalance(nodes); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
	for _, bits := range []int{-1, 1, 17} {
		if _, err := NewLayout(bits, a); err == nil {
			t.Errorf("%d sector bits were accepted", bits)
		}
	}
}

func TestFixedIDGetsItsShareAmongOthers(t *testing.T) {
	for _, id := range []ID{{}, {0x55, 0x60}, {0xff, 0xff}} {
		before := build(t, SectorBits, weighted(1, 1, 1, 1, 1))
		after := rebalance(t, before, append(before.Nodes(), Node{ID: "fixed", Weight: 1, FixedIDs: []ID{id}}))
		checkRanges(t, after)
		atMost(t, "the fullest", fullest(after, three), fullestTarget)
		atMost(t, "the movement", moved(before, after, three)/after.Shares(three)["fixed"], movedTarget)
		if got := after.Clones(three, id)[0]; got.Node != "fixed" || got.ID != id {
			t.Errorf("the first clone of the fixed ID is %+v", got)
		}
	}
}

// A fixed range takes each triple from the node of its own zone there, if it has one, whoever
// is fullest. The others that it displaces only change thirds.
func TestFixedIDAmongZones(t *testing.T) {
	for _, s := range shapes {
		var worstFull, worstJoin float64
		for _, n := range slices.Compact([]int{4, 5, 8, *largest}) {
			before, joiner := build(t, SectorBits, s.nodes(n)), s.node(n)
			for _, id := range []ID{{}, {0x55, 0x60}, {0x80}} {
				joiner.FixedIDs = []ID{id}
				after, limit := rebalance(t, before, append(before.Nodes(), joiner)), movedTarget
				if len(s.zones) > 2 {
					limit = fixedInZonesTarget
				}
				where := fmt.Sprintf("%s, %d nodes: ", s.name, n)
				worstFull = max(worstFull, atMost(t, where+"the fullest", fullest(after, three), fullestTarget))
				worstJoin = max(worstJoin, atMost(t, where+"the movement", moved(before, after, three)/after.Shares(three)[joiner.ID], limit))
			}
		}
		t.Logf("%s: fullest %.3f, join %.3f", s.name, worstFull, worstJoin)
	}
}

func TestLayoutSharesNoMemoryWithItsCaller(t *testing.T) {
	given := Node{ID: "a", Weight: 1, FixedIDs: []ID{{1}}}
	l := build(t, 8, []Node{given})
	if given.FixedIDs[0] != (ID{1}) {
		t.Error("the caller's ID was rounded in place")
	}
	one, _ := l.Node("a")
	given.FixedIDs[0], one.FixedIDs[0], l.Nodes()[0].FixedIDs[0] = ID{}, ID{}, ID{}
	if got, _ := l.Node("a"); got.FixedIDs[0] != l.geometry.lastID(1) {
		t.Errorf("the fixed ID became %x", got.FixedIDs[0][:])
	}
}

func TestReplacementInheritsTheLeaversSectors(t *testing.T) {
	nodes := weighted(1, 2, 2, 3, 3, 2)
	before := build(t, SectorBits, nodes)
	share := before.Shares(three)[nodes[1].ID]
	nodes[1].ID = "replacement"
	after := rebalance(t, before, nodes)
	atMost(t, "the movement", moved(before, after, three)/share, 1.01)
	atMost(t, "the fullest", fullest(after, three), fullestTarget)
}

func TestNewZonesTakeEffect(t *testing.T) {
	before := build(t, SectorBits, shapes[0].nodes(7))
	after := rebalance(t, before, shape{weights: []uint64{1}, zones: "abc"}.nodes(7))
	atMost(t, "the fullest", fullest(after, three), fullestTarget)
}
