package integration

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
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

// settledAt reports whether the ring has that many nodes, and none is coming or going.
func settledAt(status client.Status, nodes int) bool {
	return status.Phase == "stable" && len(status.Nodes) == nodes &&
		!slices.ContainsFunc(status.Nodes, func(n client.NodeStatus) bool { return n.State != "member" })
}

// strikeIn kills a node while a handover is in the phase, and starts it again. It reports
// false if the ring has settled at that many nodes first, which can happen between two looks.
func strikeIn(c *client.Client, phase string, victim *testNode, nodes int) (struck bool) {
	victim.t.Helper()
	eventually(victim.t, "the "+phase+" phase", func() bool {
		for range 20 {
			status, err := c.Status(victim.t.Context())
			must(victim.t, err)
			if struck = status.Phase == phase; struck || settledAt(status, nodes) {
				return true
			}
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
	handover := func(nodes int, victim *testNode, phases ...string) {
		t.Helper()
		for _, phase := range phases {
			if strikeIn(c, phase, victim, nodes) {
				struck[phase]++
			}
		}
		eventually(t, fmt.Sprint("a ring of ", nodes), func() bool { return settledAt(report[client.Status](r.user, "status", "--wait"), nodes) })
		l.goesOn()
		t.Logf("on the way to %d nodes, the longest call took %v", nodes, l.longestCall())
	}

	handover(2, r.startJoiner(slowRate), "copying", "joint")
	handover(3, r.startJoiner(slowRate), "copying", "joint")
	first := r.nodes[:3]
	for range 3 {
		r.startJoiner(slowRate)
	}
	handover(6, first[0], "copying")
	for i, leaver := range first {
		r.ok("leave", "--no-wait", leaver.name)
		handover(5-i, r.nodes[3+i], []string{"joint", "copying", "joint"}[i])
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
