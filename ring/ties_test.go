package ring

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
)

var smallRings = flag.Int("ring.seeds", 6, "the number of rings of each kind that TestRandomSmallRings grows")

// joins checks each join of growing rings, and keeps the worst figures.
type joins struct {
	count                          int
	worstFull, worstJoin, allMoved float64
}

func (j *joins) add(t *testing.T, l *Layout, joiner Node) *Layout {
	t.Helper()
	next := rebalance(t, l, append(l.Nodes(), joiner))
	join := moved(l, next, three) / next.Shares(three)[joiner.ID]
	j.worstFull = max(j.worstFull, atMost(t, fmt.Sprint("the fullest with ", joiner.ID), fullest(next, three), fullestTarget))
	j.worstJoin = max(j.worstJoin, atMost(t, fmt.Sprint("the movement for ", joiner.ID), join, movedTarget))
	j.count, j.allMoved = j.count+1, j.allMoved+join
	return next
}

func (j *joins) String() string {
	return fmt.Sprintf("%d joins: fullest %.3f, join %.3f, on average %.3f", j.count, j.worstFull, j.worstJoin, j.allMoved/float64(j.count))
}

// joiningNodes draws the nodes of a small ring, in the order in which they join.
func joiningNodes(seed, size int, random *rand.Rand, zones string, vary func(*Node)) []Node {
	nodes := make([]Node, size)
	for i := range nodes {
		nodes[i] = shape{weights: []uint64{1 << random.IntN(4)}, zones: zones}.node(random.IntN(60))
		nodes[i].ID = NodeID(fmt.Sprint(seed, "-", i))
		vary(&nodes[i])
	}
	return nodes
}

// growEven grows a ring whose zones, if any, are equally likely.
func (j *joins) growEven(t *testing.T, seed int) {
	zones := []string{"", "ab", "abc", "abcd", "abcde", "abcdef"}[seed%6]
	nodes := joiningNodes(seed, 12, rand.New(rand.NewPCG(uint64(seed), 1)), zones, func(*Node) {})
	l := build(t, SectorBits, nodes[:3])
	for _, joiner := range nodes[3:] {
		l = j.add(t, l, joiner)
	}
}

// growUneven grows a ring of unequal zones and some nodes without one. With churn,
// nodes leave and change their weight between the joins.
func (j *joins) growUneven(t *testing.T, seed, size int, churn bool) {
	random := rand.New(rand.NewPCG(uint64(seed), 1))
	zones := []string{"aabcd", "aaabbcd", "aabbcd", "abcd", "abcde", "aaaabcdef"}[seed%6]
	nodes := joiningNodes(seed, size, random, zones, func(n *Node) {
		if n.Weight = 1 + random.Uint64N(8); random.IntN(10) == 0 {
			n.Zone = ""
		}
	})
	l, now := build(t, SectorBits, nodes[:3]), slices.Clone(nodes[:3])
	for _, joiner := range nodes[3:] {
		if churn && len(now) > 5 && random.IntN(2) == 0 {
			if i := random.IntN(len(now)); random.IntN(3) == 0 {
				now[i].Weight = 1 + random.Uint64N(8)
			} else {
				now = slices.Delete(now, i, i+1)
			}
			l = rebalance(t, l, now)
			j.worstFull = max(j.worstFull, atMost(t, fmt.Sprint("the fullest before ", joiner.ID), fullest(l, three), fullestTarget))
		}
		l, now = j.add(t, l, joiner), append(now, joiner)
	}
}

func TestRandomSmallRings(t *testing.T) {
	for name, grow := range map[string]func(*joins, *testing.T, int){
		"even":   (*joins).growEven,
		"uneven": func(j *joins, t *testing.T, seed int) { j.growUneven(t, seed, 12, false) },
		"churn":  func(j *joins, t *testing.T, seed int) { j.growUneven(t, seed, 16, true) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var j joins
			for seed := range *smallRings {
				grow(&j, t, seed)
			}
			t.Log(&j)
		})
	}
}

// In each of these rings a join can easily move too much, mostly for ties left before it.
func TestRingsThatMakeTies(t *testing.T) {
	var j joins
	for _, seed := range []int{201, 328, 357, 376, 543, 591, 699, 795, 807, 808, 909, 977, 302067} {
		j.growEven(t, seed)
	}
	for _, seed := range []int{2196, 100226} {
		j.growUneven(t, seed, 12, false)
	}
	for _, seed := range []int{200270, 200443, 8003086} {
		j.growUneven(t, seed, 16, true)
	}
}

// A triple with two nodes of the joiner's zone is closed to it. With these ties left as
// they are, the next join would move over 1.06.
func TestTwoZonesMakeTiesToo(t *testing.T) {
	var j joins
	for _, seed := range []int{1009147, 1010293, 1047919} {
		j.growEven(t, seed)
	}
	atMost(t, "the worst join", j.worstJoin, 1.03)
}

// The first nodes of zone c never meet its later ones, and so are in no triple without
// zone a when that grows again, in steps that each allow little.
func TestZonesThatGrowInTurn(t *testing.T) {
	for _, each := range slices.Compact([]int{2, max(2, *largest/24)}) {
		var j joins
		l, count := build(t, SectorBits, shape{weights: []uint64{1}, zones: "aaaabbcd"}.nodes(8*each)), 8*each
		for _, zone := range "ccccaaaabbbbaaaa" {
			for range each {
				l, count = j.add(t, l, member(count, 1, string(zone))), count+1
			}
		}
		t.Logf("to %d nodes, %v", count, &j)
	}
}
