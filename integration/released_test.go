package integration

import (
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/ringstore/ringstore/internal/tools/apicheck"
)

// releasedCommit is the release whose programs must keep working, and whose stores must open.
const releasedCommit = "24c31f11eb0e29146f4587cf8641687e1a460397"

var released = flag.Bool("released", false, "also test against the released program, which is built from the repository's history")

// releasedTree unpacks the release's sources. With -released, a missing history is a failure,
// so that a shallow clone cannot pass for a checked one.
func releasedTree(t *testing.T) string {
	t.Helper()
	if !*released {
		t.Skip("this needs -released, and a clone with its history")
	}
	noteSources()
	dir, archive := t.TempDir(), filepath.Join(t.TempDir(), "sources.tar")
	if out, err := exec.Command("git", "-C", "..", "archive", "-o", archive, releasedCommit).CombinedOutput(); err != nil {
		t.Fatalf("the release is not in this clone's history (try git fetch --unshallow): %v\n%s", err, out)
	}
	runTool(t, dir, "tar", "-xf", archive)
	return dir
}

func runTool(t *testing.T, dir, name string, args ...string) {
	t.Helper()
	command := exec.Command(name, args...)
	command.Dir = dir
	if out, err := command.CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", command, err, out)
	}
}

// build is the executables of one tree: ringstore, and testdata/program.
type build struct{ name, ringstore, program string }

// bothBuilds builds the release, and the one program against it and against this tree.
func bothBuilds(t *testing.T) (old, present build) {
	t.Helper()
	tree, dir := releasedTree(t), t.TempDir()
	compile := func(name, tree, pkg string) string {
		runTool(t, tree, "go", "build", "-buildvcs=false", "-pgo=off", "-ldflags=-s -w", "-o", filepath.Join(dir, name), pkg)
		return filepath.Join(dir, name)
	}
	must(t, os.CopyFS(filepath.Join(tree, "program"), os.DirFS("testdata/program")))
	return build{"old", compile("old-ringstore", tree, "./cmd/ringstore"), compile("old-program", tree, "./program")},
		build{"new", executable, compile("new-program", ".", "./testdata/program")}
}

func TestReleasedAPI(t *testing.T) {
	t.Parallel()
	// Packages join and transfer are left out. Like the two functions they take internal types,
	// so no other module can use them.
	promise := apicheck.Promise{
		Packages: []string{"client", "client/entity", "node", "ring", "storage", "storage/badger", "storage/pool"},
		Except:   []string{"client.Within", "client.ObjectOf"},
	}
	breaks, err := promise.Breaks(releasedTree(t), "..")
	must(t, err)
	for _, change := range breaks {
		t.Errorf("this breaks programs written against the release: %s", change)
	}
}
