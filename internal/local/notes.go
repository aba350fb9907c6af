package local

import (
	"slices"

	"github.com/ringstore/ringstore/ring"
	"github.com/ringstore/ringstore/storage"
)

// Note says that a node missed a write in a sector.
type Note struct {
	Node   ring.NodeID
	Sector ring.Sector
}

func (n Note) key() []byte { return append(newKey(keyMissed).sector(n.Sector), n.Node...) }

// Notes lists all notes, of which there is at most one for each node and sector.
func (s *Store) Notes() (notes []Note, err error) {
	err = s.Shelf(storage.DefaultClass).scan([]byte{keyMissed}, nil, func(cursor storage.Cursor) (bool, error) {
		key := cursor.Key()
		notes = append(notes, Note{Sector: sectorIn(key), Node: ring.NodeID(key[sectorPrefixBytes:])})
		return true, nil
	})
	return notes, err
}

// SetNotes stores the notes, or deletes them.
func (s *Store) SetNotes(notes []Note, present bool) error {
	for some := range slices.Chunk(notes, storage.MaxBatchWrites) {
		batch := storage.Batch{Reserved: !present}
		for _, note := range some {
			if present {
				batch.Put(storage.DefaultClass, note.key(), nil)
			} else {
				batch.Delete(storage.DefaultClass, note.key())
			}
		}
		if err := s.engine.Apply(&batch); err != nil {
			return err
		}
	}
	return nil
}
