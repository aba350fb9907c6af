package ringstate

import (
	"cmp"
	"slices"
)

// A *plan* is a run of versions in which nothing changes about who holds the data that
// there is, or is to hold it. New buckets, keys and settings leave it as it is.

// Planned is the first version of the present plan, as far as this node has seen. One that
// was given a version whole, and not as a difference, takes the plan to begin there.
func (s *State) Planned() uint64 { return cmp.Or(s.planned, s.Version) }

// SamePlan reports whether what was gathered under an earlier version holds under this one.
func (s *State) SamePlan(earlier *State) bool { return s.Planned() <= earlier.Version }

// replans reports whether the difference between two versions ends a plan.
func (d *Delta) replans(before, after *State) bool {
	placed := func(a, b *Member) bool {
		return a.ID == b.ID && a.Stage == b.Stage && a.Store == b.Store && a.NextStore == b.NextStore && a.Lost == b.Lost
	}
	moved := func(b *Bucket) bool {
		old := before.Bucket(b.ID)
		return old != nil && (old.route() != b.route() || old.Form != b.Form || old.ColdForm != b.ColdForm)
	}
	return before.Phase != after.Phase || before.Settled != after.Settled || len(d.Pools.Put)+len(d.Pools.Dropped) > 0 ||
		!slices.EqualFunc(before.Members, after.Members, placed) || slices.ContainsFunc(d.Buckets.Put, moved) ||
		!sameRoutes(before.routes(), after.routes())
}

// sameRoutes compares lists of distinct routes in any order.
func sameRoutes(a, b []route) bool {
	return len(a) == len(b) && !slices.ContainsFunc(a, func(r route) bool { return !slices.Contains(b, r) })
}
