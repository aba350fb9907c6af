package storage

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"time"
)

const (
	// sweepBatchEntries keeps a sweep's batches small enough for the reserve.
	sweepBatchEntries = 256
	// minEvictionBytes spares a run of small puts an eviction each.
	minEvictionBytes = 256 << 10
)

// Expire removes the objects that expire at or before now, and counts them.
func (s *ContentStore) Expire(now time.Time) (objects int, err error) {
	removed, err := s.sweep(expiryPrefix(now), math.MaxInt64)
	return removed.objects, err
}

// Evict removes cached copies, cheapest first, until their sizes add up to at
// least bytes or none is left. It returns the sum.
func (s *ContentStore) Evict(bytes int64) (freed int64, err error) {
	removed, err := s.sweep(costPrefix(math.MaxUint32), bytes)
	return removed.bytes, err
}

type tally struct {
	objects int
	bytes   int64
}

// sweep removes objects in the order of an index, up to and including the
// entries that begin with last, and stops early once it has freed enough.
func (s *ContentStore) sweep(last []byte, enough int64) (tally, error) {
	var total tally
	for total.bytes < enough {
		removed, more, err := s.sweepBatch(last, enough-total.bytes)
		if err != nil {
			return total, err
		}
		total.objects += removed.objects
		total.bytes += removed.bytes
		if !more {
			break
		}
	}
	return total, nil
}

func (s *ContentStore) sweepBatch(last []byte, enough int64) (removed tally, more bool, err error) {
	s.sweeping.Lock()
	defer s.sweeping.Unlock()
	entries, err := s.firstEntries(last)
	if err != nil || len(entries) == 0 {
		return tally{}, false, err
	}
	batch := Batch{Reserved: true}
	for _, entry := range entries {
		if removed.bytes >= enough {
			break
		}
		h, err := HashFromBytes(entry[len(last):])
		if err != nil {
			return tally{}, false, fmt.Errorf("%w: index entry %x: %w", ErrCorrupt, entry, err)
		}
		a, err := s.statAfter(&batch, h)
		if err != nil && !absentOrDamaged(err) {
			return tally{}, false, err
		}
		// Only the attributes can condemn an object: an entry that they do
		// not confirm may be left from an earlier life of the address.
		if err != nil || !slices.ContainsFunc(a.indexKeys(h), func(key []byte) bool { return bytes.Equal(key, entry) }) {
			batch.Delete(s.class, entry)
			continue
		}
		if err := s.StageDelete(&batch, h); err != nil {
			return tally{}, false, err
		}
		removed.objects++
		removed.bytes += a.Size
	}
	return removed, len(entries) == sweepBatchEntries, s.engine.Apply(&batch)
}

// firstEntries closes its cursor before anything is deleted, since an open one
// would hold on to the space.
func (s *ContentStore) firstEntries(last []byte) ([][]byte, error) {
	cursor := s.engine.Cursor(s.class, last[:1])
	defer cursor.Close()
	var entries [][]byte
	for len(entries) < sweepBatchEntries && cursor.Next() {
		key := cursor.Key()
		if len(key) != len(last)+hashBytes {
			return nil, fmt.Errorf("%w: index entry %x has the wrong length", ErrCorrupt, key)
		}
		if bytes.Compare(key[:len(last)], last) > 0 {
			break
		}
		entries = append(entries, bytes.Clone(key))
	}
	return entries, cursor.Err()
}
