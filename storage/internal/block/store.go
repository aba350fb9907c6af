// Package block stores byte strings of any length on a set of devices.
//
// A block is written once, to free space, and is found by its Ref, which also
// carries its checksums. No byte is returned unchecked. A damaged copy of a
// mirrored block is rewritten from the good one, which is the only write that
// ever lands on space in use. The caller must keep a block allocated while
// anyone may read it.
package block

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/internal/keyring"
	"github.com/ringstore/ringstore/storage/internal/space"
)

// Class is a storage.Class, or System.
type Class = uint32

// System is the class of the pool's own structures, which hold no keys.
const System Class = 1 << 16

// Store is safe for concurrent use. Reads take no lock.
type Store struct {
	Mirror bool
	Keys   *keyring.Ring // nil unless the pool is encrypted
	// Serial syncs one device after another, so that a simulation repeats.
	Serial bool
	// PartBuffer, if set, gives ReadPart its memory.
	PartBuffer func(size int) []byte

	mu      sync.Mutex
	devices atomic.Pointer[[]*Device]
	repairs atomic.Int64
}

// Devices lists the members. The caller must not change the list.
func (s *Store) Devices() []*Device {
	if list := s.devices.Load(); list != nil {
		return *list
	}
	return nil
}

// Device finds a member.
func (s *Store) Device(id uint32) (*Device, error) {
	for _, d := range s.Devices() {
		if d.ID == id {
			return d, nil
		}
	}
	return nil, fmt.Errorf("%w: a pointer names device number %d, which the pool lacks", storage.ErrCorrupt, id)
}

// Add makes a device a member. It takes no data until SetDraining lets it.
func (s *Store) Add(d *Device) {
	s.mu.Lock()
	defer s.mu.Unlock()
	d.draining = true
	list := append(slices.Clone(s.Devices()), d)
	s.devices.Store(&list)
}

// Remove forgets a member.
func (s *Store) Remove(d *Device) {
	s.mu.Lock()
	defer s.mu.Unlock()
	list := slices.DeleteFunc(slices.Clone(s.Devices()), func(other *Device) bool { return other == d })
	s.devices.Store(&list)
}

// SetDraining says whether new data must avoid a device.
func (s *Store) SetDraining(d *Device, draining bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	d.draining = draining
	for _, d := range s.Devices() {
		d.space.Peers = 1
		for _, other := range s.Devices() {
			if other != d && d.space.ShareHost(other.space) && !other.draining {
				d.space.Peers++
			}
		}
	}
}

// Space runs use while nothing else touches the device's allocator.
func (s *Store) Space(d *Device, use func(*space.Allocator)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	use(d.space)
}

// Repairs counts the copies that have been rewritten from their mirrors.
func (s *Store) Repairs() int64 { return s.repairs.Load() }

// Confine gives each device the classes that go with its ID.
func (s *Store) Confine(classes map[uint32][]storage.Class) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, d := range s.Devices() {
		d.classes.Store(new(classes[d.ID]))
	}
}

// Confined reports whether a class may not lie on every device.
func (s *Store) Confined(class Class) bool {
	return slices.ContainsFunc(s.Devices(), func(d *Device) bool { return d.names(class) })
}

func (d *Device) names(class Class) bool {
	return class != System && slices.Contains(*d.classes.Load(), storage.Class(class))
}

// homes lists the devices that may take a class's data.
func (s *Store) homes(class Class, list []*Device) []*Device {
	confined := s.Confined(class)
	for _, d := range s.Devices() {
		if d.File != nil && !d.draining && (!confined || d.names(class)) {
			list = append(list, d)
		}
	}
	return list
}

// copies is how many copies go to so many homes. A mirrored pool that has lost
// a device goes on with one.
func (s *Store) copies(homes int) int {
	if s.Mirror && homes > 1 {
		return 2
	}
	return 1
}

// Misplaced reports whether an extent lies where its class may not be written,
// or in a group that compaction is emptying.
func (s *Store) Misplaced(class Class, extent Extent) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, d := range s.homes(class, make([]*Device, 0, 8)) {
		if d.ID == extent.Device {
			return d.space.Vacating(extent.Run)
		}
	}
	return true
}

// Copies is how many copies a class's blocks get now.
func (s *Store) Copies(class Class) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.copies(len(s.homes(class, make([]*Device, 0, 8))))
}

