package badger

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/internal/enginetest"
)

func TestConformance(t *testing.T) {
	enginetest.Run(t, func(_ *testing.T, dir string, maxBytes int64) (storage.Engine, error) {
		return Open(dir, Options{MaxBytes: maxBytes})
	})
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func mustOpen(t testing.TB, dir string) *Engine {
	t.Helper()
	e, err := Open(dir, Options{})
	must(t, err)
	t.Cleanup(func() { _ = e.Close() })
	return e
}

func noise(seed, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8), byte(seed >> 16)}).Read(data)
	return data
}

func put(e *Engine, key string, value []byte) error {
	var batch storage.Batch
	batch.Put(0, []byte(key), value)
	return e.Apply(&batch)
}

func remove(e *Engine, key string) error {
	batch := storage.Batch{Reserved: true}
	batch.Delete(0, []byte(key))
	return e.Apply(&batch)
}

func wantValue(t *testing.T, e *Engine, key string, want []byte) {
	t.Helper()
	if got, err := e.Get(0, []byte(key)); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("key %.20q: got %.20q, %v; want %.20q", key, got, err, want)
	}
}

// damage flips a bit where the first file that matches pattern holds content.
func damage(t *testing.T, pattern string, content []byte) {
	t.Helper()
	paths, err := filepath.Glob(pattern)
	must(t, err)
	for _, path := range paths {
		data, err := os.ReadFile(path)
		must(t, err)
		if at := bytes.Index(data, content); at >= 0 {
			file, err := os.OpenFile(path, os.O_WRONLY, 0)
			must(t, err)
			_, err = file.WriteAt([]byte{data[at] ^ 1}, int64(at))
			must(t, errors.Join(err, file.Close()))
			return
		}
	}
	t.Fatalf("no file %s holds the content", pattern)
}

func TestDamagedValueIsReportedAndCanBeDeleted(t *testing.T) {
	for files, size := range map[string]int{"*.vlog": 100_000, "*.sst": 100} {
		t.Run(files, func(t *testing.T) {
			dir := t.TempDir()
			e := mustOpen(t, dir)
			must(t, put(e, "bad", noise(1, size)))
			must(t, put(e, "good", noise(2, size)))
			must(t, e.Compact())
			damage(t, filepath.Join(dir, files), noise(1, size)[50:])

			if _, err := e.Get(0, []byte("bad")); !errors.Is(err, storage.ErrCorrupt) {
				t.Fatalf("Get: %v", err)
			}
			cursor := e.Cursor(0, nil)
			defer cursor.Close()
			cursor.Next()
			if _, err := cursor.Value(); !errors.Is(err, storage.ErrCorrupt) {
				t.Fatalf("Value: %v", err)
			}
			if !cursor.Next() || string(cursor.Key()) != "good" {
				t.Fatal("the damaged value stopped the cursor")
			}
			must(t, remove(e, "bad"))
			wantValue(t, e, "good", noise(2, size))
		})
	}
}

// Badger stops reading a log file at a damaged entry, and a collection then
// deletes the file with the values that follow. They must read as damaged, so
// that they get repaired, and never as empty or absent.
func TestValuesLostBehindDamageAreReported(t *testing.T) {
	dir := t.TempDir()
	e, err := Open(dir, Options{MaxBytes: 64 << 20})
	must(t, err)
	defer e.Close()
	for i, key := range []string{"ahead", "bad", "behind"} {
		must(t, put(e, key, noise(i, 1<<20)))
	}
	damage(t, filepath.Join(dir, "*.vlog"), noise(1, 100)[50:])
	must(t, remove(e, "bad"))
	must(t, e.Compact())
	wantValue(t, e, "ahead", noise(0, 1<<20))
	if _, err := e.Get(0, []byte("behind")); !errors.Is(err, storage.ErrCorrupt) {
		t.Fatalf("Get: %v", err)
	}
	must(t, put(e, "behind", noise(2, 1<<20)))
	wantValue(t, e, "behind", noise(2, 1<<20))
}

func TestDamagedTableIsRefused(t *testing.T) {
	dir := t.TempDir()
	e := mustOpen(t, dir)
	must(t, put(e, "a key to damage", nil))
	must(t, put(e, "the key to damage", nil))
	must(t, e.Close())
	damage(t, filepath.Join(dir, "*.sst"), []byte("the key to damage"))
	if _, err := Open(dir, Options{}); !errors.Is(err, storage.ErrCorrupt) {
		t.Fatalf("Open: %v", err)
	}
}

