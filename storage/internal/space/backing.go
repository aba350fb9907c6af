package space

import "time"

// A device keeps a reserve back from ordinary writes. A file also holds a
// reserve of real space, so that it can delete when others fill the file system.
const (
	minReserve = 512 << 10
	maxReserve = 16 << 20
	maxSpare   = 8 << 20

	// smallHost is the size below which a file system is likely to fill up.
	smallHost = 1 << 30
	// hostMemory is how long the file system's free space is taken as known.
	hostMemory = 100 * time.Millisecond
	// trimGroups bounds what one call of Trim hands back.
	trimGroups = 1024
)

// host is what is known of a file system.
type host struct {
	free, total int64
	asked       time.Time
}

// ShareHost reports whether two files lie on one file system, and if so has them
// keep one account of it.
func (a *Allocator) ShareHost(other *Allocator) bool {
	same := a.grows && other.grows && a.file.Host() == other.file.Host()
	if same {
		a.host = other.host
	}
	return same
}

// Owe takes real space, as far as it can, for bytes that will be written later.
// A rollup then has what it needs even if others fill the file system first.
func (a *Allocator) Owe(bytes int64) {
	a.owed = (bytes + GroupBytes - 1) / GroupBytes
	a.prepare()
}

// spareTarget is how many empty groups should have space behind them.
func (a *Allocator) spareTarget() int64 { return a.reserveGroups() + a.owed }

// reserveGroups grows with the contents, so that a new file is small.
func (a *Allocator) reserveGroups() int64 {
	share := a.Bytes() / 16
	if a.host.total < smallHost {
		share = a.Bytes() / 4
	}
	return min(max(share, minReserve), maxSpare) / GroupBytes
}

// hostRoom is the file system's free space, in whole groups.
func (a *Allocator) hostRoom() int64 {
	if time.Since(a.host.asked) > hostMemory {
		a.host.asked = time.Now()
		if free, total, err := a.file.Space(); err == nil {
			a.host.free, a.host.total = free, total
		}
	}
	return max(a.host.free, 0) / GroupBytes * GroupBytes
}

// Refresh forgets what is known of the file system's free space.
func (a *Allocator) Refresh() { a.host.asked = time.Time{} }

// back takes space from the file system for empty groups.
func (a *Allocator) back(first, count int64) error {
	if !a.grows || a.backed.nextClear(first) >= first+count {
		return nil
	}
	if err := a.file.Allocate(first*GroupBytes, count*GroupBytes); err != nil {
		a.Refresh()
		for group := first; group < first+count; group++ {
			a.suspect.set(group, true) // it may have half succeeded
		}
		return err
	}
	for group := first; group < first+count; group++ {
		if !a.backed.has(group) {
			a.backed.set(group, true)
			a.spare++
			a.host.free -= GroupBytes
		}
	}
	return nil
}

// prepare backs the lowest empty groups ahead of need, as far as it can.
func (a *Allocator) prepare() {
	if !a.grows || a.spare >= a.spareTarget() {
		return
	}
	target := a.spareTarget() * 9 / 8
	for at := a.occupied.nextClear(a.lowest); a.spare < target && at < a.limit; {
		if at = a.backed.nextClear(at); at >= a.limit {
			return
		}
		want := min(target-a.spare, (a.hostRoom()/GroupBytes+a.Peers-1)/a.Peers, a.limit-at)
		if want == 0 || a.back(at, a.backed.nextSet(at, at+want)-at) != nil {
			return
		}
	}
}

// Recover finds the spare space again once the map is loaded.
func (a *Allocator) Recover() error {
	if !a.grows {
		return nil
	}
	size, err := a.file.Size()
	if err != nil {
		return err
	}
	a.hostRoom()
	for at := a.occupied.nextClear(0); at*GroupBytes < size; at = a.occupied.nextClear(at + 1) {
		a.suspect.set(at, true)
		if a.spare < a.spareTarget() {
			_ = a.back(at, 1) // on a full file system this succeeds where it was backed
		}
	}
	a.Refresh()
	a.prepare()
	a.freed = size / SlotBytes
	return nil
}

// Trim hands the empty groups beyond the spare ones back to the file system,
// and reports whether it should be called again.
func (a *Allocator) Trim() (more bool, err error) {
	if !a.grows {
		return false, nil
	}
	defer a.Refresh()
	at, end := a.occupied.nextClear(a.lowest), max(a.backed.end(), a.suspect.end())
	for kept := int64(0); kept < a.spareTarget() && at < min(end, a.limit); at = a.occupied.nextClear(at + 1) {
		if a.back(at, 1) == nil {
			kept++
		}
	}
	surplus := func(group int64) bool {
		return !a.occupied.has(group) && (a.backed.has(group) || a.suspect.has(group))
	}
	for budget := trimGroups; at < end; at = a.occupied.nextClear(at + 1) {
		first := at
		for ; budget > 0 && surplus(at); at, budget = at+1, budget-1 {
			if a.backed.has(at) {
				a.spare--
			}
			a.backed.set(at, false)
			a.suspect.set(at, false)
		}
		if at > first {
			if err := a.file.Punch(first*GroupBytes, (at-first)*GroupBytes); err != nil {
				return false, err
			}
		}
		if budget == 0 {
			return true, nil
		}
	}
	size, err := a.file.Size()
	if err != nil || size <= a.backed.end()*GroupBytes {
		return false, err
	}
	return false, a.file.Truncate(a.backed.end() * GroupBytes)
}
