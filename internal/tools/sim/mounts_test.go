package sim

import (
	"flag"
	"testing"
)

var mountSeeds = flag.Uint64("mount-seeds", 8, "how many seeds of a file system with several mounts to run")

func TestMountSeeds(t *testing.T) {
	t.Parallel()
	var calls, failed, lost int
	for seed := *firstSeed; seed < *firstSeed+*mountSeeds; seed++ {
		report, err := RunMounts(Options{Seed: seed, Log: logged()})
		if err != nil {
			t.Errorf("seed %d: %v", seed, err)
		}
		calls, failed, lost = calls+report.Operations, failed+report.Failed, lost+report.Faults["session lost"]
	}
	if t.Logf("%d calls, of which %d failed; %d sessions were lost", calls, failed, lost); calls < 4*failed && *mountSeeds > 1 {
		t.Errorf("too many calls failed for the run to show anything")
	}
}

func TestASeedOfMountsReplays(t *testing.T) {
	t.Parallel()
	first, _ := RunMounts(Options{Seed: 2})
	if again, _ := RunMounts(Options{Seed: 2}); first.Trace != again.Trace {
		t.Errorf("one seed gave the traces %s and %s", first.Trace, again.Trace)
	}
}
