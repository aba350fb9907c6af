package drill

import (
	"flag"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/tools/swarm"
)

var nodes = flag.Int("nodes", 1, "the size of the swarm at the start of the trial")

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestAFolderSurvivesTheTrial(t *testing.T) {
	t.Parallel()
	source := t.TempDir()
	must(t, os.Mkdir(filepath.Join(source, "inner"), 0o700))
	sizes := map[string]int{"empty": 0, "small": 10, "inner/größer": 300_000}
	for name, size := range sizes {
		must(t, os.WriteFile(filepath.Join(source, name), []byte(strings.Repeat("x", size)), 0o600))
	}
	must(t, os.Symlink("small", filepath.Join(source, "link")))
	must(t, syscall.Mkfifo(filepath.Join(source, "pipe"), 0o600))

	report, err := Run(t.Context(), Options{Source: source, Nodes: *nodes})
	must(t, err)
	t.Log("\n", report)
	if want := len(sizes) + lateFiles; !report.Passed || report.Verified != want || report.Files != want || report.Skipped != 2 {
		t.Errorf("want %d files verified and 2 left out", want)
	}
	if len(report.Shares) != max(*nodes, clones) || report.Moved == 0 || report.Hops.Lookups != report.Files || report.Hops.Most > 1 {
		t.Error("the ring's figures are wrong")
	}
}

func TestDifferencesAreFound(t *testing.T) {
	t.Parallel()
	ctx := t.Context()
	s, err := swarm.Start(ctx, swarm.Options{Dir: t.TempDir(), Nodes: 1})
	must(t, err)
	defer s.Close()
	c, err := client.Open(ctx, s.Profile(), nil)
	must(t, err)
	defer c.Close()
	run := &trial{report: &Report{}, swarm: s, client: c}
	_, err = run.storeSource(ctx, generate(sourcePrefix, 5, 100))
	must(t, err)

	_, err = c.Put(ctx, bucket, "stray", strings.NewReader(""), nil)
	must(t, err)
	if _, err := run.readBack(ctx); err == nil || run.report.Verified != 5 {
		t.Errorf("with a stray object: %d verified, and the error %v", run.report.Verified, err)
	}
	_, err = c.Put(ctx, bucket, sourcePrefix+"001", strings.NewReader("other"), nil)
	must(t, err)
	_, err = c.Delete(ctx, bucket, sourcePrefix+"002", nil)
	must(t, err)
	if verified, err := run.verify(ctx); err == nil || verified != 3 || len(run.report.Differences) != 2 {
		t.Errorf("with a changed and a missing file: %d verified, the differences %q, and the error %v", verified, run.report.Differences, err)
	}
}
