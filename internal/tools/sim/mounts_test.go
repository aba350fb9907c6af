package sim

import (
	"flag"
	"strings"
	"testing"
)

var mountSeeds = flag.Uint64("mount-seeds", 8, "how many seeds of a file system with several mounts to run")

func TestMountSeeds(t *testing.T) {
	t.Parallel()
	var calls, failed, lost, replays, interrupted int
	for seed := *firstSeed; seed < *firstSeed+*mountSeeds; seed++ {
		report, err := RunMounts(Options{Seed: seed, Log: logged()})
		if err != nil {
			t.Errorf("seed %d: %v", seed, err)
		}
		calls, failed, lost = calls+report.Operations, failed+report.Failed, lost+report.Faults["session lost"]
		replays, interrupted = replays+report.Faults["log replayed"], interrupted+report.Faults["replay interrupted"]
	}
	t.Logf("%d transactions of replays were overheard, and %d replays interrupted", replays, interrupted)
	if t.Logf("%d calls, of which %d failed; %d sessions were lost", calls, failed, lost); calls < 4*failed && *mountSeeds > 1 {
		t.Errorf("too many calls failed for the run to show anything")
	}
}

func TestTheMountSeedsCatchALogThatIsNotStored(t *testing.T) {
	t.Parallel()
	for seed := range uint64(30) {
		if _, err := RunMounts(Options{Seed: seed, Sabotage: DropLog}); err != nil && strings.Contains(err.Error(), "has lost") {
			return
		}
	}
	t.Error("no seed has missed what was synced")
}

func TestASeedOfMountsReplays(t *testing.T) {
	t.Parallel()
	first, _ := RunMounts(Options{Seed: 2})
	if again, _ := RunMounts(Options{Seed: 2}); first.Trace != again.Trace {
		t.Errorf("one seed gave the traces %s and %s", first.Trace, again.Trace)
	}
}
