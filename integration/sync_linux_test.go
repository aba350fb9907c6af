package integration

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/tools/mirror"
)

// BenchmarkSyncTwice syncs Go's source tree into three nodes, and then again.
func BenchmarkSyncTwice(b *testing.B) {
	r, source := newRing(b, 3), goSource(b)
	r.ok("bucket", "create", "b")
	var took [2]time.Duration
	var done [2]mirror.Summary
	for i := 0; b.Loop(); i++ {
		for run := range took {
			began := time.Now()
			done[run] = report[mirror.Summary](r.user, "sync", source, fmt.Sprint("ring:b/", i))
			took[run] += time.Since(began)
		}
		if done[1] != (mirror.Summary{Unchanged: done[0].Copied}) {
			b.Fatalf("the first sync gave %+v, and the second %+v", done[0], done[1])
		}
	}
	b.ReportMetric(float64(done[0].Copied), "files")
	b.ReportMetric(took[0].Seconds()/float64(b.N), "s/first")
	b.ReportMetric(took[1].Seconds()/float64(b.N), "s/second")
}

// BenchmarkSyncAMillionFiles has them all in one folder, which takes the most memory.
func BenchmarkSyncAMillionFiles(b *testing.B) {
	const files, namesOfOne = 1_000_000, 50_000
	r, source := newRing(b, 1), b.TempDir()
	r.ok("bucket", "create", "b")
	name := func(i int) string { return filepath.Join(source, fmt.Sprintf("photograph-%08d.jpeg", i)) }
	for i := range files {
		// Hard links take no room, and are files like any other to sync.
		if i%namesOfOne == 0 {
			writeFile(b, name(i), fmt.Sprint(i), 0o644)
		} else {
			must(b, os.Link(name(i-i%namesOfOne), name(i)))
		}
	}
	for i := 0; b.Loop(); i++ {
		for _, run := range []string{"first", "second"} {
			p, began := r.run("sync", source, fmt.Sprint("ring:b/", i), "--delete", "--json"), time.Now()
			b.ReportMetric(float64(p.peakResident(func() { <-p.ended }))/megabyte, "MB/"+run)
			b.ReportMetric(time.Since(began).Seconds(), "s/"+run)
			if done := decode[mirror.Summary](b, p.exits(0).stdout.String()); done.Copied+done.Unchanged != files || (done.Copied == 0) != (run == "second") {
				b.Fatalf("the %s sync gave %+v", run, done)
			}
		}
	}
}

// onLoopback is how many bytes have passed in this network namespace.
func onLoopback(t *testing.T) (bytes int64) {
	_, counters, _ := strings.Cut(readFile(t, "/proc/net/dev"), "lo:")
	_, err := fmt.Sscan(counters, &bytes)
	must(t, err)
	return bytes
}

func TestFullSyncSendsLittleOfALargeFile(t *testing.T) {
	if needFull(t); !isolated(t) {
		return
	}
	// With one node, all that passes is between it and the client.
	r, source, target := newRing(t, 1), t.TempDir(), t.TempDir()
	r.ok("bucket", "create", "b")
	file, err := os.Create(filepath.Join(source, "image"))
	must(t, err)
	defer file.Close()
	_, err = io.Copy(file, noise(1, 1<<30))
	must(t, err)
	r.ok("sync", source, "ring:b")
	// The change lies across two chunks.
	_, err = file.WriteAt([]byte(noiseText(2, 1<<10)), 600<<20-512)
	must(t, err)
	before := onLoopback(t)
	done := report[mirror.Summary](r.user, "sync", source, "ring:b")
	passed := onLoopback(t) - before
	if t.Logf("%+v; %d bytes passed both ways", done, passed); done.Copied != 1 || passed < 2<<20 || passed >= 4<<20 {
		t.Error("want the two chunks, and under 4 MiB in all")
	}
	r.ok("gc")
	r.ok("sync", "ring:b", target)
	must(t, exec.Command("cmp", file.Name(), filepath.Join(target, "image")).Run())
}

