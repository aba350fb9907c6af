package badger

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math"
	"sync/atomic"

	"github.com/dgraph-io/badger/v4"

	"github.com/ringstore/ringstore/storage"
)

// readAttempts allows for a value that a collection moves between the lookup
// and the read, which looks like damage.
const readAttempts = 3

// Get returns the key's value, or storage.ErrNotFound.
func (e *Engine) Get(class storage.Class, key []byte) ([]byte, error) {
	if err := e.enter(); err != nil {
		return nil, err
	}
	defer e.leave()
	version := e.versions.pin()
	defer e.versions.unpin(version)
	return e.read(version, classedKey(class, key))
}

func (e *Engine) read(version uint64, key []byte) (value []byte, err error) {
	txn := e.db.NewTransactionAt(version, false)
	defer txn.Discard()
	for range readAttempts {
		var item *badger.Item
		item, err = txn.Get(key)
		if errors.Is(err, badger.ErrKeyNotFound) {
			return nil, storage.ErrNotFound
		}
		if err != nil {
			return nil, err
		}
		if value, err = checkedValue(item, nil); !errors.Is(err, storage.ErrCorrupt) {
			break
		}
	}
	return value, err
}

// checkedValue copies the item's value into buffer, which it may replace.
func checkedValue(item *badger.Item, buffer []byte) ([]byte, error) {
	err := item.Value(func(stored []byte) error {
		buffer = append(buffer[:0], stored...)
		unmap(stored)
		return nil
	})
	if err != nil {
		return nil, err
	}
	return unseal(item.Key(), buffer)
}

// Classes lists the classes that hold keys.
func (e *Engine) Classes() ([]storage.Class, error) {
	version := e.versions.pin()
	c := e.newCursor(version, []byte{dataTag})
	defer c.Close()
	var classes []storage.Class
	for next := 0; next <= math.MaxUint16 && c.seek(classedKey(storage.Class(next), nil)); {
		class := binary.BigEndian.Uint16(c.key[1:])
		classes = append(classes, storage.Class(class))
		next = int(class) + 1
	}
	return classes, c.err
}

// Snapshot freezes the present contents.
func (e *Engine) Snapshot() (storage.Snapshot, error) {
	if err := e.enter(); err != nil {
		return nil, err
	}
	defer e.leave()
	return &snapshot{engine: e, version: e.versions.pin()}, nil
}

type snapshot struct {
	engine  *Engine
	version uint64
	closed  atomic.Bool
}

func (s *snapshot) Get(class storage.Class, key []byte) ([]byte, error) {
	if s.closed.Load() {
		return nil, storage.ErrClosed
	}
	if err := s.engine.enter(); err != nil {
		return nil, err
	}
	defer s.engine.leave()
	return s.engine.read(s.version, classedKey(class, key))
}

func (s *snapshot) Cursor(class storage.Class, prefix []byte) storage.Cursor {
	if s.closed.Load() {
		return &cursor{err: storage.ErrClosed}
	}
	s.engine.versions.share(s.version)
	return s.engine.newCursor(s.version, classedKey(class, prefix))
}

func (s *snapshot) Close() {
	if !s.closed.Swap(true) {
		s.engine.versions.unpin(s.version)
	}
}

// Cursor walks the keys that begin with prefix, as they are now.
func (e *Engine) Cursor(class storage.Class, prefix []byte) storage.Cursor {
	return e.newCursor(e.versions.pin(), classedKey(class, prefix))
}

type cursor struct {
	engine   *Engine
	version  uint64
	prefix   []byte
	iterator *badger.Iterator // nil once closed

	started bool
	key     []byte // with its class; nil if the cursor is on no key
	value   []byte
	err     error
}

// newCursor takes over the caller's pin on version.
func (e *Engine) newCursor(version uint64, prefix []byte) *cursor {
	if err := e.enter(); err != nil {
		e.versions.unpin(version)
		return &cursor{err: err}
	}
	defer e.leave()
	// A managed transaction that only reads holds nothing to discard.
	iterator := e.db.NewTransactionAt(version, false).NewIterator(badger.IteratorOptions{Prefix: prefix})
	return &cursor{engine: e, version: version, prefix: prefix, iterator: iterator}
}

func (c *cursor) enter() bool {
	if c.err == nil {
		c.err = c.engine.enter()
	}
	if c.err != nil {
		c.key = nil
	}
	return c.err == nil
}

func (c *cursor) Next() bool {
	if !c.started {
		return c.seek(c.prefix)
	}
	if c.key == nil || !c.enter() {
		return false
	}
	defer c.engine.leave()
	c.iterator.Next()
	return c.settle()
}

func (c *cursor) Seek(key []byte) bool {
	return c.err == nil && c.seek(append(c.prefix[:classedKeyStart:classedKeyStart], key...))
}

func (c *cursor) seek(key []byte) bool {
	if !c.enter() {
		return false
	}
	defer c.engine.leave()
	if bytes.Compare(key, c.prefix) < 0 {
		key = c.prefix
	}
	c.started = true
	c.iterator.Seek(key)
	return c.settle()
}

func (c *cursor) settle() bool {
	c.key = nil
	if c.iterator.Valid() {
		c.key = c.iterator.Item().Key()
	}
	return c.key != nil
}

func (c *cursor) Key() []byte {
	if c.key == nil {
		return nil
	}
	return c.key[classedKeyStart:]
}

func (c *cursor) Value() (value []byte, err error) {
	if !c.enter() {
		return nil, c.err
	}
	defer c.engine.leave()
	if c.key == nil {
		return nil, storage.ErrNotFound
	}
	c.value, err = checkedValue(c.iterator.Item(), c.value)
	return c.value, err
}

func (c *cursor) Err() error { return c.err }

func (c *cursor) Close() {
	if c.iterator == nil {
		return
	}
	// Closing an iterator can delete files, which after the engine's Close
	// may belong to whoever opened the store next.
	if c.engine.enter() == nil {
		c.iterator.Close()
		c.engine.leave()
	}
	c.engine.versions.unpin(c.version)
	c.iterator, c.key, c.err = nil, nil, storage.ErrClosed
}
