package integration

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
)

// slowRate keeps each phase of a handover going for long enough to strike in it.
const slowRate = "RINGSTORE_BACKGROUND_RATE=48MiB"

func (r *testRing) startJoiner(env ...string) *testNode {
	r.t.Helper()
	n := r.initNode("--join", r.invite())
	n.env = env
	return n.start()
}

// strikeIn kills a node while a handover is in the phase, and starts it again. It
// reports false if the handover ended first.
func strikeIn(c *client.Client, phase string, victim *testNode) (struck bool) {
	victim.t.Helper()
	begun := false
	eventually(victim.t, "the "+phase+" phase", func() bool {
		for range 20 {
			status, err := c.Status(victim.t.Context())
			must(victim.t, err)
			if struck = status.Phase == phase; struck || begun && status.Phase == "stable" {
				return true
			}
			begun = begun || status.Phase != "stable"
		}
		return false
	})
	if struck {
		victim.kill()
		victim.start()
	}
	return struck
}

func TestRingGrowsAndIsReplacedUnderLoadAndKills(t *testing.T) {
	t.Parallel()
	r, source := newRing(t, 1), sampleTree(t, int(size(60, 1500)))
	r.ok("bucket", "create", "b")
	r.ok("put", "-r", source, "b/tree")
	l, c := r.startLoad("b", 1<<20+5), r.connect()
	struck := map[string]int{}
	handover := func(what string, strikes ...func()) {
		t.Helper()
		for _, strike := range strikes {
			strike()
		}
		r.ok("status", "--wait")
		l.goesOn()
		t.Logf("%s: the longest call took %v", what, l.longestCall())
	}
	kill := func(phase string, victim *testNode) func() {
		return func() {
			if strikeIn(c, phase, victim) {
				struck[phase]++
			}
		}
	}

	second := r.startJoiner(slowRate)
	handover("1 to 2", kill("copying", second), kill("joint", second))
	third := r.startJoiner(slowRate)
	handover("2 to 3", kill("copying", third), kill("joint", third))
	first := r.nodes[:3]
	for range 3 {
		r.startJoiner(slowRate)
	}
	handover("3 to 6", kill("copying", first[0]), r.awaitReady)
	for i, leaver := range first {
		r.ok("leave", "--no-wait", leaver.name)
		victim := []*testNode{r.nodes[3], r.nodes[4], r.nodes[5]}[i]
		handover("the leave of "+leaver.name, kill([]string{"joint", "copying", "joint"}[i], victim))
		leaver.exits(0)
		must(t, os.Rename(leaver.dir, leaver.dir+".gone"))
		if i == 0 {
			r.profile = filepath.Join(leaver.dir+".gone", "client.yaml")
		}
	}

	l.verify()
	r.hasTree("b/tree", source)
	if status := report[client.Status](r.user, "status"); len(status.Nodes) != 3 || struck["copying"] == 0 || struck["joint"] == 0 {
		t.Errorf("%d nodes are left, after kills in these phases: %v", len(status.Nodes), struck)
	}
	t.Logf("%d calls, kills in each phase: %v", l.calls.Load(), struck)
}

// BenchmarkStalls reports the longest call during a join, a leave and a freeze.
func BenchmarkStalls(b *testing.B) {
	r := newRing(b, 3)
	r.ok("bucket", "create", "b")
	r.ok("put", "-r", sampleTree(b, 3000), "b/tree")
	l, worst := r.startLoad("b", 1<<20+5), map[string]time.Duration{}
	measure := func(what string, change func()) {
		l.goesOn()
		l.longestCall()
		change()
		l.goesOn()
		worst[what] = max(worst[what], l.longestCall())
	}
	for turn := 0; b.Loop(); turn++ {
		oldest := r.nodes[turn]
		measure("join", func() { r.join() })
		measure("freeze", func() {
			oldest.freeze()
			time.Sleep(8 * time.Second)
			oldest.thaw()
		})
		measure("leave", func() { r.ok("leave", oldest.name) })
	}
	l.verify()
	for what, took := range worst {
		b.ReportMetric(took.Seconds()*1000, what+"-ms")
	}
}

func TestWipedNodeRebuildsAndCarriesItsShare(t *testing.T) {
	t.Parallel()
	r, source := newRing(t, 3), sampleTree(t, 40)
	r.ok("bucket", "create", "b")
	r.put("b/deleted", "old")
	r.nodes[2].kill()
	r.ok("rm", "b/deleted")
	r.ok("put", "-r", source, "b/tree")
	if text := r.ok("gc"); !strings.Contains(text, "n3") {
		t.Errorf("gc does not say what waits for n3:\n%s", text)
	}

	// Now only n1 has the latest writes.
	r.nodes[1].kill()
	r.ok("store", "reset", "--dir", r.nodes[1].dir, "--yes")
	r.nodes[1].start()
	r.nodes[2].start()
	r.ok("status", "--wait")
	r.ok("gc")
	r.nodes[0].kill()
	r.hasTree("b/tree", source)
	r.run("get", "b/deleted", "-").exits(3)
}
