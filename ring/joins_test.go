package ring

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
)

var (
	firstSeed = flag.Int("ring.seed", 0, "the first seed of TestRandomRings")
	seedCount = flag.Int("ring.seeds", 100, "the number of rings of each kind that TestRandomRings grows")
)

// change is what one rebalancing did to three clones, in fractions of all sectors.
type change struct {
	shares map[NodeID]float64
	moved  float64
	// fullest and emptiest are the extreme ratios of a node's share to its fair share.
	fullest, emptiest float64
}

// measure looks at one sector in each run of triples that have the same owners in both
// layouts. That is exact where the skip rule skips nothing, which it checks.
func measure(t *testing.T, from, to *Layout) change {
	t.Helper()
	c, third := change{shares: map[NodeID]float64{}, emptiest: 1}, to.geometry.third()
	count := func(s Sector, sectors int) {
		part, old := float64(sectors)/float64(to.Sectors()), from.Holders(three, s)
		for _, node := range to.Holders(three, s) {
			if c.shares[node] += part; !slices.Contains(old, node) {
				c.moved += part
			}
		}
	}
	cuts := []int{0, third}
	for _, end := range slices.Concat(from.ends, to.ends) {
		cuts = append(cuts, (int(end)+1)%third)
	}
	slices.Sort(cuts)
	cuts = slices.Compact(cuts)
	for i, start := range cuts[:len(cuts)-1] {
		count(Sector(start), thirds*(cuts[i+1]-start))
		if clones := to.Clones(three, to.geometry.lastID(Sector(start))); len(clones) == thirds && clones[2].Function != 2 {
			t.Fatalf("the owners of the triple of sector %d may not hold clones together: %+v", start, clones)
		}
	}
	for s := thirds * third; s < to.Sectors(); s++ {
		count(Sector(s), 1)
	}
	for node, fair := range fairShares(to.Nodes(), 3) {
		c.fullest, c.emptiest = max(c.fullest, c.shares[node]/fair), min(c.emptiest, c.shares[node]/fair)
	}
	return c
}

func TestMeasureAgreesWithAPassOverAllSectors(t *testing.T) {
	for _, s := range shapes {
		from := build(t, SectorBits, s.nodes(6))
		to := rebalance(t, from, s.nodes(8)[1:])
		if got := measure(t, from, to); got.moved != moved(from, to, three) || got.fullest != fullest(to, three) {
			t.Errorf("%s: got %+v, want %v moved and the fullest at %v", s.name, got, moved(from, to, three), fullest(to, three))
		}
	}
}

// growth checks the balance after each change of a ring, and keeps the worst figures.
type growth struct {
	// over counts the joins that moved more than movedTarget.
	joins, over                        int
	fullest, short, worstJoin, allJoin float64
}

func (g *growth) change(t *testing.T, l *Layout, nodes []Node) (*Layout, change) {
	t.Helper()
	next := rebalance(t, l, nodes)
	c := measure(t, l, next)
	g.fullest = max(g.fullest, atMost(t, fmt.Sprint("the fullest of ", len(nodes)), c.fullest, fullestTarget))
	g.short = max(g.short, 1-c.emptiest)
	return next, c
}

// join also returns what moved, as a multiple of the joiner's share.
func (g *growth) join(t *testing.T, l *Layout, joiner Node) (*Layout, float64) {
	t.Helper()
	next, c := g.change(t, l, append(l.Nodes(), joiner))
	join := c.moved / c.shares[joiner.ID]
	g.joins, g.worstJoin, g.allJoin = g.joins+1, max(g.worstJoin, join), g.allJoin+join
	if join > movedTarget {
		g.over++
	}
	return next, join
}

func (g *growth) String() string {
	return fmt.Sprintf("%d joins: fullest %.3f, emptiest %.3f, join %.3f, on average %.3f", g.joins, g.fullest, 1-g.short, g.worstJoin, g.allJoin/float64(g.joins))
}

// ringKind is a way to draw small rings of mismatched nodes.
type ringKind struct {
	name  string
	joins int
	// Each ring takes one string of zones, and each of its nodes a letter of that. A dot is no zone.
	zones   []string
	weights []uint64
	// churn has nodes leave and change their weight between the joins.
	churn bool
}

var (
	unevenZones = []string{"aaaabbccdd.", "aaabbcd.", "aabbcd", "aabbccdd.", "aabbccddee.", "aaaabcdef."}
	oneToEight  = []uint64{1, 2, 3, 4, 5, 6, 7, 8}
	ringKinds   = []ringKind{
		{"even zones", 9, []string{".", "ab", "abc", "abcd", "abcde", "abcdef"}, []uint64{1, 2, 4, 8}, false},
		{"uneven zones", 9, unevenZones, oneToEight, false},
		{"churn", 13, unevenZones, oneToEight, true},
	}
)

// grow starts a ring with three nodes, and returns the worst of its joins.
func (k ringKind) grow(t *testing.T, g *growth, seed int) (worst float64) {
	random, zones := rand.New(rand.NewPCG(uint64(seed), uint64(len(k.name)))), k.zones[seed%len(k.zones)]
	weight := func() uint64 { return k.weights[random.IntN(len(k.weights))] }
	nodes := make([]Node, 3+k.joins)
	for i := range nodes {
		nodes[i] = Node{ID: NodeID(fmt.Sprint(seed, "-", i)), Weight: weight()}
		if zone := zones[random.IntN(len(zones))]; zone != '.' {
			nodes[i].Zone = string(zone)
		}
	}
	l := build(t, SectorBits, nodes[:3])
	for _, joiner := range nodes[3:] {
		if now := l.Nodes(); k.churn && len(now) > 5 && random.IntN(2) == 0 {
			if i := random.IntN(len(now)); random.IntN(3) == 0 {
				now[i].Weight = weight()
			} else {
				now = slices.Delete(now, i, i+1)
			}
			l, _ = g.change(t, l, now)
		}
		var join float64
		l, join = g.join(t, l, joiner)
		worst = max(worst, join)
	}
	return worst
}

func TestRandomRings(t *testing.T) {
	allOver := 0
	for _, k := range ringKinds {
		var g growth
		over := 0
		for seed := *firstSeed; seed < *firstSeed+*seedCount; seed++ {
			if k.grow(t, &g, seed) > movedTarget {
				over++
			}
			if t.Failed() {
				t.Fatalf("%s, seed %d", k.name, seed)
			}
		}
		t.Logf("%s: %v; %d of %d rings had a join over %.2f", k.name, &g, over, *seedCount, movedTarget)
		atMost(t, k.name+": the greatest shortfall", g.short, shortTarget)
		allOver += over
	}
	atMost(t, "the percentage of rings in which a join moved too much", 100*float64(allOver)/float64(len(ringKinds)**seedCount), 1)
}

// A joiner can relieve the nodes of other zones only in triples that lack its own zone.
// Zones that grow in turn leave some nodes in few of those.
func TestZonesThatGrowInTurn(t *testing.T) {
	each := max(2, *largest/24)
	var g growth
	l := build(t, SectorBits, shape{weights: []uint64{1}, zones: "aaaabbcd"}.nodes(8*each))
	for _, zone := range "ccccaaaabbbbaaaa" {
		for range each {
			l, _ = g.join(t, l, member(len(l.nodes), 1, string(zone)))
		}
	}
	atMost(t, "the average join", g.allJoin/float64(g.joins), movedTarget)
	t.Logf("to %d nodes, %v", len(l.nodes), &g)
}
