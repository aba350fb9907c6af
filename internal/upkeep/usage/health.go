package usage

import (
	"maps"
	"math"
	"slices"

	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/ring"
)

// Evidence is what the reports show to be wrong.
func (c *Count) Evidence() ringstate.Evidence {
	e := ringstate.Evidence{Lacking: map[ring.NodeID]ringstate.SectorSet{}}
	for _, m := range c.State.Members {
		if !c.Sound(m.ID) {
			e.Out = append(e.Out, m.ID)
		}
	}
	for _, report := range c.Reports {
		for node, sectors := range report.Lacking {
			if c.Sound(node) {
				e.Lacking[node] = e.Lacking[node].Union(sectors)
			}
		}
	}
	for _, form := range c.State.FormerForms() {
		if c.Empty(ringstate.Group{Form: form.ID}) {
			e.Drained = append(e.Drained, form.ID)
		}
	}
	return e
}

// MayBeShort reports whether even a brief count leaves room for Short to be above zero.
func (c *Count) MayBeShort() bool {
	e := c.Evidence()
	return len(e.Lacking) > 0 || slices.ContainsFunc(e.Out, c.State.Full) || len(c.cramped()) > 0
}

// Short is an upper bound on the bytes of data that lack some of their redundancy. It
// counts a whole sector for one missed write, and leaves out what no sound node holds.
func (c *Count) Short() (bytes int64) {
	e, cramped := c.Evidence(), c.cramped()
	affected := slices.AppendSeq(slices.Clone(e.Out), maps.Keys(e.Lacking))
	fractions, all := map[ringstate.Spread]float64{}, int64(0)
	for group, total := range c.OneCopy() {
		data, spread := dataBytes(c.State, group, total.Bytes), c.State.SpreadOf(group)
		if _, known := fractions[spread]; !known && !c.tallied {
			fractions[spread] = min(1, c.copiesOn(affected, spread))
		}
		if all += data; cramped[group] {
			bytes += data
		} else {
			bytes += int64(math.Ceil(float64(data) * fractions[spread]))
		}
	}
	if c.tallied {
		for _, node := range c.sound() {
			bytes += c.Reports[node].Tally.Short
		}
	}
	return min(bytes, all)
}

// cramped has the groups of the buckets whose policy asks for more nodes than there are.
func (c *Count) cramped() map[ringstate.Group]bool {
	groups := map[ringstate.Group]bool{}
	for _, b := range c.State.Buckets {
		if short := c.State.Shortfall(b); short != nil && !short.Implied {
			groups[ringstate.Group{Bucket: b.ID}], groups[ringstate.Group{Form: b.Form}] = true, true
		}
	}
	return groups
}

// Rooms returns a function for how much more data a bucket can take until the first of its
// holders is full, going by the nodes that have answered. It is not safe for concurrent use.
func (c *Count) Rooms() func(*ringstate.Bucket) int64 {
	rooms := map[ringstate.FormID]int64{}
	return func(b *ringstate.Bucket) int64 {
		if _, known := rooms[b.Form]; !known {
			rooms[b.Form] = c.room(c.State.Form(b.Form))
		}
		return rooms[b.Form]
	}
}

func (c *Count) room(form *ringstate.Form) int64 {
	least := math.Inf(1)
	for node, share := range c.State.Pool(form.Spread.Pool).Future().Shares(form.Spread.Placement()) {
		if report := c.Reports[node]; report != nil && report.Trouble == nil && share > 0 {
			least = min(least, float64(ringstate.RoomIn(report.Usage.Used, report.Usage.Free))/share)
		}
	}
	if math.IsInf(least, 1) {
		return 0
	}
	return int64(min(least*float64(max(1, form.Data)), 1<<62))
}
