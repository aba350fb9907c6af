package local

import (
	"maps"
	"slices"
	"sync"

	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/ring"
	"github.com/ringstore/ringstore/storage"
)

// Notebook keeps the sectors in which other nodes have missed writes. It has at
// most one note for each node and sector.
type Notebook struct {
	store *Store
	mu    sync.Mutex
	notes map[ring.NodeID]map[ring.Sector]note
}

type note struct {
	saved bool
	// renewed says that the note was made again after it was last read.
	renewed bool
}

// OpenNotebook loads the store's notes.
func OpenNotebook(store *Store) (*Notebook, error) {
	n := &Notebook{store: store, notes: map[ring.NodeID]map[ring.Sector]note{}}
	err := store.Shelf(storage.DefaultClass).scan([]byte{keyMissed}, nil, func(cursor storage.Cursor) (bool, error) {
		key := cursor.Key()
		n.of(ring.NodeID(key[sectorPrefixBytes:]))[sectorIn(key)] = note{saved: true}
		return true, nil
	})
	return n, err
}

func (n *Notebook) of(node ring.NodeID) map[ring.Sector]note {
	if n.notes[node] == nil {
		n.notes[node] = map[ring.Sector]note{}
	}
	return n.notes[node]
}

// Note notes a missed write, in memory until the next Save.
func (n *Notebook) Note(node ring.NodeID, sector ring.Sector) {
	n.mu.Lock()
	defer n.mu.Unlock()
	notes := n.of(node)
	notes[sector] = note{saved: notes[sector].saved, renewed: true}
}

// Counts is the number of notes for each node that has any.
func (n *Notebook) Counts() map[ring.NodeID]int {
	n.mu.Lock()
	defer n.mu.Unlock()
	counts := map[ring.NodeID]int{}
	for node, notes := range n.notes {
		if len(notes) > 0 {
			counts[node] = len(notes)
		}
	}
	return counts
}

// Sectors has the noted sectors of each node that has any.
func (n *Notebook) Sectors() map[ring.NodeID]ringstate.SectorSet {
	n.mu.Lock()
	defer n.mu.Unlock()
	sets := map[ring.NodeID]ringstate.SectorSet{}
	for node, notes := range n.notes {
		for sector := range notes {
			sets[node] = sets[node].With(sector)
		}
	}
	return sets
}

// Read lists a node's sectors, in order, and reports whether any have been saved.
func (n *Notebook) Read(node ring.NodeID) (sectors []ring.Sector, saved bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	notes := n.of(node)
	for sector, old := range notes {
		notes[sector], saved = note{saved: old.saved}, saved || old.saved
	}
	return slices.Sorted(maps.Keys(notes)), saved
}

// Save makes a node's notes durable.
func (n *Notebook) Save(node ring.NodeID) error {
	var unsaved []ring.Sector
	n.mu.Lock()
	notes := n.of(node)
	for sector, old := range notes {
		if !old.saved {
			notes[sector] = note{saved: true, renewed: old.renewed}
			unsaved = append(unsaved, sector)
		}
	}
	n.mu.Unlock()
	slices.Sort(unsaved)
	return n.write(node, unsaved, false)
}

// Strike drops notes that were read, unless they have been made again since.
func (n *Notebook) Strike(node ring.NodeID, sectors []ring.Sector) error {
	var saved []ring.Sector
	n.mu.Lock()
	notes := n.of(node)
	for _, sector := range sectors {
		if old := notes[sector]; !old.renewed {
			if delete(notes, sector); old.saved {
				saved = append(saved, sector)
			}
		}
	}
	n.mu.Unlock()
	return n.write(node, saved, true)
}

func (n *Notebook) write(node ring.NodeID, sectors []ring.Sector, strike bool) error {
	for some := range slices.Chunk(sectors, storage.MaxBatchWrites) {
		batch := storage.Batch{Reserved: strike}
		for _, sector := range some {
			if key := append(newKey(keyMissed).sector(sector), node...); strike {
				batch.Delete(storage.DefaultClass, key)
			} else {
				batch.Put(storage.DefaultClass, key, nil)
			}
		}
		if err := n.store.engine.Apply(&batch); err != nil {
			return err
		}
	}
	return nil
}
