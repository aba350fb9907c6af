package ring

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
)

var largest = flag.Int("ring.nodes", 10, "the largest ring, and the number of random changes, in the balance tests")

const (
	fullestTarget = 1.08
	movedTarget   = 1.25
	shortTarget   = 0.16
	// In a small ring a leave can lift another node or zone to nearly all
	// sectors, and it must then fetch some that the leaver never held.
	smallRing        = 30
	smallLeaveTarget = 1.4
	// A fixed range cannot choose whom it relieves.
	fixedInZonesTarget = 1.4
)

// A shape gives the weight and zone of a ring's i-th node.
type shape struct {
	name    string
	weights []uint64
	zones   string // one letter a node, repeated
}

var shapes = []shape{
	{"equal", []uint64{1}, ""},
	{"weights 1,1,2,4,8", []uint64{1, 1, 2, 4, 8}, ""},
	{"2 zones", []uint64{1}, "ab"},
	{"3 zones", []uint64{1}, "abc"},
	{"5 zones", []uint64{1}, "abcde"},
	{"zones 4:2:1:1", []uint64{1}, "abacabad"},
	{"weights and 4 zones", []uint64{1 << 40, 1 << 40, 2 << 40, 4 << 40, 8 << 40}, "abcd"},
}

func (s shape) node(i int) Node {
	zone := ""
	if s.zones != "" {
		zone = string(s.zones[i%len(s.zones)])
	}
	return member(i, s.weights[i%len(s.weights)], zone)
}

func (s shape) nodes(count int) []Node {
	nodes := make([]Node, count)
	for i := range nodes {
		nodes[i] = s.node(i)
	}
	return nodes
}

// fairShares finds the shares by weight apart from the balancer's method: it
// pours the clones in a drop at a time, into every node and zone that has room.
func fairShares(nodes []Node, clones int) map[NodeID]float64 {
	zoneOf := func(n Node) string {
		if n.Zone == "" {
			return "/" + string(n.ID)
		}
		return n.Zone
	}
	sizes := map[string]int{}
	for _, n := range nodes {
		sizes[zoneOf(n)]++
	}
	clones = min(clones, len(nodes))
	perZone := 0
	for seats := 0; seats < clones; perZone++ {
		for _, size := range sizes {
			if size > perZone {
				seats++
			}
		}
	}
	const epsilon = 1e-9
	shares, inZone := map[NodeID]float64{}, map[string]float64{}
	for rest := float64(clones); rest > epsilon; {
		open := slices.DeleteFunc(slices.Clone(nodes), func(n Node) bool {
			return shares[n.ID] > 1-epsilon || inZone[zoneOf(n)] > float64(perZone)-epsilon
		})
		total, zoneWeight := 0.0, map[string]float64{}
		for _, n := range open {
			total += float64(n.Weight)
			zoneWeight[zoneOf(n)] += float64(n.Weight)
		}
		drop := rest / total
		for _, n := range open {
			drop = min(drop, (1-shares[n.ID])/float64(n.Weight), (float64(perZone)-inZone[zoneOf(n)])/zoneWeight[zoneOf(n)])
		}
		for _, n := range open {
			shares[n.ID] += drop * float64(n.Weight)
			inZone[zoneOf(n)] += drop * float64(n.Weight)
		}
		rest -= drop * total
	}
	return shares
}

// fullest returns the highest ratio of a node's share to its fair share.
func fullest(l *Layout, p Placement) float64 {
	worst, shares := 0.0, l.Shares(p)
	data := slices.DeleteFunc(l.Nodes(), func(n Node) bool { return n.Witness })
	for id, fair := range fairShares(data, p.Clones) {
		worst = max(worst, shares[id]/fair)
	}
	return worst
}

func moved(from, to *Layout, p Placement) float64 {
	total := 0.0
	for _, m := range movesBetween(from, to, p) {
		total += m.Gains
	}
	return total
}

// needed returns the least that must move to get from one fair state to another.
func needed(from, to *Layout) float64 {
	total, before := 0.0, fairShares(from.Nodes(), 3)
	for id, after := range fairShares(to.Nodes(), 3) {
		total += max(0, after-before[id])
	}
	return total
}

func atMost(t *testing.T, what string, got, limit float64) float64 {
	t.Helper()
	if !(got <= limit) {
		t.Errorf("%s is %.3f, want at most %.2f", what, got, limit)
	}
	return got
}

func TestGrowth(t *testing.T) {
	for _, s := range shapes {
		t.Run(s.name, func(t *testing.T) {
			l := build(t, SectorBits, s.nodes(1))
			var g growth
			var worstLeave float64
			for n := 2; n <= *largest; n++ {
				nodes := s.nodes(n)
				l, _ = g.join(t, l, nodes[n-1])
				if n < 4 || (n > 50 && n%10 != 0) {
					continue
				}
				i := int(mix(uint64(n)) % uint64(n))
				share := measure(t, l, l).shares[nodes[i].ID]
				_, leave := g.change(t, l, slices.Delete(nodes, i, i+1))
				limit := movedTarget
				if n <= smallRing {
					limit = smallLeaveTarget
				}
				worstLeave = max(worstLeave, atMost(t, fmt.Sprint("the movement for a leave from ", n), leave.moved/share, limit))
			}
			atMost(t, "the percentage of joins that moved too much", 100*float64(g.over)/float64(g.joins), 1)
			t.Logf("%v, leave %.3f, %d IDs a node, %d bytes", &g, worstLeave, len(l.ends)/len(l.nodes), len(encode(t, l)))
		})
	}
}

