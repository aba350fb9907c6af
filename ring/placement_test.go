package ring

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"reflect"
	"slices"
	"sync"
	"testing"
)

func TestFunctionsArePermutations(t *testing.T) {
	for g := geometry(minSectorBits); g <= SectorBits; g++ {
		for f := 0; f < 256; f += 1 + f*int(g)/32 {
			hit := make([]bool, g.sectors())
			for s := range hit {
				hit[g.permute(uint8(f), Sector(s))] = true
			}
			if missed := slices.Index(hit, false); missed >= 0 {
				t.Fatalf("%d bits: function %d never gives sector %d", g, f, missed)
			}
		}
	}
}

// randomNodes keeps some of the old nodes, and draws the rest with any weight,
// zone, role and fixed IDs.
func randomNodes(random *rand.Rand, g geometry, old []Node) []Node {
	nodes := slices.DeleteFunc(slices.Clone(old), func(Node) bool { return random.IntN(4) == 0 })
	free := random.Perm(g.sectors())
	for _, n := range nodes {
		for _, id := range n.FixedIDs {
			free = slices.DeleteFunc(free, func(s int) bool { return Sector(s) == g.sectorOf(id) })
		}
	}
	hasData := func() bool { return slices.ContainsFunc(nodes, func(n Node) bool { return !n.Witness }) }
	for joins := random.IntN(4); joins > 0 || !hasData(); joins-- {
		n := member(random.IntN(12), 1+random.Uint64N(4), []string{"", "", "a", "a", "b", "c"}[random.IntN(6)])
		n.Witness = random.IntN(6) == 0
		if random.IntN(10) == 0 {
			n.Weight <<= 61
		}
		for len(free) > 0 && random.IntN(6) == 0 {
			n.FixedIDs, free = append(n.FixedIDs, g.inSector(ID{}, Sector(free[0]))), free[1:]
		}
		nodes = append(slices.DeleteFunc(nodes, func(o Node) bool { return o.ID == n.ID }), n)
	}
	return nodes
}

func contains(r Range, id ID) bool {
	after, through := bytes.Compare(id[:], r.After[:]) > 0, bytes.Compare(id[:], r.Through[:]) <= 0
	if bytes.Compare(r.After[:], r.Through[:]) < 0 {
		return after && through
	}
	return after || through
}

// checkPlacement checks the holders, clones and route of one ID.
func checkPlacement(t *testing.T, l *Layout, p Placement, id ID) {
	t.Helper()
	holders := l.Holders(p, l.SectorOf(id))
	eligible := slices.DeleteFunc(l.Nodes(), func(n Node) bool { return n.Witness && p.Chunks })
	used, idle := map[string]int{}, map[string]bool{}
	count, busiest := 0, 0
	for _, n := range eligible {
		zone := "zone " + n.Zone
		if n.Zone == "" {
			zone = "node " + string(n.ID)
		}
		if slices.Contains(holders, n.ID) {
			used[zone]++
			count, busiest = count+1, max(busiest, used[zone])
		} else {
			idle[zone] = true
		}
	}
	if count != len(holders) || count != min(p.Clones, len(eligible)) {
		t.Fatalf("%+v: holders %v among %v", p, holders, eligible)
	}
	for zone := range idle {
		if used[zone] < busiest-1 {
			t.Fatalf("%+v: holders %v leave %s short, among %v", p, holders, zone, eligible)
		}
	}

	clones := l.Clones(p, id)
	if !slices.EqualFunc(clones, holders, func(c Clone, holder NodeID) bool { return c.Node == holder }) {
		t.Fatalf("%+v: clones %v, holders %v", p, clones, holders)
	}
	for _, c := range clones {
		owned := c.Function == byLot || slices.Contains(l.Ranges(c.Node), c.Range)
		if !owned || !contains(c.Range, c.ID) || l.geometry.inSector(c.ID, l.SectorOf(id)) != id {
			t.Fatalf("%+v: clone %+v of %s", p, c, id)
		}
	}
	route := l.Route(p, id)
	if !slices.Equal(route[:count], holders) || len(slices.Compact(slices.Sorted(slices.Values(route)))) != len(route) {
		t.Fatalf("%+v: route %v, holders %v", p, route, holders)
	}
}

// checkSurveys compares Groups, Shares and movesBetween with the holders of each sector.
func checkSurveys(t *testing.T, from, to *Layout, p Placement) {
	t.Helper()
	var groups [][]NodeID
	shares, moves := map[NodeID]float64{}, map[NodeID]move{}
	for _, n := range to.Nodes() {
		shares[n.ID] = 0
	}
	one := 1 / float64(to.Sectors())
	for s := range to.Sectors() {
		old, next := from.Holders(p, Sector(s)), to.Holders(p, Sector(s))
		groups = append(groups, slices.Sorted(slices.Values(next)))
		for _, id := range next {
			shares[id] += one
			if !slices.Contains(old, id) {
				moves[id] = move{id, moves[id].Gains + one, moves[id].Loses}
			}
		}
		for _, id := range old {
			if !slices.Contains(next, id) {
				moves[id] = move{id, moves[id].Gains, moves[id].Loses + one}
			}
		}
	}
	slices.SortFunc(groups, slices.Compare)
	if want := slices.CompactFunc(groups, slices.Equal); !reflect.DeepEqual(to.Groups(p), want) {
		t.Fatalf("%+v: groups %v, want %v", p, to.Groups(p), want)
	}
	if !maps.Equal(to.Shares(p), shares) {
		t.Fatalf("%+v: shares %v, want %v", p, to.Shares(p), shares)
	}
	var want []move
	for _, id := range slices.Sorted(maps.Keys(moves)) {
		want = append(want, moves[id])
	}
	if got := movesBetween(from, to, p); !slices.Equal(got, want) {
		t.Fatalf("%+v: moves %v, want %v", p, got, want)
	}
}

