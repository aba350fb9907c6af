package space

import (
	"errors"
	"math"

	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/internal/disk"
)

const (
	// A block of more than splitSlots is cut to fill a hole of holeSlots or
	// more, rather than leave that much of a group unused.
	splitSlots = 32
	holeSlots  = 16

	// A group without a hole of usefulSlots does not count as room.
	usefulSlots = 4
)

// Allocator hands out a device's slots. Its Map holds every slot that is in
// use in memory, which is more than the stored map says.
type Allocator struct {
	Map

	file  disk.File // nil if the device is lost
	grows bool      // a regular file, whose space comes from a file system
	limit int64     // in groups

	// classes lists the partly used groups by their longest hole.
	classes   [GroupSlots][]int64
	listed    map[int64]listing
	holeSlots int64 // free slots in groups with a useful hole
	current   int64 // the group last cut from: neighbours are written together
	lowest    int64 // no group below this is empty

	backed  vector // groups that the file system has given space for
	spare   int64  // how many of those are empty
	suspect vector // empty groups that an earlier process may have left backed

	vacating vector // groups that compaction is emptying
	freed    int64  // slots freed since compaction last looked

	host *host
	// Peers is how many of the pool's files draw on the same file system, this
	// one included. Each counts on its share of the free space.
	Peers int64
	owed  int64 // groups promised to writes that are not yet in the trees
}

type listing struct{ class, index int32 }

// NewAllocator manages a file of at most limit bytes; 0 is no limit.
func NewAllocator(file disk.File, limit int64) *Allocator {
	a := &Allocator{file: file, grows: file != nil && !file.Fixed(), limit: limit / GroupBytes, listed: map[int64]listing{}}
	if limit == 0 {
		a.limit = MaxSlot / GroupSlots
	}
	a.host, a.Peers, a.changed = &host{}, 1, a.track
	a.Set(Run{0, HeaderGroups * GroupSlots})
	return a
}

// track keeps the indexes in step with the map.
func (a *Allocator) track(group int64, before, after bitset) {
	a.freed += int64(max(before.count()-after.count(), 0))
	if place, ok := a.listed[group]; ok {
		list := a.classes[place.class]
		last := list[len(list)-1]
		list[place.index] = last
		a.listed[last] = place
		a.classes[place.class] = list[:len(list)-1]
		delete(a.listed, group)
	}
	if _, hole := before.freeRun(usefulSlots); hole >= usefulSlots && before != (bitset{}) {
		a.holeSlots -= int64(GroupSlots - before.count())
	}
	switch {
	case after == bitset{}:
		a.spare++
		a.vacating.set(group, false)
		a.lowest = min(a.lowest, group)
		return
	case before == bitset{} && a.backed.has(group):
		a.spare--
	}
	a.backed.set(group, true)
	_, hole := after.freeRun(GroupSlots)
	if hole >= usefulSlots {
		a.holeSlots += int64(GroupSlots - after.count())
	}
	if hole > 0 && !a.vacating.has(group) {
		a.listed[group] = listing{int32(hole), int32(len(a.classes[hole]))}
		a.classes[hole] = append(a.classes[hole], group)
	}
}

// Take allocates up to want slots in a row. It gives fewer when the free space
// is in pieces, so it fails only when there is none. It prefers low addresses,
// unless unbroken asks for the first place where everything fits.
func (a *Allocator) Take(want int64, unbroken bool) (Run, error) {
	run, err := a.find(min(want, MaxRunSlots), unbroken)
	if errors.Is(err, storage.ErrNoSpace) && a.vacating != nil {
		a.EndVacating()
		run, err = a.find(min(want, MaxRunSlots), unbroken)
	}
	if err != nil {
		return Run{}, err
	}
	a.Set(run)
	if run.Slot%GroupSlots == 0 {
		a.prepare()
	}
	return run, nil
}

