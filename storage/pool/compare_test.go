package pool

import (
	"bytes"
	"encoding/binary"
	"errors"
	"flag"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/badger"
)

var (
	benchEntries = flag.Int("pool.entries", 1_000_000, "entries that the stores hold when they are compared")
	benchTurn    = flag.Duration("pool.turn", 4*time.Second, "length of a store's turn at writing")
)

const (
	benchRounds     = 3
	benchValueBytes = 256
	benchCacheBytes = 512 << 20
)

// randomKey is the n-th of a series of 16-byte keys in no order.
func randomKey(n int) []byte {
	mix := func(x uint64) uint64 {
		x = (x ^ x>>31) * 0x9e3779b97f4a7c15
		x = (x ^ x>>29) * 0xbf58476d1ce4e5b9
		return x ^ x>>32
	}
	key := binary.BigEndian.AppendUint64(make([]byte, 0, 16), mix(uint64(n)+1))
	return binary.BigEndian.AppendUint64(key, mix(^uint64(n)))
}

func incompressible(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
}

// contender is a store under comparison. Every write is synced.
type contender struct {
	name string
	load func(keys [][]byte, value []byte) error
	put  func(key, value []byte, concurrent bool) error
	get  func(key []byte) ([]byte, error)
	// finish completes the work that writes have put off. It is timed with them.
	finish func() error
}

func benchPool(b *testing.B, cacheBytes int64) *Pool {
	p, err := Create(Options{Devices: []Device{{Path: filepath.Join(b.TempDir(), "pool")}}, CacheBytes: cacheBytes})
	check(b, err)
	b.Cleanup(func() { check(b, p.Close()) })
	return p
}

func poolContender(b *testing.B) contender {
	p := benchPool(b, benchCacheBytes)
	return engineContender("pool", p, func() error { return p.flush(false) })
}

func engineContender(name string, engine storage.Engine, finish func() error) contender {
	load := func(keys [][]byte, value []byte) error {
		var batch storage.Batch
		for _, key := range keys {
			batch.Put(0, key, value)
		}
		return engine.Apply(&batch)
	}
	return contender{
		name:   name,
		load:   load,
		put:    func(key, value []byte, _ bool) error { return load([][]byte{key}, value) },
		get:    func(key []byte) ([]byte, error) { return engine.Get(0, key) },
		finish: finish,
	}
}

func boltContender(b *testing.B) contender {
	db, err := bolt.Open(filepath.Join(b.TempDir(), "bolt"), 0o600, &bolt.Options{
		NoFreelistSync: true, FreelistType: bolt.FreelistMapType, InitialMmapSize: 2 << 30,
	})
	check(b, err)
	b.Cleanup(func() { check(b, db.Close()) })
	db.MaxBatchSize = 64 // or each batch would wait out its timer
	bucket := []byte("b")
	putAll := func(keys [][]byte, value []byte) func(*bolt.Tx) error {
		return func(tx *bolt.Tx) error {
			into, err := tx.CreateBucketIfNotExists(bucket)
			for i := 0; i < len(keys) && err == nil; i++ {
				err = into.Put(keys[i], value)
			}
			return err
		}
	}
	return contender{
		name: "bbolt",
		load: func(keys [][]byte, value []byte) error { return db.Update(putAll(keys, value)) },
		put: func(key, value []byte, concurrent bool) error {
			if concurrent {
				return db.Batch(putAll([][]byte{key}, value))
			}
			return db.Update(putAll([][]byte{key}, value))
		},
		get: func(key []byte) (value []byte, err error) {
			err = db.View(func(tx *bolt.Tx) error { value = bytes.Clone(tx.Bucket(bucket).Get(key)); return nil })
			return value, err
		},
		finish: func() error { return nil },
	}
}

// badgerContender is Badger as a node runs it, with the same cache as the pool.
func badgerContender(b *testing.B) contender {
	engine, err := badger.Open(b.TempDir(), badger.Options{CacheBytes: benchCacheBytes})
	check(b, err)
	b.Cleanup(func() { check(b, engine.Close()) })
	return engineContender("badger", engine, func() error { return nil })
}