// checkRanges checks that the ranges tile the ring and keep the fixed IDs.
func checkRanges(t *testing.T, l *Layout) {
	t.Helper()
	var all []Range
	for _, n := range l.Nodes() {
		ranges := l.Ranges(n.ID)
		if n.fixed() && !slices.EqualFunc(ranges, n.FixedIDs, func(r Range, id ID) bool { return r.Through == id }) {
			t.Fatalf("node %+v has the ranges %v", n, ranges)
		}
		all = append(all, ranges...)
	}
	slices.SortFunc(all, func(a, b Range) int { return bytes.Compare(a.Through[:], b.Through[:]) })
	for i, r := range all {
		if next := all[(i+1)%len(all)]; next.After != r.Through {
			t.Fatalf("range %v follows %v", next, r)
		}
	}
}

func TestRandomHistories(t *testing.T) {
	for seed := range uint64(250) {
		random := rand.New(rand.NewPCG(seed, 0))
		g := geometry(minSectorBits + seed%7)
		l := build(t, int(g), weighted(1))
		for range 8 {
			nodes := randomNodes(random, g, l.Nodes())
			next := rebalance(t, l, nodes)
			checkRanges(t, next)
			p := Placement{Clones: 1 + random.IntN(7), Chunks: random.IntN(2) == 0, Functions: []string{"", "\x09\x02"}[random.IntN(2)]}
			checkSurveys(t, l, next, p)
			for i := range 8 {
				checkPlacement(t, next, p, HashID([]byte{byte(seed), byte(i)}))
			}

			decoded, err := UnmarshalLayout(encode(t, l))
			if err != nil || !decoded.Equal(l) {
				t.Fatalf("seed %d: the layout does not survive encoding: %v", seed, err)
			}
			slices.Reverse(nodes)
			if !rebalance(t, decoded, nodes).Equal(next) || !rebalance(t, next, nodes).Equal(next) {
				t.Fatalf("seed %d: the same nodes gave another layout", seed)
			}
			if next.Equal(l) != bytes.Equal(encode(t, next), encode(t, l)) {
				t.Fatalf("seed %d: Equal disagrees with the encoding", seed)
			}
			l = next
		}
	}
}

func TestCloneCountIsBounded(t *testing.T) {
	l := build(t, 8, shape{weights: []uint64{1, 1000}, zones: "aab"}.nodes(40))
	checkPlacement(t, l, Placement{Clones: maxClones}, ID{7})
	for clones, want := range map[int]int{-1: 0, 0: 0, 1000: maxClones} {
		if got := l.Holders(Placement{Clones: clones}, 7); len(got) != want {
			t.Errorf("%d clones have %d holders, want %d", clones, len(got), want)
		}
	}
}

func TestWitnessServesOnlyWhereNeeded(t *testing.T) {
	for zones, want := range map[string]float64{"ab": 1, "aabb": 1, "abc": 0} {
		nodes := shape{weights: []uint64{1}, zones: zones}.nodes(len(zones))
		l := build(t, 8, append(nodes, Node{ID: "witness", Weight: 1, Witness: true}))
		if records, chunks := l.Shares(Placement{Clones: 3})["witness"], l.Shares(three)["witness"]; records != want || chunks != 0 {
			t.Errorf("zones %s: the witness has %v of records and %v of chunks, want %v and 0", zones, records, chunks, want)
		}
	}
}

func TestRouteGoesOnToFollowingOwners(t *testing.T) {
	var nodes []Node
	for i, id := range []NodeID{"a", "b", "c", "d", "e", "f"} {
		nodes = append(nodes, Node{ID: id, Weight: 1, FixedIDs: []ID{{byte(40 * i)}}})
	}
	got := build(t, 8, nodes).Route(Placement{Clones: 1}, ID{130})
	if want := []NodeID{"e", "f", "a", "b"}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestConcurrentSurveys(t *testing.T) {
	l := build(t, 6, weighted(1, 2, 3, 4))
	var group sync.WaitGroup
	for range 4 {
		group.Go(func() {
			for i := range 2 * maxSurveys {
				p := Placement{Clones: 1, Functions: string([]byte{byte(i)})}
				clear(l.Shares(p))
				if groups, shares := l.Groups(p), l.Shares(p); len(groups) != 4 || len(shares) != 4 {
					t.Errorf("groups %v, shares %v", groups, shares)
				}
			}
		})
	}
	group.Wait()
	if len(l.surveys) > maxSurveys {
		t.Errorf("%d surveys are kept", len(l.surveys))
	}
}
