package sim

import (
	"flag"
	"io"
	"os"
	"reflect"
	"runtime"
	"runtime/debug"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed")
	seedCount = flag.Uint64("seeds", 60, "how many seeds to run")
	upgrade   = flag.Bool("upgrade", false, "take every ring through an upgrade, and not only some")
	logRun    = flag.Bool("log", false, "print each fault, ring version and call; use it with -seeds 1")
)

func logged() io.Writer {
	if *logRun {
		return os.Stdout
	}
	return nil
}

func TestMain(m *testing.M) {
	// Most runs have a small, short-lived heap. The limit is for the others,
	// which would grow to seventeen times what they hold.
	debug.SetGCPercent(1600)
	debug.SetMemoryLimit(2 << 30)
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
				options := Options{Seed: *firstSeed + i, Upgrade: *upgrade, Log: logged()}
				report, err := Run(options)
				if err != nil {
					failures.Add(1)
					t.Errorf("seed %d: %v", options.Seed, err)
				}
				mu.Lock()
				total.Operations, total.Failed = total.Operations+report.Operations, total.Failed+report.Failed
				total.Messages, total.Versions = total.Messages+report.Messages, total.Versions+report.Versions
				total.Timed, total.Statuses = total.Timed+report.Timed, total.Statuses+report.Statuses
				for name, count := range report.Faults {
					total.Faults[name] += count
				}
				mu.Unlock()
			}
		})
	}
	workers.Wait()
	t.Logf("%d calls (%d unanswered), %d ring versions, %d messages, %d timed writes, %d statuses, faults %v", total.Operations, total.Failed, total.Versions, total.Messages, total.Timed, total.Statuses, total.Faults)
	if total.Failed*2 > total.Operations {
		t.Errorf("%d of %d calls got no answer, which leaves little to check", total.Failed, total.Operations)
	}
}

func TestASeedReplaysExactly(t *testing.T) {
	traces := map[string]bool{}
	for seed := range uint64(6) {
		first, _ := Run(Options{Seed: seed})
		again, _ := Run(Options{Seed: seed})
		if !reflect.DeepEqual(first, again) {
			t.Errorf("seed %d gave\n%v\nand then\n%v", seed, first, again)
		}
		traces[first.Trace] = true
	}
	if len(traces) != 6 {
		t.Errorf("six seeds gave %d distinct runs", len(traces))
	}
}

func TestTheCheckerCatchesSabotage(t *testing.T) {
	for sabotage, verdict := range map[Sabotage]string{AnswerBeforeSync: "not linearizable", SkipOldQuorum: "not linearizable", OwnClock: "early", StaleReports: "the status says"} {
		t.Run(string(sabotage), func(t *testing.T) {
			for seed := range uint64(200) {
				if _, err := Run(Options{Seed: seed, Sabotage: sabotage}); err != nil && strings.Contains(err.Error(), verdict) {
					t.Logf("caught by seed %d", seed)
					return
				}
			}
			t.Errorf("no run ended with the verdict %q", verdict)
		})
	}
}