func TestOpenRefuses(t *testing.T) {
	for _, c := range []struct {
		file, text string
		options    Options
		want       string
	}{
		{"notes.txt", "mine", Options{}, "holds notes.txt"},
		{formatFile, "ringstore badger 2\n", Options{}, "has format 2"},
		{formatFile, "rubbish", Options{}, "damaged"},
		{formatFile, "", Options{MaxBytes: 1000}, "too small"},
		{formatFile, "", Options{CacheBytes: -1}, "negative"},
	} {
		dir := t.TempDir()
		must(t, os.WriteFile(filepath.Join(dir, c.file), []byte(c.text), 0o600))
		if _, err := Open(dir, c.options); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
		if files, _ := os.ReadDir(dir); len(files) != 1 {
			t.Errorf("%s: the refused folder now holds %v", c.want, files)
		}
	}
}

func TestOpenSkipsEmptyLogs(t *testing.T) {
	dir := t.TempDir()
	e := mustOpen(t, dir)
	must(t, put(e, "key", noise(1, 10_000)))
	must(t, e.Close())
	for _, name := range []string{"00009.mem", "000009.vlog"} {
		must(t, os.WriteFile(filepath.Join(dir, name), nil, 0o600))
	}
	wantValue(t, mustOpen(t, dir), "key", noise(1, 10_000))
}

func TestOpenFinishesJournalledBatch(t *testing.T) {
	dir := t.TempDir()
	e := mustOpen(t, dir)
	must(t, put(e, "doomed", nil))
	var batch storage.Batch
	for i := range 1000 {
		batch.Put(0, fmt.Append(nil, i), noise(i, 3000))
	}
	batch.Delete(0, []byte("doomed"))
	entries := e.prepare(&batch).entries
	must(t, e.write(sealed(journalKey, encodeJournal(entries))))
	must(t, e.write(entries[:100]...))
	if _, err := e.Get(0, []byte("0")); !errors.Is(err, storage.ErrNotFound) {
		t.Fatalf("part of a batch is visible: %v", err)
	}
	must(t, e.Close())

	e = mustOpen(t, dir)
	for i := range 1000 {
		wantValue(t, e, fmt.Sprint(i), noise(i, 3000))
	}
	if _, err := e.Get(0, []byte("doomed")); !errors.Is(err, storage.ErrNotFound) {
		t.Fatalf("the batch's delete was lost: %v", err)
	}
	must(t, put(e, "0", []byte("later")))
	must(t, e.Close())
	wantValue(t, mustOpen(t, dir), "0", []byte("later"))
}

func TestFailedSyncStopsWrites(t *testing.T) {
	e := mustOpen(t, t.TempDir())
	must(t, put(e, "key", []byte("before")))
	e.db.Opts().Logger.Errorf("Error while curlf sync: %v\n", "input/output error")
	if err := put(e, "key", []byte("after")); err == nil || !strings.Contains(err.Error(), "input/output error") {
		t.Fatalf("Apply: %v", err)
	}
	wantValue(t, e, "key", []byte("before"))
}

func TestGarbageIsCollectedUnasked(t *testing.T) {
	e := mustOpen(t, t.TempDir())
	const written = minUnaskedGarbage + 8<<20
	value := noise(1, 4<<20)
	for range written / len(value) {
		must(t, put(e, "key", value))
	}
	waitFor(t, "the space to return", func() bool { return e.Usage().Used < written/2 })
	wantValue(t, e, "key", value)
}

func BenchmarkDurablePut(b *testing.B) {
	for _, c := range []struct{ writers, size int }{{1, 256}, {64, 256}, {4, 1 << 20}} {
		b.Run(fmt.Sprintf("writers=%d/bytes=%d", c.writers, c.size), func(b *testing.B) {
			e, value := mustOpen(b, b.TempDir()), noise(1, c.size)
			b.SetBytes(int64(c.size))
			b.ResetTimer()
			var writers sync.WaitGroup
			for writer := range c.writers {
				writers.Go(func() {
					for i := writer; i < b.N; i += c.writers {
						if err := put(e, fmt.Sprint(rand.Uint64()), value); err != nil {
							b.Error(err)
							return
						}
					}
				})
			}
			writers.Wait()
			b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "puts/s")
		})
	}
}
