package local

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ringstore/ringstore/internal/base/gctune"
	"github.com/ringstore/ringstore/internal/model/paxos"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/ring"
	"github.com/ringstore/ringstore/storage/pool"
)

var (
	growthTo    = flag.Int("records", 0, "how many records TestWhatAPutWritesAmongManyRecords fills its store with")
	growthLevel = flag.Uint("level", compactLevel, "the level of that store")
)

// spending is what the process has used.
type spending struct {
	user, kernel float64 // µs of processor time
	read         float64 // bytes asked of the system, cached or not
	fetched      float64 // bytes that it read from disks
	written      float64 // bytes that it was made to write to disks, in whole pages
	peakMB       int64
}

func spent(t *testing.T) spending {
	var usage unix.Rusage
	if err := unix.Getrusage(unix.RUSAGE_SELF, &usage); err != nil {
		t.Fatal(err)
	}
	s := spending{
		user: float64(usage.Utime.Nano()) / 1000, kernel: float64(usage.Stime.Nano()) / 1000,
		fetched: float64(usage.Inblock) * 512, written: float64(usage.Oublock) * 512, peakMB: usage.Maxrss * 1024 / 1e6,
	}
	counts, err := os.ReadFile("/proc/self/io")
	if err == nil {
		_, err = fmt.Sscanf(string(counts), "rchar: %f", &s.read)
	}
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func (s spending) String() string {
	return fmt.Sprintf("%6.1f µs and %5.1f in the kernel, reads %6.0f bytes (%5.0f from the disk), writes %5.0f", s.user, s.kernel, s.read, s.fetched, s.written)
}

// costOfEach calls do for a range of numbers, 32 at a time.
func costOfEach(t *testing.T, from, to int, do func(n int)) spending {
	const inFlight = 32
	var workers sync.WaitGroup
	before := spent(t)
	for w := range inFlight {
		workers.Go(func() {
			for n := from + w; n < to; n += inFlight {
				do(n)
			}
		})
	}
	workers.Wait()
	after, count := spent(t), float64(to-from)
	return spending{
		user: (after.user - before.user) / count, kernel: (after.kernel - before.kernel) / count, read: (after.read - before.read) / count,
		fetched: (after.fetched - before.fetched) / count, written: (after.written - before.written) / count,
	}
}

// awaitRest lets the pool roll up its log, which it does after a pause of up to 6 s.
func awaitRest(t *testing.T) {
	time.Sleep(6 * time.Second)
	for written := -1.0; written != spent(t).written; time.Sleep(time.Second) {
		written = spent(t).written
	}
}

func medianCost(t *testing.T, count int, do func(n int)) spending {
	rounds := make([]spending, 9)
	for i := range rounds {
		rounds[i] = costOfEach(t, 0, count, do)
	}
	slices.SortFunc(rounds, func(a, b spending) int { return int(100 * (a.user + a.kernel - b.user - b.kernel)) })
	return rounds[len(rounds)/2]
}

// The time outside the kernel and the bytes read are the tree's cost. The rest is that of the disk and its cache.
func TestWhatAPutWritesAmongManyRecords(t *testing.T) {
	const mostBytes = 18_000
	if *growthTo == 0 {
		t.Skip("it takes minutes: run it with -records 1000000")
	}
	gctune.Tune(t.Context(), 336<<20) // the limit and the cache are a node's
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
	var longest atomic.Int64
	put := func(n int) {
		began := time.Now()
		vote(t, shelf, keyOf(n), paxos.Ballot(n+1), make([]byte, 4096))
		for took, was := time.Since(began).Milliseconds(), longest.Load(); took > was && !longest.CompareAndSwap(was, took); {
			was = longest.Load()
		}
	}
	for stored, goal := 0, 100_000; stored < *growthTo; stored, goal = goal, min((goal/1_000_000+1)*1_000_000, *growthTo) {
		// The puts that are counted span several rollups.
		counted := goal - min((goal-stored)/2, 500_000)
		costOfEach(t, stored, counted, put)
		puts := costOfEach(t, counted, goal, put)
		awaitRest(t)
		gets := medianCost(t, 40_000, func(int) {
			if report, err := shelf.Report(t.Context(), keyOf(rand.IntN(goal)), paxos.Vote{}); err != nil || report.Value == nil {
				t.Errorf("a read gave %v, %v", report, err)
			}
		})
		lookups := medianCost(t, 40_000, func(int) {
			if acceptor, err := shelf.Acceptor(keyOf(rand.IntN(goal))); err != nil || !acceptor.Vote.Cast() {
				t.Errorf("a lookup gave %v, %v", acceptor, err)
			}
		})
		pages := medianCost(t, 320, func(int) {
			if _, more, err := shelf.PackNames(7, "", fmt.Sprintf("objects/%04x", rand.IntN(0xf000)), 1000); err != nil || !more {
				t.Errorf("a listing ended: %v", err)
			}
		})
		t.Logf("at %d, with a peak of %d MB and no put over %d ms:\nput     %v\nget     %v\nlookup  %v\nlisting %v",
			goal, spent(t).peakMB, longest.Load(), puts, gets, lookups, pages)
		if puts.written > mostBytes && goal <= 1_000_000 {
			t.Errorf("that is more than %d bytes for a put", mostBytes)
		}
	}
}
