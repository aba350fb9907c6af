package storage

import (
	"errors"
	"fmt"
)

// Errors that every engine reports, for use with errors.Is.
var (
	ErrNotFound = errors.New("not found")
	ErrCorrupt  = errors.New("stored data is damaged")
	ErrNoSpace  = errors.New("the store is full")
	ErrTooLarge = errors.New("too large for one batch")
	ErrLocked   = errors.New("the store is open in another process")
	ErrClosed   = errors.New("the store is closed")
)

// Class names a key space of its own. An engine may encrypt each class under
// its own key and confine it to certain devices.
type Class uint16

// DefaultClass is the class that every store has.
const DefaultClass Class = 0

// Engine is an ordered map for each class. It is safe for concurrent use.
type Engine interface {
	Reader

	// Apply makes the batch durable and then visible, atomically. Concurrent
	// calls share a sync. The engine keeps none of the batch's slices.
	Apply(batch *Batch) error

	// Snapshot freezes the present contents. It never makes writers wait.
	Snapshot() (Snapshot, error)

	// Classes lists, in ascending order, the classes that may hold keys.
	Classes() ([]Class, error)

	// Usage reports the space taken and left. It is cheap.
	Usage() Usage

	// Compact hands unused space back to the file system now. Engines also do
	// that unasked.
	Compact() error

	Close() error
}

// Reader reads an engine or a snapshot of one.
type Reader interface {
	// Get returns a value that the caller owns, or ErrNotFound.
	Get(class Class, key []byte) ([]byte, error)

	// Cursor walks the keys that begin with prefix, as they are now. It starts
	// before the first of them, and must be closed.
	Cursor(class Class, prefix []byte) Cursor
}

// GetPart returns so many bytes of a value from an offset, or as many as there are. It reads
// the whole value, unless the reader has a method GetPart with the other arguments.
func GetPart(r Reader, class Class, key []byte, offset, length int) ([]byte, error) {
	if offset < 0 || length < 0 {
		return nil, fmt.Errorf("no value has %d bytes at offset %d", length, offset)
	}
	if parts, ok := r.(interface {
		GetPart(class Class, key []byte, offset, length int) ([]byte, error)
	}); ok {
		return parts.GetPart(class, key, offset, length)
	}
	value, err := r.Get(class, key)
	value = value[min(offset, len(value)):]
	return value[:min(length, len(value))], err
}

// Snapshot is a frozen view. It holds on to space until it is closed.
type Snapshot interface {
	Reader
	Close()
}

// Cursor walks keys in byte order. One goroutine uses it at a time.
type Cursor interface {
	// Next moves to the next key, and reports whether there is one.
	Next() bool

	// Seek moves to the first key at or after key, and reports whether there
	// is one.
	Seek(key []byte) bool

	// Key is valid until the cursor moves.
	Key() []byte

	// Value reads the present key's value, which is valid until the cursor
	// moves. A damaged value does not stop the cursor.
	Value() ([]byte, error)

	// Err is the reason why Next or Seek stopped early, if any.
	Err() error

	Close()
}

// Usage is an engine's space, in bytes.
type Usage struct {
	// Used is taken by live data and the engine's own structures.
	Used int64
	// Free is what ordinary batches may still take; it excludes the reserve.
	Free int64
}
