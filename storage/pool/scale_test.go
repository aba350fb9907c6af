package pool

import (
	"bytes"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ringstore/ringstore/storage"
)

// The benchmarks in this file are meant for -benchtime 1x.

var manyKeys = flag.Int("pool.keys", 10_000_000, "keys that BenchmarkManyKeys stores")

// footprint is a file's apparent size, and the space that it takes.
func footprint(tb testing.TB, path string) (apparent, taken int64) {
	info, err := os.Stat(path)
	check(tb, err)
	return info.Size(), info.Sys().(*syscall.Stat_t).Blocks * 512
}

// BenchmarkSourceTree stores each file of Go's own source under its path, and
// reports the pool's file against their bytes, without a call to Compact.
func BenchmarkSourceTree(b *testing.B) {
	root, err := exec.Command("go", "env", "GOROOT").Output()
	check(b, err)
	tree := os.DirFS(filepath.Join(strings.TrimSpace(string(root)), "src"))
	p := benchPool(b, 0)
	var batch Batch
	var files, total int
	check(b, fs.WalkDir(tree, ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		data, err := fs.ReadFile(tree, path)
		batch.Put(0, []byte(path), data)
		if files, total = files+1, total+len(data); files%16 == 0 {
			err, batch = errors.Join(err, p.Write(&batch)), Batch{}
		}
		return err
	}))
	check(b, p.Write(&batch))
	checkSound(b, p)
	apparent, taken := footprint(b, p.Devices()[0].Path)
	b.Logf("%d files of %d bytes", files, total)
	b.ReportMetric(float64(apparent)/float64(total), "size/bytes")
	b.ReportMetric(float64(taken)/float64(total), "du/bytes")
	b.ReportMetric(0, "ns/op")
}

// BenchmarkOverwrites rewrites 5 MB of small and large values 100 times, and
// reports the file's greatest size in each half of the run.
func BenchmarkOverwrites(b *testing.B) {
	p, noise := benchPool(b, 0), incompressible(2<<20)
	var peaks [2]int64
	var live int
	for round := range 100 {
		live = 0
		for group := range 8 {
			var batch Batch
			for i := range 250 {
				size := 100 + i*8
				if i%50 == 0 {
					size = 5 << 10 << (i / 50) << (group % 2 * 2)
				}
				batch.Put(0, randomKey(group*250+i), noise[round:][:size])
				live += size
			}
			check(b, p.Write(&batch))
			size, _ := footprint(b, p.Devices()[0].Path)
			peaks[round/50] = max(peaks[round/50], size)
		}
	}
	check(b, p.Compact())
	checkSound(b, p)
	size, _ := footprint(b, p.Devices()[0].Path)
	b.ReportMetric(float64(live)/1e6, "live-MB")
	b.ReportMetric(float64(peaks[0])/1e6, "first-half-MB")
	b.ReportMetric(float64(peaks[1])/1e6, "second-half-MB")
	b.ReportMetric(float64(size)/1e6, "compacted-MB")
	b.ReportMetric(0, "ns/op")
}

// BenchmarkManyKeys has a child process store many keys with a cache of
// 256 MiB, kills it when it has the most to replay, and times the next Open
// with the system's cache dropped. The heap is measured just before the kill,
// when the cache and both tables are full.
func BenchmarkManyKeys(b *testing.B) {
	optionsIn := func(dir string) Options {
		return Options{Devices: []Device{{Path: filepath.Join(dir, "pool")}}, CacheBytes: 256 << 20}
	}
	if dir := os.Getenv(childVariable); dir != "" {
		loadManyKeys(b, optionsIn(dir))
	}
	dir := b.TempDir()
	lines, child := startChild(b, dir, "-test.run=^$", "-test.bench=^BenchmarkManyKeys$", "-test.benchtime=1x", fmt.Sprint("-pool.keys=", *manyKeys))
	var stored, heap int
	for lines.Scan() {
		if _, err := fmt.Sscanf(lines.Text(), "stored %d heap %d", &stored, &heap); err == nil {
			check(b, child.Process.Kill())
		}
	}
	if err := child.Wait(); stored < *manyKeys {
		b.Fatalf("the child stored %d keys: %v", stored, err)
	}
	file, err := production.fs.Open(filepath.Join(dir, "pool"), false)
	check(b, err)
	check(b, file.Sync())
	file.Evict()
	check(b, file.Close())

	start, busy := time.Now(), cpuTime(b)
	p, err := Open(optionsIn(dir))
	check(b, err)
	b.ReportMetric((cpuTime(b) - busy).Seconds(), "open-cpu-s")
	b.ReportMetric(time.Since(start).Seconds(), "open-s")
	for range 2000 {
		key := manyKey(rand.IntN(stored))
		if value, err := p.Get(0, key); err != nil || !bytes.Equal(value, key[:8]) {
			b.Fatalf("key %x has %x, %v", key, value, err)
		}
	}
	if report := checkSound(b, p); report.Keys != int64(stored) {
		b.Fatalf("%d keys of %d", report.Keys, stored)
	}
	check(b, p.Close())
	b.ReportMetric(float64(stored), "keys")
	b.ReportMetric(float64(heap)/(1<<20), "live-heap-MiB")
	b.ReportMetric(0, "ns/op")
}

func cpuTime(tb testing.TB) time.Duration {
	var usage syscall.Rusage
	check(tb, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// manyKey spreads the first keys evenly and in order, which makes loading them
// quick. Those that the log holds at the crash fall among them at random.
func manyKey(n int) []byte {
	key := randomKey(n)
	if n < *manyKeys {
		binary.BigEndian.PutUint64(key, uint64(n)*(math.MaxUint64/uint64(*manyKeys)))
	}
	return key
}

func loadManyKeys(b *testing.B, options Options) {
	p, err := Create(options)
	check(b, err)
	stored := 0
	write := func() {
		var batch storage.Batch
		for range storage.MaxBatchWrites {
			key := manyKey(stored)
			batch.Put(0, key, key[:8])
			stored++
		}
		check(b, p.Apply(&batch))
	}
	for stored < *manyKeys {
		write()
	}
	// The longest log is a full frozen generation and a full active one.
	p.upkeepMu.Lock()
	check(b, p.rollup(false))
	for n := 0; n < stored; n += 20 { // this fills the cache
		_, err := p.Get(0, manyKey(n))
		check(b, err)
	}
	for round := range 2 {
		for p.pressure.Load() < overdue {
			write()
		}
		if round == 0 {
			check(b, p.freeze(false))
		}
	}
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	fmt.Println("stored", stored, "heap", stats.HeapAlloc)
	time.Sleep(time.Minute)
	b.Fatal("the parent did not kill this process")
}