func TestALayoutStaysUntilItsNodesChange(t *testing.T) {
	nodes := weighted(1, 1, 1, 1)
	lopsided := withNodes(SectorBits, nodes)
	lopsided.ends, lopsided.owners = []Sector{10, 20, 30, 65535}, []nodeIndex{0, 1, 2, 3}
	if !rebalance(t, lopsided, nodes).Equal(lopsided) {
		t.Error("the same nodes got other IDs")
	}
	atMost(t, "the fullest after a join", fullest(rebalance(t, lopsided, weighted(1, 1, 1, 1, 1)), three), fullestTarget)
}

func TestManyJoinAtOnce(t *testing.T) {
	for _, s := range shapes {
		for _, n := range []int{5, 50, *largest} {
			atMost(t, fmt.Sprintf("%s: the fullest of %d", s.name, n), fullest(build(t, SectorBits, s.nodes(n)), three), fullestTarget)
		}
	}
}

func TestChurn(t *testing.T) {
	for seed, zones := range []string{"", "ab", "abc", "abcd", "aaabbcde"} {
		random := rand.New(rand.NewPCG(uint64(seed), 0))
		draw := func(i int) Node {
			return shape{weights: []uint64{1 + random.Uint64N(8)}, zones: zones}.node(i)
		}
		l := build(t, SectorBits, []Node{draw(0), draw(1), draw(2), draw(3)})
		var g growth
		var allMoved, allNeeded float64
		for step := range *largest {
			nodes := l.Nodes()
			switch i, action := random.IntN(len(nodes)), random.IntN(3); {
			case action == 0 && len(nodes) > 4:
				nodes = slices.Delete(nodes, i, i+1)
			case action == 1 || len(nodes) == 20:
				nodes[i].Weight = 1 + (nodes[i].Weight+random.Uint64N(7))%8
			default:
				l, _ = g.join(t, l, draw(4+step))
				continue
			}
			next, c := g.change(t, l, nodes)
			l, allMoved, allNeeded = next, allMoved+c.moved, allNeeded+needed(l, next)
		}
		atMost(t, fmt.Sprintf("zones %q: the average join", zones), g.allJoin/float64(g.joins), movedTarget)
		atMost(t, fmt.Sprintf("zones %q: the movement for leaves and new weights", zones), allMoved/allNeeded, movedTarget)
		t.Logf("zones %q: %v, leaves and new weights %.3f, %d IDs a node", zones, &g, allMoved/allNeeded, len(l.ends)/len(l.nodes))
	}
}

// Only three clones are balanced directly. Other counts follow from the same
// IDs, which is even enough where weights and zone sizes are equal.
func TestOtherCloneCounts(t *testing.T) {
	for _, s := range []shape{shapes[0], shapes[1], shapes[3]} {
		for _, n := range slices.Compact([]int{9, *largest / 3 * 3}) {
			before := build(t, SectorBits, s.nodes(n-1))
			after := rebalance(t, before, s.nodes(n))
			report := fmt.Sprintf("%s, %d nodes:", s.name, n)
			for _, clones := range []int{1, 6} {
				p := Placement{Clones: clones}
				full, join := fullest(after, p), moved(before, after, p)/after.Shares(p)[s.node(n-1).ID]
				report += fmt.Sprintf(" %d clones: fullest %.3f, join %.3f;", clones, full, join)
				if len(s.weights) == 1 {
					atMost(t, report+" the fullest", full, 1.1)
					atMost(t, report+" the movement", join, movedTarget)
				}
			}
			t.Log(report)
		}
	}
}

func TestHeavyNodesAreCappedAtOneCloneOfEverything(t *testing.T) {
	nodes := weighted(1, 1, 2, 4, 8)
	shares := build(t, SectorBits, nodes).Shares(three)
	for i, want := range []float64{0.25, 0.25, 0.5, 1, 1} {
		if got := shares[nodes[i].ID]; got < want/fullestTarget || got > want*fullestTarget {
			t.Errorf("weight %d holds %.3f of the sectors, want %.2f", nodes[i].Weight, got, want)
		}
	}
}

func TestHarmlessChangesMoveNoChunks(t *testing.T) {
	l := build(t, SectorBits, weighted(100, 100, 100, 100, 100))
	for name, nodes := range map[string][]Node{
		"a weight 1% higher": weighted(100, 101, 100, 100, 100),
		"another scale":      weighted(1<<63, 1<<63, 1<<63, 1<<63, 1<<63),
		"a witness":          append(l.Nodes(), Node{ID: "witness", Witness: true}),
	} {
		if moves := movesBetween(l, rebalance(t, l, nodes), three); len(moves) > 0 {
			t.Errorf("%s moves %v", name, moves)
		}
	}
}
