package pool

import (
	"bytes"
	"errors"
	"fmt"
	"math"

	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/internal/block"
	"github.com/ringstore/ringstore/storage/internal/btree"
	"github.com/ringstore/ringstore/storage/internal/memtable"
)

// maxKeyBytes keeps a page, which may hold several such keys, within its offsets.
const maxKeyBytes = 256 << 20

// newDuplicate stands for the number that a duplicate gets when it commits.
const newDuplicate = math.MaxUint64

// Batch is a list of changes that take effect together, in order. Unlike a
// [storage.Batch] it has no bound but memory, and 256 MiB for a key. The zero
// value is empty. The slices given to it must not change until Write returns.
type Batch struct {
	// Reserved lets the batch use the space that is kept back so that a full
	// pool can be emptied. A batch of nothing but deletes always may.
	Reserved bool

	ops []memtable.Op // with the caller's values, not yet in their stored form
	err error
}

func (b *Batch) add(kind memtable.Kind, class storage.Class, key []byte, dup uint64, value []byte) {
	switch {
	case b.err != nil:
	case len(key) == 0 && kind != memtable.DeleteRange:
		b.err = fmt.Errorf("change %d of the batch has an empty key", len(b.ops))
	case len(key) > maxKeyBytes:
		b.err = fmt.Errorf("%w: a key of %d bytes, at most %d", storage.ErrTooLarge, len(key), maxKeyBytes)
	}
	b.ops = append(b.ops, memtable.Op{Kind: kind, Class: block.Class(class), Key: btree.Key{Bytes: key, Dup: dup}, Value: value})
}

// Put makes value the key's only value.
func (b *Batch) Put(class storage.Class, key, value []byte) {
	b.add(memtable.Put, class, key, 0, value)
}

// Add gives the key one more value, after those that it has.
func (b *Batch) Add(class storage.Class, key, value []byte) {
	b.add(memtable.Put, class, key, newDuplicate, value)
}

// Delete removes the key with all its values.
func (b *Batch) Delete(class storage.Class, key []byte) {
	b.add(memtable.Delete, class, key, 0, nil)
}

// DeleteRange removes the keys from from up to, but without, to. An empty to is
// the end of the class. Its cost to the writer does not depend on the range.
func (b *Batch) DeleteRange(class storage.Class, from, to []byte) {
	if b.err == nil && len(to) > 0 && bytes.Compare(from, to) > 0 {
		b.err = errors.New("a range to delete ends before it begins")
	}
	b.add(memtable.DeleteRange, class, from, 0, to)
}

// Apply makes the batch durable and then visible, atomically. Concurrent calls
// share a sync. After ErrFailed the batch may or may not be there when the pool
// is reopened; after any other error it is not.
func (p *Pool) Apply(batch *storage.Batch) error {
	if err := batch.Validate(); err != nil {
		return err
	}
	own := Batch{Reserved: batch.Reserved, ops: make([]memtable.Op, 0, len(batch.Writes()))}
	for _, w := range batch.Writes() {
		if w.Delete {
			own.Delete(w.Class, w.Key)
		} else {
			own.Put(w.Class, w.Key, w.Value)
		}
	}
	return p.Write(&own)
}
