// Package space keeps account of one device's space.
//
// A device is a row of groups, each of 256 slots under a bitset. Large blocks
// take whole groups; small ones take a run of slots in a shared group, so every
// multiple of the slot size is a size class. Only a partly used group costs
// more than a few bits of memory. Nothing here is safe for concurrent use.
package space

import (
	"encoding/binary"
	"iter"

	"github.com/ringstore/ringstore/storage/internal/codec"
)

// The geometry of every device.
const (
	SlotBytes  = 256
	GroupSlots = 256
	GroupBytes = SlotBytes * GroupSlots

	// HeaderGroups are the groups at the start that are never allocated.
	HeaderGroups = 2
	// MaxSlot bounds a device, at 4 PiB.
	MaxSlot = 1 << 44
	// MaxRunSlots bounds one allocation, at 1 MiB.
	MaxRunSlots = 16 * GroupSlots

	recordGroups = 32
	// RecordSlots is how many slots one stored record describes.
	RecordSlots = recordGroups * GroupSlots
)

// Run is a range of slots.
type Run struct{ Slot, Slots int64 }

// SlotsFor is the number of slots that hold so many bytes.
func SlotsFor(bytes int) int64 { return (int64(bytes) + SlotBytes - 1) / SlotBytes }

// Offset is where the run begins on its device.
func (r Run) Offset() int64 { return r.Slot * SlotBytes }

// groups yields each group that the run touches, with the run's slots in it.
func (r Run) groups() iter.Seq2[int64, bitset] {
	return func(yield func(int64, bitset) bool) {
		for at, end := r.Slot, r.Slot+r.Slots; at < end; {
			group := at / GroupSlots
			stop := min(end, (group+1)*GroupSlots)
			if !yield(group, maskOf(int(at%GroupSlots), int(stop-group*GroupSlots))) {
				return
			}
			at = stop
		}
	}
}

// Map is a set of slots. The zero value is empty.
type Map struct {
	occupied vector           // groups with any slot in use
	partial  map[int64]bitset // those of them that are not full
	slots    int64
	groups   int64

	// changed, if set, hears of each group's change after it is made.
	changed func(group int64, before, after bitset)
}

func (m *Map) get(group int64) bitset {
	if !m.occupied.has(group) {
		return bitset{}
	}
	if used, ok := m.partial[group]; ok {
		return used
	}
	return fullGroup
}

func (m *Map) put(group int64, after bitset) {
	before := m.get(group)
	if before == after {
		return
	}
	m.slots += int64(after.count() - before.count())
	m.occupied.set(group, after != bitset{})
	if before == (bitset{}) {
		m.groups++
	}
	switch after {
	case bitset{}:
		m.groups--
		delete(m.partial, group)
	case fullGroup:
		delete(m.partial, group)
	default:
		if m.partial == nil {
			m.partial = map[int64]bitset{}
		}
		m.partial[group] = after
	}
	if m.changed != nil {
		m.changed(group, before, after)
	}
}

// Set adds a run, and reports whether all of it was absent.
func (m *Map) Set(run Run) bool {
	clean := true
	for group, mask := range run.groups() {
		used := m.get(group)
		for i := range used {
			clean = clean && used[i]&mask[i] == 0
			used[i] |= mask[i]
		}
		m.put(group, used)
	}
	return clean
}

// Clear removes a run, and reports whether all of it was present.
func (m *Map) Clear(run Run) bool {
	clean := true
	for group, mask := range run.groups() {
		used := m.get(group)
		for i := range used {
			clean = clean && used[i]&mask[i] == mask[i]
			used[i] &^= mask[i]
		}
		m.put(group, used)
	}
	return clean
}

// Bytes is the size of the slots in the set.
func (m *Map) Bytes() int64 { return m.slots * SlotBytes }

// Clone copies the set.
func (m *Map) Clone() *Map {
	clone := &Map{}
	for group := range m.occupied.end() {
		clone.put(group, m.get(group))
	}
	return clone
}

// Without is the size of the slots that are in m but not in other.
func (m *Map) Without(other *Map) (bytes int64) {
	for group := range m.occupied.end() {
		mine, theirs := m.get(group), other.get(group)
		for i := range mine {
			mine[i] &^= theirs[i]
		}
		bytes += int64(mine.count()) * SlotBytes
	}
	return bytes
}

// Record encodes the index-th stretch of RecordSlots slots: a mask of its full
// groups, a mask of its partly used ones, and their bitsets. It is nil if the
// stretch is empty.
func (m *Map) Record(index int64) []byte {
	var full, partial uint32
	record := make([]byte, 8)
	for i := range int64(recordGroups) {
		switch used := m.get(index*recordGroups + i); used {
		case bitset{}:
		case fullGroup:
			full |= 1 << i
		default:
			partial |= 1 << i
			for _, word := range used {
				record = binary.LittleEndian.AppendUint64(record, word)
			}
		}
	}
	if full|partial == 0 {
		return nil
	}
	binary.LittleEndian.PutUint32(record, full)
	binary.LittleEndian.PutUint32(record[4:], partial)
	return record
}

// LoadRecord adds the slots of a record that Record made.
func (m *Map) LoadRecord(index int64, record []byte) error {
	if len(record) < 8 || index < 0 || index >= MaxSlot/RecordSlots {
		return codec.ErrMalformed
	}
	full, partial := binary.LittleEndian.Uint32(record), binary.LittleEndian.Uint32(record[4:])
	record = record[8:]
	for i := range int64(recordGroups) {
		group := index*recordGroups + i
		used := m.get(group)
		if full>>i&1 == 1 {
			used = fullGroup
		} else if partial>>i&1 == 1 {
			if len(record) < GroupSlots/8 {
				return codec.ErrMalformed
			}
			for word := range used {
				used[word] |= binary.LittleEndian.Uint64(record)
				record = record[8:]
			}
		}
		m.put(group, used)
	}
	if len(record) > 0 || full&partial != 0 {
		return codec.ErrMalformed
	}
	return nil
}
