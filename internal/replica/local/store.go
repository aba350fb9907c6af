// Package local lays a node's share of the ring out in a storage engine, and
// changes it in atomic batches. It knows nothing of other nodes.
//
// A piece of a chunk is stored exactly as long as it has a reference, and a
// record's indexes always agree with it. docs/protocols.md lists the keys.
package local

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/model/paxos"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/replica/watchdog"
	"github.com/ringstore/ringstore/ring"
	"github.com/ringstore/ringstore/storage"
)

// Setting names a value that the store has one of.
type Setting string

// The settings.
const (
	// settingLevel is the level of the stored ring version.
	settingLevel       Setting = "format"
	settingIncarnation Setting = "incarnation"
	// RingState is the latest ring version, and RingVote the vote on the next.
	RingState Setting = "ring"
	RingVote  Setting = "vote"
	// Tidied is the latest handover whose leftovers have been dropped.
	Tidied Setting = "tidied"
	// Scrubbed is when the last scrub ended, in Unix nanoseconds.
	Scrubbed Setting = "scrubbed"
	// Progress is how far this store and some others have come.
	Progress Setting = "progress"
	// Renewed is when the store replaced a damaged one, in Unix nanoseconds.
	Renewed Setting = "renewed"
	// settingCeiling is at least as high as every pledge that another node has heard of.
	settingCeiling Setting = "ceiling"
	// settingProbe is written only to see whether that works.
	settingProbe Setting = "probe"
)

// Store is a node's share.
type Store struct {
	// Owing, if set before any use, is told of each debt that is written. It must not wait.
	Owing func(Feed)

	engine      *watchdog.Engine
	rt          sched.Runtime
	incarnation uint64
	fresh       bool
	// compacts says that the ring's level lets records be compact. created
	// counts the compact ones that have been made, from any number on.
	compacts atomic.Bool
	created  atomic.Uint64

	floorWrites *sched.Locks[ring.Sector]
	pledges     pledges
	mu          sync.RWMutex
	floors      map[ring.Sector]paxos.Ballot
	shelves     map[storage.Class]*Shelf
}

// Open reads the store in the engine. An empty engine gets a new incarnation.
func Open(rt sched.Runtime, engine storage.Engine) (*Store, error) {
	s := &Store{
		engine: watchdog.Watch(rt, engine, mendable), rt: rt, floorWrites: sched.NewLocks[ring.Sector](rt),
		floors: map[ring.Sector]paxos.Ballot{}, shelves: map[storage.Class]*Shelf{},
	}
	if err := cmp.Or(s.identify(), s.loadCeiling()); err != nil {
		return nil, err
	}
	classes, err := engine.Classes()
	if err != nil {
		return nil, err
	}
	for _, class := range classes {
		s.Shelf(class)
	}
	err = s.Shelf(storage.DefaultClass).scanValues([]byte{keyFloor}, nil, func(key, value []byte) (bool, error) {
		s.floors[sectorIn(key)] = paxos.Ballot(binary.BigEndian.Uint64(value))
		return true, nil
	})
	return s, err
}

func (s *Store) identify() (err error) {
	found, err := s.Number(settingLevel)
	s.compacts.Store(found >= compactLevel)
	s.created.Store(s.rt.Random())
	switch {
	case err != nil:
		return err
	case found > uint64(ringstate.HighestLevel):
		return fmt.Errorf("the store belongs to a ring at level %d, and this program supports only level %d: upgrade ringstore", found, ringstate.HighestLevel)
	case found != 0:
		s.incarnation, err = s.Number(settingIncarnation)
		return err
	}
	s.incarnation, s.fresh = s.rt.Random()|1, true
	var batch storage.Batch
	batch.Put(storage.DefaultClass, settingKey(settingLevel), number(uint64(ringstate.FirstLevel)))
	batch.Put(storage.DefaultClass, settingKey(settingIncarnation), number(s.incarnation))
	return s.engine.Apply(&batch)
}

// Disk is the engine under the store, with what is known of its health.
func (s *Store) Disk() *watchdog.Engine { return s.engine }

// Probe brings the disk's health up to date, by a write if none has been made of late.
func (s *Store) Probe(ctx context.Context) { s.engine.Probe(ctx, settingKey(settingProbe)) }

// Fresh reports whether the store was empty when it was opened.
func (s *Store) Fresh() bool { return s.fresh }

// CheckRoom refuses clients' new data a little before the store is full.
func (s *Store) CheckRoom() error {
	if usage := s.engine.Usage(); ringstate.OutOfRoom(usage.Used, usage.Free) {
		return storage.ErrNoSpace
	}
	return nil
}

// Incarnation tells this store from any other that the node has had.
func (s *Store) Incarnation() uint64 { return s.incarnation }

// Setting reads a setting, which is nil if it was never set.
func (s *Store) Setting(name Setting) ([]byte, error) {
	return s.Shelf(storage.DefaultClass).find(settingKey(name))
}

// SetSetting writes a setting, even on a full store.
func (s *Store) SetSetting(name Setting, value []byte) error {
	batch := storage.Batch{Reserved: true}
	batch.Put(storage.DefaultClass, settingKey(name), value)
	return s.engine.Apply(&batch)
}

