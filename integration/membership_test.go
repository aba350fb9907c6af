package integration

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ringstore/ringstore/client"
)

func TestFourthNodeJoinsAndServesItsShare(t *testing.T) {
	t.Parallel()
	r, source := newRing(t, 3), sampleTree(t, 200)
	r.ok("bucket", "create", "b")
	r.ok("put", "-r", source, "b/tree")
	joiner := r.join()

	status := report[client.Status](r.user, "status", "--wait")
	objects, got := status.Buckets[0].Objects, nodeStatus(t, status, joiner.name)
	if len(status.Nodes) != 4 || got.Share < 0.7 || got.Share > 0.8 || got.Objects < objects/2 || got.Objects >= objects {
		t.Fatalf("of %d nodes, the joiner has a share of %.2f and %d of %d objects; want 4 nodes, and about three quarters", len(status.Nodes), got.Share, got.Objects, objects)
	}

	c, held := r.connect(), ""
	for entry, err := range c.List(t.Context(), "b", nil) {
		must(t, err)
		var location client.Location
		// A lookup does not wait for a holder that is slow.
		eventually(t, "every holder to answer", func() bool {
			location, err = c.Lookup(t.Context(), "b", entry.Name)
			must(t, err)
			return !slices.ContainsFunc(location.Clones, func(clone client.Clone) bool { return !clone.Reached })
		})
		nodes := map[string]bool{}
		for _, clone := range location.Clones {
			nodes[clone.Node] = true
			if clone.Revision != entry.Revision {
				t.Fatalf("%s has revision %s of %s, want %s", clone.Node, clone.Revision, entry.Name, entry.Revision)
			}
		}
		if len(location.Clones) != 3 || len(nodes) != 3 {
			t.Fatalf("%s has the clones %+v, want three on three nodes", entry.Name, location.Clones)
		}
		if nodes[joiner.name] && !nodes["n1"] {
			held = "b/" + entry.Name
		}
	}

	// The field names are spelled out, since scripts rely on them.
	location := report[struct {
		Route  []string `json:"route"`
		Clones []struct {
			ID   string `json:"id"`
			Node string `json:"node"`
		} `json:"clones"`
	}](r.user, "lookup", held, "--node", "n1")
	text := r.ok("lookup", held, "--node", "n1")
	if len(location.Clones) != 3 || len(location.Route) != 2 || location.Route[0] != "n1" || !strings.Contains(text, "client -> n1 -> n") {
		t.Fatalf("a lookup through a node with no clone gave %+v and\n%s\nwant three clones, and one hop from n1", location, text)
	}
	for _, clone := range location.Clones {
		if clone.ID == "" || clone.Node == "" || !strings.Contains(text, clone.ID) {
			t.Fatalf("the clone %+v is not in\n%s", clone, text)
		}
	}

	// Without n1, half of the objects have no quorum unless the joiner serves.
	r.nodes[0].kill()
	r.hasTree("b/tree", source, "--node", joiner.name)
	r.nodes[1].kill()
	r.nodes[2].kill()
	r.ok("stat", "--stale", held)
}

func TestProfileOutlivesItsFirstNode(t *testing.T) {
	t.Parallel()
	r := newRing(t, 1)
	r.ok("bucket", "create", "b", "--clones", "1")
	text := noiseText(1, 3<<20)
	r.put("b/k", text)
	elsewhere := user{t: t, profile: filepath.Join(t.TempDir(), "copy.yaml")}
	writeFile(t, elsewhere.profile, readFile(t, r.profile), 0o600)
	r.join()

	elsewhere.ok("leave", "n1", "--dry-run")
	if got := len(report[client.Status](elsewhere, "status").Nodes); got != 2 {
		t.Fatalf("the ring has %d nodes after a dry run, want 2", got)
	}
	// The node that leaves is the one that the command talks to.
	elsewhere.ok("leave", r.nodes[0].listen, "--node", "n1")
	r.nodes[0].kill()
	elsewhere.has("b/k", text)
	if nodes := report[client.Status](elsewhere, "status").Nodes; len(nodes) != 1 || nodes[0].Name != "n2" {
		t.Fatalf("the nodes are %+v, want n2 alone", nodes)
	}
}

func TestFoundersProfileKnowsTheJoiners(t *testing.T) {
	t.Parallel()
	r := newRing(t, 3)
	eventually(t, "the founder to note the joiners", func() bool {
		text := readFile(t, r.profile)
		return strings.Contains(text, r.nodes[1].listen) && strings.Contains(text, r.nodes[2].listen)
	})
	r.nodes[0].kill()
	r.ok("bucket", "create", "b")
}

func TestDeadNodeIsReplaced(t *testing.T) {
	t.Parallel()
	r, source := newRing(t, 4), sampleTree(t, 40)
	r.ok("bucket", "create", "b")
	r.ok("put", "-r", source, "b/tree")
	r.put("b/doomed", noiseText(9, 2<<20))
	r.ok("status", "--wait")
	r.run("remove", "n1").exits(1, "leave", "--force")

	r.nodes[0].kill()
	r.ok("rm", "b/doomed")
	if done := report[client.Collected](r.user, "gc"); !slices.Equal(done.Absent, []string{"n1"}) {
		t.Errorf("gc reports %+v, want n1 absent", done)
	}
	r.ok("remove", "n1")
	r.nodes[0].start().exits(6, "removed")

	r.run("leave", "n2").exits(1, "--force")
	r.nodes[1].kill()
	r.hasTree("b/tree", source)
	r.run("get", "b/doomed", "-").exits(3)
}

func TestRemovalOfTheNodeThatIsTalkedTo(t *testing.T) {
	t.Parallel()
	r := newRing(t, 3)
	r.ok("bucket", "create", "b")
	text := noiseText(1, 2<<20)
	r.put("b/k", text)
	r.ok("remove", "--force", "n2", "--node", "n2")
	r.nodes[1].exits(6, "removed")

	// Of the two that are left, each has everything, and either can be read alone.
	r.ok("status", "--wait")
	r.nodes[0].kill()
	r.has("b/k", text, "--stale")
}

func TestRecoverAfterQuorumIsLost(t *testing.T) {
	t.Parallel()
	r := newRing(t, 3)
	r.ok("bucket", "create", "b")
	text := noiseText(1, 2<<20)
	r.put("b/k", text)
	before := report[client.Status](r.user, "status", "--wait").Version
	for _, n := range r.nodes[:2] {
		n.kill()
	}

	r.run("recover", "n1", "--yes").exits(1, "n2 does not answer")
	warning := r.run("recover", "n1", "n2").exits(1, "--yes").stdout.String()
	if after := report[client.Status](r.user, "status").Version; after != before || !strings.Contains(warning, "100.0%") {
		t.Fatalf("without --yes the ring went from version %d to %d, and recover said\n%s", before, after, warning)
	}
	r.ok("recover", "n1", "n2", "--yes")
	if nodes := report[client.Status](r.user, "status", "--wait").Nodes; len(nodes) != 1 {
		t.Fatalf("the nodes are %+v, want n3 alone", nodes)
	}
	r.has("b/k", text)
	r.put("b/after", "text")
}
