package integration

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ringstore/ringstore/client"
)

func TestFourPlusTwoSurvivesEveryPairOfNodes(t *testing.T) {
	t.Parallel()
	r, source := newRing(t, 6), sampleTree(t, 12)
	if said := r.ok("bucket", "create", "b", "--erasure", "4+2"); !strings.Contains(said, "2 node") {
		t.Errorf("creating the bucket said %q", said)
	}
	r.run("bucket", "create", "wide", "--erasure", "5+2").exits(1, "needs 7 nodes")
	r.ok("gc")
	empty, large := onDisk(r.nodes...), size(48<<20, 1<<30)
	_, err := r.connect().Put(t.Context(), "b", "large", noise(9, large), nil)
	must(t, err)
	r.ok("status", "--wait")
	r.ok("gc")
	ratio := float64(onDisk(r.nodes...)-empty) / float64(large)
	if t.Logf("a large object takes %.3f times its size on disk", ratio); *engine == "pool" && (ratio < 1.45 || ratio > 1.6) {
		t.Errorf("that is not from 1.5 to 1.6")
	}
	r.ok("put", "-r", source, "b/tree")
	r.ok("status", "--wait")

	for i, first := range r.nodes[:5] {
		first.kill()
		for _, second := range r.nodes[i+1:] {
			second.kill()
			r.hasTree("b/tree", source)
			second.start().awaitReady()
		}
		first.start().awaitReady()
	}
	for _, n := range r.nodes[:3] {
		n.kill()
	}
	r.run("get", "b/large", "-").exits(5)
}

// damageShardsOf flips a bit in each of the node's data shards, which are stretches of the
// object, and reports whether it has any. The node is stopped meanwhile.
func (n *testNode) damageShardsOf(data string) (damaged bool) {
	n.t.Helper()
	n.stop()
	files, err := filepath.Glob(filepath.Join(n.dir, "*"))
	must(n.t, err)
	for _, path := range files {
		stored, err := os.ReadFile(path)
		for offset := 1000; err == nil && offset < len(data); offset += 512 << 10 {
			if at := bytes.Index(stored, []byte(data[offset:offset+64])); at >= 0 {
				stored[at] ^= 1
				damaged = true
				must(n.t, os.WriteFile(path, stored, 0o600))
			}
		}
	}
	n.start().awaitReady()
	return damaged
}

func TestScrubReplacesADamagedShardAndAReplacementWritesOnlyItsShare(t *testing.T) {
	t.Parallel()
	needsPool(t)
	r, data := newRing(t, 3), noiseText(3, 6<<20)
	r.ok("bucket", "create", "b", "--erasure", "2+1")
	r.put("b/k", data)
	r.ok("status", "--wait")

	// One node may have nothing but parity.
	first := slices.IndexFunc(r.nodes, func(n *testNode) bool { return n.damageShardsOf(data) })
	if first < 0 {
		t.Fatal("no data shard was found on the disks")
	}
	victim, second, third := r.nodes[first], r.nodes[(first+1)%3], r.nodes[(first+2)%3]
	r.has("b/k", data, "--node", victim.name)
	r.ok("scrub")
	r.ok("status", "--wait")

	// With a second node gone, every read needs the shards that were damaged.
	second.kill()
	r.has("b/k", data)
	joiner := r.startJoiner()
	eventually(t, "the admission", func() bool { return len(report[client.Status](r.user, "status").Nodes) == 4 })
	r.ok("remove", second.name)
	for _, node := range r.atRest().Nodes {
		if share := int64(len(data) / 2); node.Bytes < share || node.Bytes > share+share/50 {
			t.Errorf("%s holds %d bytes, and its share is %d", node.Name, node.Bytes, share)
		}
	}
	third.kill()
	r.has("b/k", data, "--node", joiner.name)
}

func TestRecodingUnderLoadAndKillsLosesNothing(t *testing.T) {
	t.Parallel()
	r, source := newRing(t, 6), sampleTree(t, int(size(30, 1000)))
	r.ok("bucket", "create", "b", "--clones", "3")
	r.ok("put", "-r", source, "b/tree")
	large := size(12<<20, 256<<20)
	_, err := r.connect().Put(t.Context(), "b", "large", noise(4, large), nil)
	must(t, err)
	l := r.startLoad("b", 100_000)
	for i, step := range []struct {
		flags    []string
		overhead float64
	}{{[]string{"--erasure", "4+2"}, 1.5}, {[]string{"--clones", "3"}, 3}} {
		r.ok(append([]string{"bucket", "set", "b"}, step.flags...)...)
		for _, victim := range r.nodes[2*i : 2*i+2] {
			victim.kill()
			l.goesOn()
			victim.start().awaitReady()
		}
		status := r.atRest()
		var held int64
		for _, node := range status.Nodes {
			held += node.Bytes
		}
		// Small objects, which stay in five records, make up the rest.
		if ratio := float64(held) / float64(status.Buckets[0].Size); ratio < step.overhead*0.8 || ratio > step.overhead+0.6 {
			t.Errorf("after bucket set %v the nodes hold %.2f times the data", step.flags, ratio)
		}
	}
	l.verify()
	r.hasTree("b/tree", source)
	r.has("b/large", noiseText(4, large))
}