// SetRingState writes an encoded ring version and its level at once. From then on a
// program that does not support the level refuses the store.
func (s *Store) SetRingState(encoded []byte, level ringstate.Level) error {
	batch := storage.Batch{Reserved: true}
	batch.Put(storage.DefaultClass, settingKey(RingState), encoded)
	batch.Put(storage.DefaultClass, settingKey(settingLevel), number(uint64(level)))
	err := s.engine.Apply(&batch)
	if err == nil && level >= compactLevel {
		s.compacts.Store(true)
	}
	return err
}

// Number reads a numeric setting, which is zero if it was never set.
func (s *Store) Number(name Setting) (uint64, error) {
	value, err := s.Setting(name)
	if len(value) != 8 {
		return 0, err
	}
	return binary.BigEndian.Uint64(value), nil
}

// SetNumber writes a numeric setting.
func (s *Store) SetNumber(name Setting, n uint64) error { return s.SetSetting(name, number(n)) }

// Shelf is the part of the store for one class of data.
type Shelf struct {
	store       *Store
	class       storage.Class
	content     *storage.ContentStore
	recordLocks *sched.Locks[Key]
	chunkLocks  *sched.Locks[storage.Hash]
	digests     digestTable
	recordSums  recordSums
	// scattered caches the answer of mayScatter.
	scattered atomic.Int32
}

// Shelf returns the shelf of a class.
func (s *Store) Shelf(class storage.Class) *Shelf {
	s.mu.RLock()
	shelf := s.shelves[class]
	s.mu.RUnlock()
	if shelf != nil {
		return shelf
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.shelves[class] == nil {
		s.shelves[class] = &Shelf{
			store: s, class: class, content: storage.NewContentStore(s.engine, class),
			recordLocks: sched.NewLocks[Key](s.rt), chunkLocks: sched.NewLocks[storage.Hash](s.rt),
			recordSums: recordSums{writing: map[Key]header{}},
		}
	}
	return s.shelves[class]
}

// Shelves lists, by class, the shelves that may hold something.
func (s *Store) Shelves() []*Shelf {
	s.mu.RLock()
	defer s.mu.RUnlock()
	shelves := make([]*Shelf, 0, len(s.shelves))
	for _, class := range slices.Sorted(maps.Keys(s.shelves)) {
		shelves = append(shelves, s.shelves[class])
	}
	return shelves
}

// Class is the shelf's class.
func (sh *Shelf) Class() storage.Class { return sh.class }

// Erase destroys the key of an emptied class, on an engine that has one.
func (s *Store) Erase(class storage.Class) error {
	if eraser, ok := s.engine.Engine.(interface{ EraseClass(storage.Class) error }); ok {
		if err := eraser.EraseClass(class); err != nil {
			return err
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.shelves, class)
	return nil
}

// find is Get with nil for a missing key.
func (sh *Shelf) find(key []byte) ([]byte, error) {
	value, err := sh.store.engine.Get(sh.class, key)
	if errors.Is(err, storage.ErrNotFound) {
		return nil, nil
	}
	if err == nil && value == nil {
		value = []byte{}
	}
	return value, err
}

// scan visits the keys with the prefix from start on, until visit returns false.
func (sh *Shelf) scan(prefix, start []byte, visit func(storage.Cursor) (bool, error)) error {
	if start == nil {
		start = prefix
	}
	return walk(sh.store.engine.Cursor(sh.class, prefix), start, visit)
}

// walk is scan with a given cursor, which it closes.
func walk(cursor storage.Cursor, start []byte, visit func(storage.Cursor) (bool, error)) error {
	defer cursor.Close()
	for ok := cursor.Seek(start); ok; ok = cursor.Next() {
		if more, err := visit(cursor); !more || err != nil {
			return err
		}
	}
	return cursor.Err()
}

// scanValues is scan for those who need each value. The slices are valid only
// during the visit.
func (sh *Shelf) scanValues(prefix, start []byte, visit func(key, value []byte) (bool, error)) error {
	return sh.scan(prefix, start, func(cursor storage.Cursor) (bool, error) {
		value, err := cursor.Value()
		if err != nil {
			return false, err
		}
		return visit(cursor.Key(), value)
	})
}

// Position is where a paged scan goes on. Nil is its start, and also its end.
type Position []byte

// page reads up to limit entries with the prefix.
func page[T any](sh *Shelf, prefix []byte, from Position, limit int, parse func(key, value []byte) (T, error)) (items []T, next Position, err error) {
	err = sh.scanValues(prefix, from, func(key, value []byte) (bool, error) {
		if len(items) == limit {
			next = slices.Clone(key)
			return false, nil
		}
		item, err := parse(key, value)
		items = append(items, item)
		return true, err
	})
	return items, next, err
}

// Pages calls visit with each page that fetch returns. No cursor is open during
// the visit, which may therefore take its time and change the store.
func Pages[T any](fetch func(from Position) ([]T, Position, error), visit func([]T) error) error {
	var from Position
	for {
		items, next, err := fetch(from)
		if err == nil && len(items) > 0 {
			err = visit(items)
		}
		if err != nil || next == nil {
			return err
		}
		from = next
	}
}
