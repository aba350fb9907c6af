package space

import (
	"maps"
	"slices"
)

// minWaste is the least waste, in groups, that is worth moving data for.
const minWaste = 4

// worthwhile reports whether waste, in groups, exceeds a share of the contents.
func (a *Allocator) worthwhile(waste, share int64) bool {
	return a.grows && waste >= max(a.groups/share, minWaste)
}

// Churned reports whether more than one part in share has been freed since it
// last said so. Until then, compaction would find what it found before.
func (a *Allocator) Churned(share int64) bool {
	if !a.worthwhile(a.freed/GroupSlots, share) {
		return false
	}
	a.freed = 0
	return true
}

// VacateSparse marks the groups that are at most three quarters full for
// emptying, if they waste more than one part in share.
func (a *Allocator) VacateSparse(share int64) bool {
	var sparse []int64
	var waste int64
	for group, used := range a.partial {
		if free := GroupSlots - used.count(); free >= GroupSlots/4 {
			sparse = append(sparse, group)
			waste += int64(free)
		}
	}
	if !a.worthwhile(waste/GroupSlots, share) {
		return false
	}
	for _, group := range sparse {
		a.vacating.set(group, true)
	}
	a.relist()
	return true
}

// VacateTail marks the groups at the end of the file that would fit into the
// empty ones before them, if those are more than one part in share.
func (a *Allocator) VacateTail(share int64) bool {
	end, keep := a.occupied.end(), a.groups+a.spareTarget()/2
	if !a.worthwhile(end-a.groups-a.spareTarget(), share) {
		return false
	}
	for group := keep; group < end; group++ {
		a.vacating.set(group, a.occupied.has(group))
	}
	a.relist()
	return true
}

// Vacating reports whether a run touches a marked group.
func (a *Allocator) Vacating(run Run) bool {
	end := (run.Slot+run.Slots-1)/GroupSlots + 1
	return a.vacating.nextSet(run.Slot/GroupSlots, end) < end
}

// EndVacating removes the marks.
func (a *Allocator) EndVacating() {
	if a.vacating != nil {
		a.vacating = nil
		a.relist()
	}
}

// relist brings the size classes in line with the marks.
func (a *Allocator) relist() {
	for _, group := range slices.Sorted(maps.Keys(a.partial)) {
		a.track(group, a.partial[group], a.partial[group])
	}
}
