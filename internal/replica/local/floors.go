package local

import (
	"context"
	"maps"
	"slices"

	"github.com/ringstore/ringstore/internal/model/paxos"
	"github.com/ringstore/ringstore/ring"
	"github.com/ringstore/ringstore/storage"
)

const (
	// pageSize bounds what a scan holds in memory.
	pageSize = 256
	// writesAtOnce is how many small batches bulk work offers to one sync.
	writesAtOnce = 64
)

// Floor is the highest ballot that the sector's purged records may have had.
func (s *Store) Floor(sector ring.Sector) paxos.Ballot {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.floors[sector]
}

// Floors returns the floors of the sectors that have one.
func (s *Store) Floors() map[ring.Sector]paxos.Ballot {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return maps.Clone(s.floors)
}

// RaiseFloors durably raises floors to at least the given ballots.
func (s *Store) RaiseFloors(ctx context.Context, floors map[ring.Sector]paxos.Ballot) error {
	for sectors := range slices.Chunk(slices.Sorted(maps.Keys(floors)), storage.MaxBatchWrites) {
		if err := s.raiseFloors(ctx, sectors, floors); err != nil {
			return err
		}
	}
	return nil
}

func (s *Store) raiseFloors(ctx context.Context, sectors []ring.Sector, floors map[ring.Sector]paxos.Ballot) error {
	unlock, err := s.floorWrites.LockAll(ctx, sectors)
	if err != nil {
		return err
	}
	defer unlock()
	batch := storage.Batch{Reserved: true}
	for _, sector := range sectors {
		if floors[sector] > s.Floor(sector) {
			batch.Put(storage.DefaultClass, newKey(keyFloor).sector(sector), number(uint64(floors[sector])))
		}
	}
	if len(batch.Writes()) == 0 {
		return nil
	}
	if err := s.engine.Apply(&batch); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, sector := range sectors {
		s.floors[sector] = max(s.floors[sector], floors[sector])
	}
	return nil
}