// Room is how many bytes of a class a tier may still write.
func (s *Store) Room(class Class, tier space.Tier) int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	var sum, largest int64
	homes := s.homes(class, make([]*Device, 0, 8))
	for _, d := range homes {
		room := max(d.space.Room(tier), 0)
		sum, largest = sum+room, max(largest, room)
	}
	if s.copies(len(homes)) == 2 {
		return min(sum/2, sum-largest)
	}
	return sum
}

// Owe has a class's devices prepare space for bytes that will be written later.
func (s *Store) Owe(class Class, bytes int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	homes := s.homes(class, make([]*Device, 0, 8))
	for _, d := range homes {
		d.space.Owe(bytes * int64(s.copies(len(homes))) / int64(len(homes)))
	}
}

// Used is the allocated space of all devices.
func (s *Store) Used() (bytes int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, d := range s.Devices() {
		bytes += d.space.Bytes()
	}
	return bytes
}

// Allocate takes up to want slots for each copy, equally many for all.
func (s *Store) Allocate(class Class, want int64, unbroken bool) ([]Extent, error) {
	return s.allocate(class, want, unbroken, false)
}

func (s *Store) allocate(class Class, want int64, unbroken, twice bool) ([]Extent, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	homes := s.homes(class, make([]*Device, 0, 8))
	copies := s.copies(len(homes))
	rank(homes, copies)
	if twice && copies == 1 {
		homes, copies = append(homes, homes...), 2
	}
	extents, err := make([]Extent, 0, copies), storage.ErrNoSpace
	for _, d := range homes {
		run, failure := d.space.Take(want, unbroken)
		if failure != nil {
			err = d.Named(failure)
			continue
		}
		if len(extents) == 1 && run.Slots < want {
			first := &extents[0]
			s.free(Extent{first.Device, space.Run{Slot: first.Slot + run.Slots, Slots: want - run.Slots}})
			first.Slots = run.Slots
		}
		if extents, want = append(extents, Extent{d.ID, run}), run.Slots; len(extents) == copies {
			return extents, nil
		}
	}
	for _, extent := range extents {
		s.free(extent)
	}
	return nil, err
}

// rank orders devices so that they fill at the same pace. A mirror's first copy
// goes where most is free, or a large device would be left without a partner.
func rank(homes []*Device, copies int) {
	if len(homes) < 2 {
		return
	}
	room := func(d *Device) int64 { return d.space.Room(space.Ordinary) }
	emptiness := func(d *Device) float64 { return float64(room(d)) / float64(d.space.Bytes()) }
	if copies == 2 {
		slices.SortStableFunc(homes, func(a, b *Device) int { return cmp.Compare(room(b), room(a)) })
		homes = homes[1:]
	}
	slices.SortStableFunc(homes, func(a, b *Device) int { return cmp.Compare(emptiness(b), emptiness(a)) })
}

// Claim marks extents that a recovered structure uses.
func (s *Store) Claim(extents []Extent) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, extent := range extents {
		d, err := s.Device(extent.Device)
		if err != nil {
			return err
		}
		d.space.Set(extent.Run)
	}
	return nil
}

// Free lets extents be used again.
func (s *Store) Free(extents []Extent) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, extent := range extents {
		s.free(extent)
	}
}

func (s *Store) free(extent Extent) {
	if d, err := s.Device(extent.Device); err == nil {
		d.space.Clear(extent.Run)
	}
}

// Discard frees blocks that Write made and nothing durable points at.
func (s *Store) Discard(refs ...Ref) {
	if extents, err := Extents(refs...); err == nil {
		s.Free(extents)
	}
}

// Sync makes all writes so far durable.
func (s *Store) Sync() error {
	dirty := slices.DeleteFunc(slices.Clone(s.Devices()), func(d *Device) bool { return !d.dirty() })
	errs := make([]error, len(dirty))
	var others sync.WaitGroup
	for i, d := range dirty {
		if s.Serial || i == len(dirty)-1 {
			errs[i] = d.Sync()
		} else {
			others.Go(func() { errs[i] = d.Sync() })
		}
	}
	others.Wait()
	return errors.Join(errs...)
}

// Draining reports whether new data avoids a device.
func (s *Store) Draining(d *Device) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return d.draining
}
