package local

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ringstore/ringstore/internal/model/paxos"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/ring"
	"github.com/ringstore/ringstore/storage/pool"
)

var (
	growthTo    = flag.Int("records", 0, "how many records TestWhatAPutWritesAmongManyRecords fills its store with")
	growthLevel = flag.Uint("level", compactLevel, "the level of that store")
)

// pagesWritten is what the process has had the system write to disks, in whole pages.
func pagesWritten(t *testing.T) float64 {
	var usage unix.Rusage
	if err := unix.Getrusage(unix.RUSAGE_SELF, &usage); err != nil {
		t.Fatal(err)
	}
	return float64(usage.Oublock) * 512
}

func processorTime(t *testing.T) time.Duration {
	var usage unix.Rusage
	if err := unix.Getrusage(unix.RUSAGE_SELF, &usage); err != nil {
		t.Fatal(err)
	}
	return time.Duration(usage.Utime.Nano())
}

// The times are those outside the kernel, and so leave the disk and its cache out.
func TestWhatAPutWritesAmongManyRecords(t *testing.T) {
	const sample, inFlight, mostBytes = 50_000, 32, 18_000
	if *growthTo == 0 {
		t.Skip("it takes minutes: run it with -records 1000000")
	}
	engine, err := pool.Create(pool.Options{Devices: []pool.Device{{Path: filepath.Join(t.TempDir(), "pool")}}, CacheBytes: 64 << 20})
	must := sampleShare{t: t}.must
	must(err)
	defer func() { must(engine.Close()) }()
	store, shelf, _ := sampleShare{t, engine}.open()
	must(store.SetRingState(nil, ringstate.Level(*growthLevel)))

	keyOf := func(n int) Key {
		mixed := uint32(n) * 2654435761
		return Key{Sector: ring.Sector(uint32(n) * 40503 % 4096), Bucket: 7, Name: fmt.Sprintf("objects/%08x", mixed)}
	}
	each := func(from, to int, do func(n int)) (microseconds float64) {
		var workers sync.WaitGroup
		began := processorTime(t)
		for w := range inFlight {
			workers.Go(func() {
				for n := from + w; n < to; n += inFlight {
					do(n)
				}
			})
		}
		workers.Wait()
		return float64((processorTime(t) - began).Microseconds()) / float64(to-from)
	}
	put := func(n int) { vote(t, shelf, keyOf(n), paxos.Ballot(n+1), make([]byte, 4096)) }
	for stored, goal := 0, 100_000; stored < *growthTo; stored, goal = goal, min((goal/1_000_000+1)*1_000_000, *growthTo) {
		each(stored, goal-sample, put)
		before := pagesWritten(t)
		puts := each(goal-sample, goal, put)
		written := (pagesWritten(t) - before) / sample
		gets := each(0, sample, func(int) {
			if report, err := shelf.Report(t.Context(), keyOf(rand.IntN(goal)), paxos.Vote{}); err != nil || report.Value == nil {
				t.Errorf("a read gave %v, %v", report, err)
			}
		})
		pages := each(0, 1000, func(int) {
			if _, more, err := shelf.PackNames(7, "", fmt.Sprintf("objects/%02x", rand.IntN(240)), 1000); err != nil || !more {
				t.Errorf("a listing ended: %v", err)
			}
		})
		t.Logf("at %d: a put writes %.0f bytes and takes %.1f µs, a get %.1f µs, a page %.0f µs", goal, written, puts, gets, pages)
		if written > mostBytes && goal <= 1_000_000 {
			t.Errorf("that is more than %d bytes", mostBytes)
		}
	}
}
