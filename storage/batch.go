package storage

import "fmt"

// Bounds on a batch, the same for every engine.
const (
	MaxKeyBytes    = 4 << 10
	MaxBatchBytes  = 8 << 20
	MaxBatchWrites = 2048
)

// Write is one change in a batch.
type Write struct {
	Class  Class
	Key    []byte
	Value  []byte
	Delete bool
}

// Batch is a list of writes that take effect together, in order. The zero
// value is empty. It refers to the slices that it is given, so they must not
// change until Apply returns.
type Batch struct {
	// Reserved lets the batch use the space that is kept back so that a full
	// store can be emptied. It is for deletes and the small writes they need.
	Reserved bool

	writes []Write
	bytes  int
}

// Put sets the key's value.
func (b *Batch) Put(class Class, key, value []byte) {
	b.writes = append(b.writes, Write{Class: class, Key: key, Value: value})
	b.bytes += len(key) + len(value)
}

// Delete removes the key, if it exists.
func (b *Batch) Delete(class Class, key []byte) {
	b.writes = append(b.writes, Write{Class: class, Key: key, Delete: true})
	b.bytes += len(key)
}

// Writes lists the batch's writes in order.
func (b *Batch) Writes() []Write { return b.writes }

// Bytes is the total size of the batch's keys and values.
func (b *Batch) Bytes() int { return b.bytes }

// Validate reports a batch that is out of bounds or has an empty key.
func (b *Batch) Validate() error {
	if len(b.writes) > MaxBatchWrites {
		return fmt.Errorf("%w: %d writes, at most %d", ErrTooLarge, len(b.writes), MaxBatchWrites)
	}
	if b.bytes > MaxBatchBytes {
		return fmt.Errorf("%w: %d bytes, at most %d", ErrTooLarge, b.bytes, MaxBatchBytes)
	}
	for i, w := range b.writes {
		if len(w.Key) == 0 {
			return fmt.Errorf("write %d of the batch has an empty key", i)
		}
		if len(w.Key) > MaxKeyBytes {
			return fmt.Errorf("%w: a key of %d bytes, at most %d", ErrTooLarge, len(w.Key), MaxKeyBytes)
		}
	}
	return nil
}
