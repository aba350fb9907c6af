package integration

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

func TestTreeSurvivesKills(t *testing.T) {
	t.Parallel()
	checkTreeSurvivesKills(t, sampleTree(t, 120))
}

func TestFullGoSourceSurvivesKills(t *testing.T) {
	needFull(t)
	root, err := exec.Command("go", "env", "GOROOT").Output()
	must(t, err)
	source, err := filepath.EvalSymlinks(filepath.Join(strings.TrimSpace(string(root)), "src"))
	must(t, err)
	checkTreeSurvivesKills(t, source)
}

func needFull(t *testing.T) {
	if !*full {
		t.Skip("runs only with -full")
	}
}

// timed logs how long a step took.
func timed(t *testing.T, what string, step func()) {
	t.Helper()
	began := time.Now()
	step()
	t.Logf("%s: %v", what, time.Since(began).Round(10*time.Millisecond))
}

func checkTreeSurvivesKills(t *testing.T, source string) {
	r := newRing(t, 3)
	r.ok("bucket", "create", "b")
	timed(t, "put -r", func() { t.Log(strings.TrimSpace(r.ok("put", "-r", source, "b/tree"))) })
	fetch := func(when string) {
		target := t.TempDir()
		timed(t, "get -r "+when, func() { r.ok("get", "-r", "b/tree", target) })
		sameTree(t, source, target)
	}

	written := map[string]string{}
	for i, n := range r.nodes {
		n.kill()
		fetch("without " + n.name)
		for _, size := range []int64{10, 2 << 20} {
			address := fmt.Sprintf("b/%d bytes without %s", size, n.name)
			written[address] = noiseText(byte(100+i), size)
			r.put(address, written[address])
		}
		n.start().awaitReady()
	}

	for _, n := range r.nodes {
		n.kill()
	}
	for _, n := range r.nodes {
		n.start()
	}
	r.awaitReady()
	fetch("after all were killed")
	for address, text := range written {
		r.has(address, text)
	}
}

func TestAcknowledgedWritesSurviveKillOfAllUnderLoad(t *testing.T) {
	t.Parallel()
	r := newRing(t, 3)
	r.ok("bucket", "create", "b")
	c := r.connect()
	content := func(n int64) string { return fmt.Sprint(n, noiseText(byte(n), n%5*20_000)) }

	var next, count atomic.Int64
	var acknowledged sync.Map
	var writers sync.WaitGroup
	for range 8 {
		writers.Go(func() {
			for n := next.Add(1); n < 100_000; n = next.Add(1) {
				if _, err := c.Put(t.Context(), "b", fmt.Sprint(n), strings.NewReader(content(n)), nil); err != nil {
					return
				}
				acknowledged.Store(n, true)
				count.Add(1)
			}
		})
	}
	eventually(t, "200 writes", func() bool { return count.Load() >= 200 })
	for _, n := range r.nodes {
		must(t, n.Process.Kill())
	}
	must(t, c.Close())
	writers.Wait()
	for _, n := range r.nodes {
		n.kill()
		n.start()
	}
	r.awaitReady()

	c = r.connect()
	for key := range acknowledged.Range {
		var got strings.Builder
		if _, err := c.Get(t.Context(), "b", fmt.Sprint(key), &got, nil); err != nil || got.String() != content(key.(int64)) {
			t.Fatalf("the acknowledged object %d came back with %d bytes: %v", key, got.Len(), err)
		}
	}
}
