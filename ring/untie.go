package ring

import (
	"cmp"
	"math"
	"slices"
)

const (
	// allowance is how much more than it must a change may move, to undo ties. New
	// weights move little for the ties that they make, and get more.
	allowance       = 0.1
	weightAllowance = 0.5
	// sampled bounds the slots of one kind that are looked at for a trade, and
	// tried the trades among them that are tried.
	sampled = 144
	tried   = 256
	// effort bounds the slots that all trials together go through. A large ring gets
	// few trials, and its joiners have the allowance for few.
	effort = 1 << 20
)

// trade passes sectors from the owner of one slot to the owner of another, who passes
// as many of that one on: back to the first, or to a node that has their data.
type trade struct {
	first, second slot
	taker         nodeIndex
	count         int
	// cost is how many more clones must be fetched for each sector traded.
	cost int
	// uneven says that the trade changes loads.
	uneven bool
}

// rank puts cheap trades first. Uneven loads count as worse than one more fetch.
func (tr trade) rank() int {
	if tr.uneven {
		return 2*tr.cost + 3
	}
	return 2 * tr.cost
}

// untie undoes ties as far as the allowance goes, so that no one join has to pay for
// all that earlier changes have made.
func (b *balancer) untie() {
	prospects := b.prospects()
	if len(prospects) == 0 {
		return
	}
	budget := b.budget()
	assess := func() (ties []tie, total int) {
		for _, p := range prospects {
			t := b.findTie(p)
			ties, total = append(ties, t), total+t.sectors
		}
		return ties, total
	}
	ties, total := assess()
	trials := effort / len(b.slots)
	for last := math.MaxInt; total > 0 && total < last && trials > 0; {
		last = total
		for i := 0; i < len(prospects) && trials > 0; i++ {
			for _, tr := range b.tradesFor(ties[i], ties, budget) {
				// The trades before it may have changed its slots.
				if tr = b.price(ties[i], tr, budget); tr.count <= 0 || trials == 0 {
					continue
				}
				trials--
				giver, between := b.owner(tr.first), b.owner(tr.second)
				b.give(tr.first, between, tr.count)
				b.give(tr.second, tr.taker, tr.count)
				// A trade can make one tie in undoing another.
				if after, less := assess(); less < total {
					ties, total, budget = after, less, budget-tr.count*tr.cost
				} else {
					b.give(tr.first, giver, tr.count)
					b.give(tr.second, between, tr.count)
				}
			}
		}
	}
}

// budget is how many more sectors may move. The allowance is on what joiners have
// taken, or without any on what all nodes have gained, and chains have used some of it.
func (b *balancer) budget() int {
	moved, joined, gained, vacated := 0, 0, 0, thirds*b.third
	for _, s := range b.slots {
		moved += b.fetches(s, b.owner(s)) * b.length(s)
	}
	for node, load := range b.load {
		vacated -= b.before[node]
		if gained += max(0, load-b.before[node]); b.before[node] == 0 {
			joined += load
		}
	}
	extra := allowance
	if joined == 0 && vacated == 0 {
		extra = weightAllowance
	}
	// The sector outside the thirds may move too.
	return max(0, int(float64(cmp.Or(joined, gained))*(1+extra))-moved-1)
}

// fetches is one if the node must fetch the data of s to own it, and otherwise zero.
func (b *board) fetches(s slot, node nodeIndex) int {
	if b.held(s, node) {
		return 0
	}
	return 1
}

// tradesFor lists the cheapest trades that loosen the tie, and do not tighten the others by as much.
func (b *balancer) tradesFor(t tie, all []tie, budget int) (trades []trade) {
	if t.sectors == 0 {
		return nil
	}
	crowded := b.sample(func(seg *segment) bool { return b.stuck(t, seg.owners) > 0 })
	open := func(seg *segment) bool {
		return b.lacks(seg.owners, t.zone) && !slices.ContainsFunc(seg.owners[:], func(node nodeIndex) bool { return t.tied[node] })
	}
	changed := func(seg *segment) bool { return seg.owners != seg.was && b.stuck(t, seg.owners) == 0 && !open(seg) }
	others := append(b.sample(open), b.sample(changed)...)
	for _, first := range crowded {
		for _, second := range others {
			for _, taker := range []nodeIndex{b.owner(first), b.segments[second.segment].was[second.third]} {
				if tr := b.price(t, trade{first: first, second: second, taker: taker}, budget); tr.count > 0 && b.helps(all, tr) {
					trades = append(trades, tr)
				}
			}
		}
	}
	// Long trades make few new IDs.
	slices.SortStableFunc(trades, func(x, y trade) int { return cmp.Or(x.rank()-y.rank(), y.count-x.count) })
	return trades[:min(len(trades), tried)]
}

// price fills in a trade's cost and count. The count is below one if it is not
// allowed, or would not loosen the tie.
func (b *balancer) price(t tie, tr trade, budget int) trade {
	giver, between := b.owner(tr.first), b.owner(tr.second)
	if tr.count = 0; tr.taker == nobody || tr.taker == between || giver == between || tr.first.segment == tr.second.segment ||
		!b.allows(tr.first, between) || !b.allows(tr.second, tr.taker) || !b.movable(giver) || !b.movable(between) || !b.movable(tr.taker) {
		return tr
	}
	if b.loosens(t, tr) <= 0 {
		return tr
	}
	tr.count = min(t.sectors, b.length(tr.first), b.length(tr.second))
	tr.cost = b.fetches(tr.first, between) - b.fetches(tr.first, giver) + b.fetches(tr.second, tr.taker) - b.fetches(tr.second, between)
	if tr.cost > 0 {
		tr.count = min(tr.count, budget/tr.cost)
	}
	if tr.uneven = tr.taker != giver; tr.uneven {
		// Nodes that were all filled to the brim would all spill at one later join. A
		// joiner keeps its load, on which the budget rests.
		tr.count = min(tr.count, b.below(1+excess/2)(tr.taker), b.above(1-2*shortfall)(giver), b.before[giver])
	}
	return tr
}

// loosens is by how much each sector traded makes the tie less.
func (b *board) loosens(t tie, tr trade) int {
	x, y := b.segments[tr.first.segment].owners, b.segments[tr.second.segment].owners
	before := b.stuck(t, x) + b.stuck(t, y)
	x[tr.first.third], y[tr.second.third] = b.owner(tr.second), tr.taker
	return before - b.stuck(t, x) - b.stuck(t, y)
}

// helps reports whether the trade makes the ties less, taken together.
func (b *board) helps(ties []tie, tr trade) bool {
	sum := 0
	for _, t := range ties {
		if t.sectors > 0 {
			sum += b.loosens(t, tr)
		}
	}
	return sum > 0
}

// sample lists some slots of wanted segments: first of those that have changed hands
// already, where a trade costs less, and then of others.
func (b *board) sample(wanted func(*segment) bool) (slots []slot) {
	for _, changed := range []bool{true, false} {
		limit := len(slots) + sampled
		for _, s := range b.slots {
			if seg := &b.segments[s.segment]; len(slots) < limit && (seg.owners != seg.was) == changed && wanted(seg) {
				slots = append(slots, s)
			}
		}
	}
	return slots
}