// rate runs an operation on several goroutines for a time, and then finish.
func rate(b *testing.B, workers int, length time.Duration, op, finish func() error) float64 {
	runtime.GC()
	var count atomic.Int64
	var over atomic.Bool
	var running sync.WaitGroup
	start := time.Now()
	time.AfterFunc(length, func() { over.Store(true) })
	for range workers {
		running.Go(func() {
			var n int64
			for ; !over.Load(); n++ {
				if err := op(); err != nil {
					b.Error(err)
					return
				}
			}
			count.Add(n)
		})
	}
	running.Wait()
	check(b, finish())
	return float64(count.Load()) / time.Since(start).Seconds()
}

// interleave gives each of the named a turn in every round, and reports and
// returns their median rates.
func interleave(b *testing.B, unit string, names []string, turn func(i int) float64) []float64 {
	rates := make([][]float64, len(names))
	for range benchRounds {
		for i := range names {
			rates[i] = append(rates[i], turn(i))
		}
	}
	medians := make([]float64, len(names))
	for i, name := range names {
		b.Logf("%s: %.0f %s", name, rates[i], unit)
		medians[i] = slices.Sorted(slices.Values(rates[i]))[benchRounds/2]
		b.ReportMetric(medians[i], name+"-"+unit)
	}
	b.ReportMetric(0, "ns/op")
	return medians
}

// BenchmarkAgainstOthers is meant for -benchtime 1x. Its "ratio" is the pool's
// rate over that of the better of the other two or, for reads, over bbolt's.
func BenchmarkAgainstOthers(b *testing.B) {
	stores := []contender{poolContender(b), boltContender(b), badgerContender(b)}
	value, keys := incompressible(benchValueBytes), make([][]byte, *benchEntries)
	for i := range keys {
		keys[i] = randomKey(i)
	}
	slices.SortFunc(keys, bytes.Compare) // loading is not measured, so it may be easy
	var names []string
	for _, store := range stores {
		for chunk := range slices.Chunk(keys, storage.MaxBatchWrites) {
			check(b, store.load(chunk, value))
		}
		check(b, store.finish())
		names = append(names, store.name)
	}

	var next atomic.Int64
	next.Store(int64(*benchEntries))
	writes := func(writers int) func(b *testing.B) {
		return func(b *testing.B) {
			rates := interleave(b, "puts/s", names, func(i int) float64 {
				put := func() error { return stores[i].put(randomKey(int(next.Add(1))), value, writers > 1) }
				return rate(b, writers, *benchTurn, put, stores[i].finish)
			})
			b.ReportMetric(rates[0]/max(rates[1], rates[2]), "ratio")
		}
	}
	b.Run("CachedReads", func(b *testing.B) {
		rates := interleave(b, "gets/s", names, func(i int) float64 {
			return rate(b, 2, *benchTurn/2, func() error {
				got, err := stores[i].get(randomKey(rand.IntN(*benchEntries)))
				if err == nil && len(got) != len(value) {
					err = errors.New("a wrong value")
				}
				return err
			}, stores[i].finish)
		})
		b.ReportMetric(rates[0]/rates[1], "ratio")
	})
	b.Run("OneWriter", writes(1))
	b.Run("64Writers", writes(64))
}

// BenchmarkLargeValues compares durable puts of 4 MiB with writing the same
// bytes to a plain file, synced once for each value or only at the end.
func BenchmarkLargeValues(b *testing.B) {
	const values = 128
	value := incompressible(4 << 20)
	plain := func(dir string, syncEach bool) {
		file, err := os.Create(filepath.Join(dir, "file"))
		check(b, err)
		for i := range values {
			_, err := file.Write(value)
			if check(b, err); syncEach || i == values-1 {
				check(b, file.Sync())
			}
		}
		check(b, file.Close())
	}
	pooled := func(dir string) {
		p, err := Create(Options{Devices: []Device{{Path: filepath.Join(dir, "file")}}})
		check(b, err)
		for i := range values {
			var batch storage.Batch
			batch.Put(0, randomKey(i), value)
			check(b, p.Apply(&batch))
		}
		check(b, errors.Join(p.flush(false), p.Close()))
	}
	rates := interleave(b, "MB/s", []string{"pool", "file-sync-each", "file-sync-once"}, func(i int) float64 {
		dir, start := b.TempDir(), time.Now()
		if i == 0 {
			pooled(dir)
		} else {
			plain(dir, i == 1)
		}
		return float64(values*len(value)) / 1e6 / time.Since(start).Seconds()
	})
	b.ReportMetric(rates[0]/max(rates[1], rates[2]), "ratio")
}
