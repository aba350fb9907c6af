package pool

import (
	"bytes"
	"fmt"
	"maps"
	"math"
	"slices"
	"sync/atomic"

	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/internal/block"
	"github.com/ringstore/ringstore/storage/internal/btree"
	"github.com/ringstore/ringstore/storage/internal/memtable"
)

// Get returns a key's value, or the first of its duplicates. The caller owns it.
func (p *Pool) Get(class storage.Class, key []byte) ([]byte, error) {
	v, err := p.acquire()
	if err != nil {
		return nil, err
	}
	defer p.unpin(v)
	return p.get(v, block.Class(class), key)
}

// GetPart is Get for so many bytes from an offset, or as many as there are. Of a value of
// up to 1 MiB, it reads only the pieces of 64 KiB that have them.
func (p *Pool) GetPart(class storage.Class, key []byte, offset, length int) ([]byte, error) {
	if offset < 0 || length < 0 {
		return nil, fmt.Errorf("no value has %d bytes at offset %d", length, offset)
	}
	v, err := p.acquire()
	if err != nil {
		return nil, err
	}
	defer p.unpin(v)
	stored, err := p.find(v, block.Class(class), key)
	if err != nil {
		return nil, err
	}
	if ref := outside(stored); ref != nil {
		return p.store.ReadPart(block.Class(class), ref, offset, length)
	}
	value, err := p.readValue(block.Class(class), stored)
	value = value[min(offset, len(value)):]
	return value[:min(length, len(value))], err
}

func (p *Pool) get(v *view, class block.Class, key []byte) ([]byte, error) {
	stored, err := p.find(v, class, key)
	if err != nil {
		return nil, err
	}
	return p.readValue(class, stored)
}

// find returns a key's first stored value, or storage.ErrNotFound.
func (p *Pool) find(v *view, class block.Class, key []byte) ([]byte, error) {
	if err := p.readable(v, class); err != nil {
		return nil, err
	}
	stored, err := p.lookup(v, memtable.Position{Class: class, Key: btree.Key{Bytes: key}})
	if err == nil && stored == nil {
		err = storage.ErrNotFound
	}
	return stored, err
}

// lookup finds a key's first stored value, or nil.
func (p *Pool) lookup(v *view, at memtable.Position) ([]byte, error) {
	tree := p.tree(at.Class, v.catalog[at.Class].data)
	if v.tables[0].HasDuplicates(at.Class) {
		end := at
		end.Dup = math.MaxUint64
		overlay := memtable.NewOverlay(v.tables, tree, memtable.Span{From: at, To: end})
		if overlay.Seek(at) {
			return overlay.Entry().Value, nil
		}
		return nil, overlay.Err()
	}
	for _, table := range v.tables {
		if stored, known := table.Get(at); known {
			return stored, nil
		}
	}
	stored, _, err := tree.Get(at.Key)
	return stored, err
}

// Classes lists, in ascending order, the classes that may hold keys.
func (p *Pool) Classes() ([]storage.Class, error) {
	v, err := p.acquire()
	if err != nil {
		return nil, err
	}
	defer p.unpin(v)
	present := map[storage.Class]bool{storage.DefaultClass: true}
	for class := range v.catalog {
		present[storage.Class(class)] = true
	}
	for _, table := range v.tables {
		for e, ok := table.Ceiling(memtable.Position{}); ok; e, ok = table.Ceiling(memtable.Position{Class: e.Class + 1}) {
			present[storage.Class(e.Class)] = true
		}
	}
	return slices.Sorted(maps.Keys(present)), nil
}

// Cursor is Scan for the [storage.Engine] interface.
func (p *Pool) Cursor(class storage.Class, prefix []byte) storage.Cursor {
	return p.Scan(class, prefix)
}

// Scan walks the keys that begin with prefix, as they are now.
func (p *Pool) Scan(class storage.Class, prefix []byte) *Cursor {
	v, err := p.acquire()
	if err != nil {
		return &Cursor{err: err}
	}
	return p.newCursor(v, block.Class(class), bytes.Clone(prefix))
}

// Snapshot is View for the [storage.Engine] interface.
func (p *Pool) Snapshot() (storage.Snapshot, error) {
	s, err := p.View()
	if err != nil {
		return nil, err
	}
	return s, nil
}

// View freezes the present contents. It never makes writers wait.
func (p *Pool) View() (*Snapshot, error) {
	v, err := p.acquire()
	if err != nil {
		return nil, err
	}
	s := &Snapshot{pool: p, view: v}
	s.users.Store(1)
	return s, nil
}

// Snapshot is a frozen view, safe for concurrent use. Until it is closed, no
// space that is freed after it was taken can be used again.
type Snapshot struct {
	pool   *Pool
	view   *view
	closed atomic.Bool
	users  atomic.Int64 // the owner, and the calls in progress
}

// enter keeps the view pinned until leave, even if the snapshot is closed meanwhile.
func (s *Snapshot) enter() bool {
	for n := s.users.Load(); n > 0 && !s.closed.Load(); n = s.users.Load() {
		if s.users.CompareAndSwap(n, n+1) {
			return true
		}
	}
	return false
}

func (s *Snapshot) leave() {
	if s.users.Add(-1) == 0 {
		s.pool.unpin(s.view)
	}
}

// Get is like [Pool.Get].
func (s *Snapshot) Get(class storage.Class, key []byte) ([]byte, error) {
	if !s.enter() {
		return nil, storage.ErrClosed
	}
	defer s.leave()
	return s.pool.get(s.view, block.Class(class), key)
}

// Cursor is Scan for the [storage.Snapshot] interface.
func (s *Snapshot) Cursor(class storage.Class, prefix []byte) storage.Cursor {
	return s.Scan(class, prefix)
}

// Scan is like [Pool.Scan]. The cursor may outlive the snapshot.
func (s *Snapshot) Scan(class storage.Class, prefix []byte) *Cursor {
	if !s.enter() {
		return &Cursor{err: storage.ErrClosed}
	}
	defer s.leave()
	s.view.epoch.readers.Add(1)
	return s.pool.newCursor(s.view, block.Class(class), bytes.Clone(prefix))
}

// Close releases the snapshot. Closing twice does nothing.
func (s *Snapshot) Close() {
	if !s.closed.Swap(true) {
		s.leave()
	}
}