func TestFullRcloneReadsWhatSyncWrites(t *testing.T) {
	if needFull(t); !isolated(t) {
		return
	}
	s, fetched, back := newTools(t, "rclone"), t.TempDir(), t.TempDir()
	at := time.Unix(1e9, 123456789)
	writeFile(t, filepath.Join(s.source, "run.sh"), "#!/bin/sh\n", 0o750)
	must(t, os.Chtimes(filepath.Join(s.source, "run.sh"), at, at))
	first := report[mirror.Summary](s.user, "sync", s.source, "ring:data/ours")
	s.do("rclone", "sync", "--metadata", "ring:data/ours", fetched)
	s.do("rclone", "sync", "--metadata", s.source, "ring:data/theirs")
	s.ok("sync", "ring:data/theirs", back)
	for _, dir := range []string{fetched, back} {
		sameTree(t, s.source, dir)
		if info, err := os.Stat(filepath.Join(dir, "run.sh")); err != nil || info.Mode() != 0o750 || !info.ModTime().Equal(at) {
			t.Errorf("the script came back as %+v, %v", info, err)
		}
	}
	if again := report[mirror.Summary](s.user, "sync", s.source, "ring:data/theirs"); again != (mirror.Summary{Unchanged: first.Copied}) {
		t.Errorf("after rclone, sync gave %+v", again)
	}
}

func TestFullResticComesBackAfterATheft(t *testing.T) {
	if needFull(t); !isolated(t) {
		return
	}
	s := newTools(t, "restic", "rclone")
	s.ok("bucket", "set", "data", "--history-age", "30d")
	s.key = report[client.Key](s.user, "key", "create", "backup")
	s.ok("key", "allow", "backup", "data", "read,write")
	s.do("restic", "init")
	s.do("restic", "backup", s.source)
	// Other objects make the restore long enough to be interrupted.
	s.ok("put", "-r", sampleTree(t, 1500), "data/a")
	names := s.ok("ls", "-ra", "data")
	at := time.Now().Add(time.Second)
	time.Sleep(2 * time.Second)

	junk := t.TempDir()
	for name := range strings.Lines(s.ok("ls", "-r", "data/data/")) {
		writeFile(t, filepath.Join(junk, strings.TrimSpace(name)), "encrypted", 0o644)
	}
	for _, name := range []string{"config", "keys/ransom", "locks/ransom", "snapshots/ransom"} {
		writeFile(t, filepath.Join(junk, name), "pay", 0o644)
	}
	s.do("rclone", "delete", "ring:data")
	s.do("rclone", "copy", "--s3-no-check-bucket", junk, "ring:data")
	if s.start("restic", "check").wait() == 0 {
		t.Fatal("the repository is still sound")
	}

	// The command is killed, and so is every node.
	restore := s.run("restore", "-r", "data", "--at", at.Format(time.RFC3339Nano))
	c := s.connect()
	restored := func() int64 {
		usage, err := c.Usage(t.Context(), "data", "a/")
		must(t, err)
		return usage.Objects
	}
	eventually(t, "the restore to begin", func() bool { return restored() > 10 })
	restore.kill()
	for _, n := range s.nodes {
		n.kill()
	}
	for _, n := range s.nodes {
		n.start()
	}
	s.awaitReady()
	if count := restored(); count >= 1500 {
		t.Fatal("the restore ended before it could be interrupted")
	}
	eventually(t, "nothing to be left to restore", func() bool {
		left := report[client.Restoration](s.user, "restore", "-r", "data", "--at", at.Format(time.RFC3339Nano), "--dry-run")
		return left.Restored+left.Deleted == 0
	})
	if now := s.ok("ls", "-ra", "data"); now != names {
		t.Errorf("the bucket lists %d bytes of names, and had %d", len(now), len(names))
	}
	s.do("restic", "check", "--read-data")
	s.do("restic", "restore", "latest", "--target", s.home)
	sameTree(t, s.source, filepath.Join(s.home, s.source))
	if history := report[[]client.Object](s.user, "history", "data/config"); len(history) != 4 {
		t.Errorf("the config was written, deleted, overwritten and restored, and has the history %+v", history)
	}
}
