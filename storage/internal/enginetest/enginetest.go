// Package enginetest is the conformance suite that every storage.Engine passes.
// It uses only the interface, so what it checks is what callers may rely on.
package enginetest

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"testing"

	"github.com/ringstore/ringstore/storage"
)

// Open opens the store in the existing directory dir, and creates it if dir is
// empty. The store may take maxBytes, or any space if that is zero. It must
// accept every class. The suite closes what it opens.
type Open func(t *testing.T, dir string, maxBytes int64) (storage.Engine, error)

// Run runs the suite, each case on a store of its own.
func Run(t *testing.T, open Open) {
	for _, c := range []struct {
		name     string
		maxBytes int64
		run      func(*store)
	}{
		{"PutGetDelete", 0, testPutGetDelete},
		{"SliceOwnership", 0, testSliceOwnership},
		{"ValueSizes", 0, testValueSizes},
		{"Parts", 0, testParts},
		{"Classes", 0, testClasses},
		{"BatchOrder", 0, testBatchOrder},
		{"RefusedBatches", 0, testRefusedBatches},
		{"LargestBatches", 0, testLargestBatches},
		{"KeyOrder", 0, testKeyOrder},
		{"Seek", 0, testSeek},
		{"Snapshots", 0, testSnapshots},
		{"CursorIsFrozen", 0, testCursorIsFrozen},
		{"ConcurrentBatches", 0, testConcurrentBatches},
		{"Locking", 0, testLocking},
		{"Closed", 0, testClosed},
		{"CloseUnderLoad", 0, testCloseUnderLoad},
		{"Full", fullStoreBytes, testFull},
		{"OverwritesReuseSpace", fullStoreBytes, testOverwritesReuseSpace},
		{"Model", 0, testModel},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := &store{T: t, opener: open, dir: t.TempDir(), maxBytes: c.maxBytes}
			s.open()
			defer func() {
				if s.engine != nil {
					s.close()
				}
			}()
			c.run(s)
		})
	}
}

// store is an engine under test, with helpers that fail the test.
type store struct {
	*testing.T
	engine   storage.Engine
	opener   Open
	dir      string
	maxBytes int64
}

func (s *store) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s *store) wantError(what string, got, want error) {
	s.Helper()
	if !errors.Is(got, want) {
		s.Fatalf("%s: got error %v, want %v", what, got, want)
	}
}

func (s *store) open() {
	s.Helper()
	engine, err := s.opener(s.T, s.dir, s.maxBytes)
	s.must(err)
	s.engine = engine
}

func (s *store) close() {
	s.Helper()
	engine := s.engine
	s.engine = nil
	s.must(engine.Close())
}

func (s *store) reopen() {
	s.Helper()
	s.close()
	s.open()
}

func (s *store) tryPut(key string, value []byte) error {
	var batch storage.Batch
	batch.Put(storage.DefaultClass, []byte(key), value)
	return s.engine.Apply(&batch)
}

func (s *store) put(key, value string) {
	s.Helper()
	s.must(s.tryPut(key, []byte(value)))
}

func (s *store) delete(keys ...string) {
	s.Helper()
	batch := storage.Batch{Reserved: true}
	for _, key := range keys {
		batch.Delete(storage.DefaultClass, []byte(key))
	}
	s.must(s.engine.Apply(&batch))
}

func (s *store) snapshot() storage.Snapshot {
	s.Helper()
	snapshot, err := s.engine.Snapshot()
	s.must(err)
	return snapshot
}

func (s *store) wantValue(r storage.Reader, class storage.Class, key string, want []byte) {
	s.Helper()
	got, err := r.Get(class, []byte(key))
	if err != nil || !bytes.Equal(got, want) {
		s.Fatalf("class %d, key %.40q: got %.20q (%d bytes), %v; want %.20q (%d bytes)",
			class, key, got, len(got), err, want, len(want))
	}
}

func (s *store) wantAbsent(r storage.Reader, class storage.Class, key string) {
	s.Helper()
	if got, err := r.Get(class, []byte(key)); !errors.Is(err, storage.ErrNotFound) {
		s.Fatalf("class %d, key %.40q: got %.20q, %v; want ErrNotFound", class, key, got, err)
	}
}

// noise returns incompressible bytes that depend only on the seed.
func noise(seed, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8), byte(seed >> 16), byte(seed >> 24)}).Read(data)
	return data
}
