package sim

import (
	"flag"
	"os"
	"runtime"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"testing"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed")
	seedCount = flag.Uint64("seeds", 100, "how many seeds to run")
	logRun    = flag.Bool("log", false, "print each fault, ring version and call; use it with -seeds 1")
)

func TestMain(m *testing.M) {
	// A run's heap is small and short-lived.
	debug.SetGCPercent(1600)
	os.Exit(m.Run())
}

func TestSeeds(t *testing.T) {
	const maxFailures = 8
	var next, failures atomic.Uint64
	var mu sync.Mutex
	total := Report{Faults: map[string]int{}}
	var workers sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for i := next.Add(1) - 1; i < *seedCount && failures.Load() < maxFailures; i = next.Add(1) - 1 {
				options := Options{Seed: *firstSeed + i}
				if *logRun {
					options.Log = os.Stdout
				}
				report, err := Run(options)
				if err != nil {
					failures.Add(1)
					t.Errorf("seed %d: %v", options.Seed, err)
				}
				mu.Lock()
				total.Operations, total.Failed = total.Operations+report.Operations, total.Failed+report.Failed
				total.Messages, total.Versions = total.Messages+report.Messages, total.Versions+report.Versions
				for name, count := range report.Faults {
					total.Faults[name] += count
				}
				mu.Unlock()
			}
		})
	}
	workers.Wait()
	t.Logf("%d calls (%d unanswered), %d ring versions, %d messages, faults %v", total.Operations, total.Failed, total.Versions, total.Messages, total.Faults)
	if total.Failed*2 > total.Operations {
		t.Errorf("%d of %d calls got no answer, which leaves little to check", total.Failed, total.Operations)
	}
}