func (a *Allocator) find(want int64, unbroken bool) (Run, error) {
	if want < GroupSlots {
		if run := a.hole(a.current, want); run.Slots == want && !a.vacating.has(a.current) {
			return run, nil
		}
		for _, list := range a.classes[want:] {
			if len(list) > 0 {
				return a.hole(list[len(list)-1], want), nil
			}
		}
		if run := a.longestHole(want); want > splitSlots && run.Slots >= holeSlots && !unbroken {
			return run, nil
		}
	}
	group, count, err := a.emptyGroups(max(want/GroupSlots, 1), unbroken)
	if err == nil {
		if want < GroupSlots {
			a.current = group
		}
		return Run{group * GroupSlots, min(want, count*GroupSlots)}, nil
	}
	if run := a.longestHole(want); run.Slots > 0 && errors.Is(err, storage.ErrNoSpace) {
		return run, nil
	}
	return Run{}, err
}

// hole finds up to want free slots in a partly used group.
func (a *Allocator) hole(group, want int64) Run {
	used, ok := a.partial[group]
	if !ok {
		return Run{}
	}
	start, length := used.freeRun(int(want))
	a.current = group
	return Run{group*GroupSlots + int64(start), min(int64(length), want)}
}

func (a *Allocator) longestHole(want int64) Run {
	for class := GroupSlots - 1; class > 0; class-- {
		if list := a.classes[class]; len(list) > 0 {
			return a.hole(list[len(list)-1], want)
		}
	}
	return Run{}
}

// emptyGroups finds up to want empty groups in a row, with space behind them.
func (a *Allocator) emptyGroups(want int64, unbroken bool) (first, count int64, err error) {
	a.lowest = a.occupied.nextClear(a.lowest)
	first = a.lowest
	for at := first; unbroken && at+want <= a.limit; {
		end := a.occupied.nextSet(at, at+want)
		if end == at+want {
			first = at
			break
		}
		at = a.occupied.nextClear(end)
	}
	count = a.occupied.nextSet(first, min(first+want, a.limit)) - first
	if count <= 0 {
		return 0, 0, storage.ErrNoSpace
	}
	if err = a.back(first, count); !errors.Is(err, storage.ErrNoSpace) {
		return first, count, err
	}
	// The file system is full, so only space prepared earlier will do.
	for at, end := a.lowest, min(a.backed.end(), a.limit); at < end; at = a.occupied.nextClear(at + 1) {
		if a.backed.has(at) {
			return at, a.occupied.nextSet(at, min(at+want, a.backed.nextClear(at))) - at, nil
		}
	}
	return a.lowest, 1, a.back(a.lowest, 1)
}

// Tier says how deep into the reserve a write may reach.
type Tier int

// The tiers, from the first that is refused to the last.
const (
	Ordinary Tier = iota // leaves the whole reserve
	Reserved             // leaves a quarter, for deletes
	Deleting             // leaves an eighth, for rollups to work in
	Upkeep               // leaves nothing
)

// minWorkspace is enough to rewrite one path through a tree of long keys.
const minWorkspace = 256 << 10

func (t Tier) floor(reserve int64) int64 {
	return [...]int64{reserve, max(reserve/4, minWorkspace*5/4), max(reserve/8, minWorkspace), 0}[t]
}

// Room is how many bytes a tier may still take. It is negative by as much as
// the tier's floor is breached.
func (a *Allocator) Room(tier Tier) int64 {
	if a.file == nil {
		return 0
	}
	holes, room := a.holeSlots*SlotBytes, int64(math.MaxInt64)
	if a.limit < MaxSlot/GroupSlots {
		reserve := min(max(a.limit*GroupBytes/4, minReserve), maxReserve)
		room = (a.limit-a.groups)*GroupBytes + holes - tier.floor(reserve)
	}
	if a.grows {
		room = min(room, a.hostRoom()/a.Peers+a.spare*GroupBytes+holes-tier.floor(a.reserveGroups()*GroupBytes))
	}
	return room
}
