package storage_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"testing"

	"github.com/ringstore/ringstore/storage"
)

func TestCopy(t *testing.T) {
	from, to := newEngine(t, 0), newEngine(t, 0)
	// Class 0 exceeds a batch by its bytes, and class 300 by its count.
	var writes []storage.Write
	for i := range 3 {
		var batch storage.Batch
		batch.Put(0, fmt.Append(nil, i), bytes.Repeat([]byte{byte(i)}, 3<<20))
		for j := range 1000 {
			batch.Put(300, fmt.Append(nil, i, j), make([]byte, j%3))
		}
		must(t, from.Apply(&batch))
		writes = append(writes, batch.Writes()...)
	}
	must(t, storage.Copy(t.Context(), to, from))
	for _, w := range writes {
		if got, err := to.Get(w.Class, w.Key); err != nil || !bytes.Equal(got, w.Value) {
			t.Fatalf("class %d, key %s: %.20q, %v", w.Class, w.Key, got, err)
		}
	}
	if err := storage.Copy(t.Context(), to, from); err == nil {
		t.Error("a store with data was accepted as the target")
	}
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	if err := storage.Copy(cancelled, newEngine(t, 0), from); !errors.Is(err, context.Canceled) {
		t.Errorf("a cancelled copy: %v", err)
	}
}

// faultyEngine adds a write of its own to every batch.
type faultyEngine struct {
	storage.Engine
	fault func(*storage.Batch)
}

func (e faultyEngine) Apply(batch *storage.Batch) error {
	e.fault(batch)
	return e.Engine.Apply(batch)
}

func TestCopyNoticesABadCopy(t *testing.T) {
	from := newEngine(t, 0)
	var batch storage.Batch
	batch.Put(0, []byte("key"), []byte("value"))
	must(t, from.Apply(&batch))
	for name, fault := range map[string]func(*storage.Batch){
		"lost":    func(b *storage.Batch) { b.Delete(0, []byte("key")) },
		"changed": func(b *storage.Batch) { b.Put(0, []byte("key"), []byte("other")) },
		"extra":   func(b *storage.Batch) { b.Put(0, []byte("more"), nil) },
	} {
		if err := storage.Copy(t.Context(), faultyEngine{newEngine(t, 0), fault}, from); !errors.Is(err, storage.ErrCorrupt) {
			t.Errorf("%s key: %v", name, err)
		}
	}
}
