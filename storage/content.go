package storage

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"
)

// ContentStore keeps objects under the hash of their data, in one class of an
// engine, where it owns the keys that begin with 'c', 'd', 'e' and 'f'. It
// starts no goroutines and reads no clock.
//
// Its methods are safe for concurrent use. Stage and StageDelete, however, read
// what is stored: until their batch is applied, the caller must keep other
// changes away from that address, including those of Expire and Evict.
type ContentStore struct {
	engine Engine
	class  Class

	// sweeping keeps Put from renewing an object that a sweep has condemned.
	sweeping sync.RWMutex
	// addresses orders changes to one address, by its digest's first byte.
	addresses [256]sync.Mutex
}

// NewContentStore returns the content store in the engine's class.
func NewContentStore(engine Engine, class Class) *ContentStore {
	return &ContentStore{engine: engine, class: class}
}

// Stage adds to the batch the writes (at most six) that store data under h,
// replacing what is there, damaged or not. It trusts that h is data's hash.
func (s *ContentStore) Stage(batch *Batch, h Hash, data []byte, a Attributes) error {
	if err := h.Algorithm.Validate(); err != nil {
		return err
	}
	if err := s.stageUnindex(batch, h); err != nil {
		return err
	}
	a.Size = int64(len(data))
	batch.Put(s.class, objectKey(attributesTag, h), a.encode())
	batch.Put(s.class, objectKey(dataTag, h), data)
	for _, key := range a.indexKeys(h) {
		batch.Put(s.class, key, nil)
	}
	return nil
}

// StageDelete adds to the batch the writes (at most four) that remove the
// object, whether it is sound, damaged or absent.
func (s *ContentStore) StageDelete(batch *Batch, h Hash) error {
	if err := s.stageUnindex(batch, h); err != nil {
		return err
	}
	batch.Delete(s.class, objectKey(attributesTag, h))
	batch.Delete(s.class, objectKey(dataTag, h))
	return nil
}

// stageUnindex removes the object's index entries. Damaged attributes hide
// which they are; a sweep drops such entries when it reaches them.
func (s *ContentStore) stageUnindex(batch *Batch, h Hash) error {
	old, err := s.statAfter(batch, h)
	if absentOrDamaged(err) {
		return nil
	}
	if err != nil {
		return err
	}
	for _, key := range old.indexKeys(h) {
		batch.Delete(s.class, key)
	}
	return nil
}

func absentOrDamaged(err error) bool {
	return errors.Is(err, ErrNotFound) || errors.Is(err, ErrCorrupt)
}

// statAfter is what Stat will say once the batch is applied.
func (s *ContentStore) statAfter(batch *Batch, h Hash) (Attributes, error) {
	key := objectKey(attributesTag, h)
	for _, w := range slices.Backward(batch.writes) {
		if w.Class != s.class || !bytes.Equal(w.Key, key) {
			continue
		}
		if w.Delete {
			return Attributes{}, ErrNotFound
		}
		return decodeAttributes(w.Value)
	}
	return s.Stat(h)
}

// Stat returns an object's attributes without reading its data, or
// ErrNotFound. An object past its expiry is there until Expire removes it.
func (s *ContentStore) Stat(h Hash) (Attributes, error) {
	encoded, err := s.engine.Get(s.class, objectKey(attributesTag, h))
	if err != nil {
		return Attributes{}, err
	}
	return decodeAttributes(encoded)
}

// Get returns an object's data, ErrNotFound, or ErrCorrupt if the data does not
// have the hash h.
func (s *ContentStore) Get(h Hash) ([]byte, error) {
	if err := h.Algorithm.Validate(); err != nil {
		return nil, err
	}
	data, err := s.engine.Get(s.class, objectKey(dataTag, h))
	if err != nil {
		return nil, err
	}
	if Sum(h.Algorithm, data) != h {
		return nil, fmt.Errorf("%w: object %s does not match its hash", ErrCorrupt, h)
	}
	return data, nil
}

// GetPart is as the function GetPart, for an object's data. Only the engine's own
// checksums vouch for it, since a hash covers the whole.
func (s *ContentStore) GetPart(h Hash, offset, length int) ([]byte, error) {
	return GetPart(s.engine, s.class, objectKey(dataTag, h), offset, length)
}

// Put stores data durably and returns its address. If the content is there
// already, the later expiry, the dearer drop cost and the larger number of
// copies hold, so that one user of it never weakens another's claim.
//
// When space is short, Put evicts cached copies, cheapest first, though none
// dearer than the new object. It returns ErrNoSpace once none is left.
func (s *ContentStore) Put(algorithm Algorithm, data []byte, a Attributes) (Hash, error) {
	if err := algorithm.Validate(); err != nil {
		return Hash{}, err
	}
	h := Sum(algorithm, data)
	dearest := a.DropCost
	if dearest == 0 {
		dearest = math.MaxUint32
	}
	for {
		err := s.putOnce(h, data, a)
		if err == nil {
			return h, nil
		}
		if !errors.Is(err, ErrNoSpace) {
			return Hash{}, err
		}
		evicted, evictErr := s.sweep(costPrefix(dearest), max(int64(len(data)), minEvictionBytes))
		if evictErr != nil || evicted.objects == 0 {
			return Hash{}, errors.Join(err, evictErr)
		}
	}
}

func (s *ContentStore) putOnce(h Hash, data []byte, a Attributes) error {
	defer s.lock(h)()
	old, err := s.Stat(h)
	if err == nil {
		a = strongest(a, old)
	} else if !absentOrDamaged(err) {
		return err
	}
	var batch Batch
	if err := s.Stage(&batch, h, data, a); err != nil {
		return err
	}
	return s.engine.Apply(&batch)
}

// Delete removes the object, if it exists. It works on a full store.
func (s *ContentStore) Delete(h Hash) error {
	defer s.lock(h)()
	batch := Batch{Reserved: true}
	if err := s.StageDelete(&batch, h); err != nil {
		return err
	}
	return s.engine.Apply(&batch)
}

func (s *ContentStore) lock(h Hash) (unlock func()) {
	address := &s.addresses[h.Digest[0]]
	s.sweeping.RLock()
	address.Lock()
	return func() {
		address.Unlock()
		s.sweeping.RUnlock()
	}
}
