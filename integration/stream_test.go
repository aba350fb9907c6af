package integration

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/zeebo/blake3"

	"github.com/ringstore/ringstore/client"
)

const megabyte = 1_000_000

// A client that held the stream in memory would be above the stream's size.
func TestStreamComesBackInBoundedMemory(t *testing.T) {
	t.Parallel()
	const size = 160 << 20
	checkStream(t, size, size, 400*megabyte)
}

func TestFullStreamComesBackInBoundedMemory(t *testing.T) {
	needFull(t)
	checkStream(t, 5<<30, 400*megabyte, 400*megabyte)
}

func checkStream(t *testing.T, size, clientLimit, nodeLimit int64) {
	r := newRing(t, 3)
	r.ok("bucket", "create", "b")
	sent, received := blake3.New(), blake3.New()
	put, get := r.command("put", "-", "b/stream"), r.command("get", "b/stream", "-")
	put.Stdin, get.Stdout = io.TeeReader(noise(1, size), sent), received
	within := func(name string, peak, limit int64) {
		if t.Logf("%s: at most %d MB resident", name, peak/megabyte); peak == 0 || peak >= limit {
			t.Errorf("%s should have taken under %d MB", name, limit/megabyte)
		}
	}
	for _, p := range []*process{put, get} {
		timed(t, p.Args[1], func() { within(p.Args[1], p.start().peakResident(func() { p.exits(0) }), clientLimit) })
	}
	if !bytes.Equal(sent.Sum(nil), received.Sum(nil)) {
		t.Error("the stream came back changed")
	}
	if stored := report[client.Object](r.user, "stat", "b/stream").Size; stored != size {
		t.Errorf("the object has %d bytes, want %d", stored, size)
	}
	for _, n := range r.nodes {
		within(n.name, n.peakResident(n.stop), nodeLimit)
	}
}

func TestInterruptedUploadLeavesNothing(t *testing.T) {
	t.Parallel()
	r := newRing(t, 1)
	r.ok("bucket", "create", "b")
	r.put("b/k", "before")
	held := func() int64 { return report[client.Status](r.user, "status").Nodes[0].Bytes }

	// In a shell, Ctrl-C ends the writer too, and so the pipe.
	for i, writerEnds := range []bool{false, true} {
		in, out, err := os.Pipe()
		must(t, err)
		defer out.Close()
		put := r.command("put", "-", "b/k")
		put.Stdin = in
		put.start()
		must(t, in.Close())
		_, err = io.Copy(out, noise(byte(i), 6<<20))
		must(t, err)
		eventually(t, "chunks to arrive", func() bool { return held() > 4<<20 })

		put.signal(syscall.SIGINT)
		if writerEnds {
			must(t, out.Close())
		}
		put.exits(1, "interrupted")
		r.has("b/k", "before")
		if done := report[client.Collected](r.user, "gc"); done.InUse > 0 || held() > 1<<10 {
			t.Fatalf("after gc (%+v) the node still holds %d bytes", done, held())
		}
	}
}

// Were all its files on their way at once, the client would be above their size.
func TestFolderOfLargeFilesTakesBoundedMemory(t *testing.T) {
	t.Parallel()
	const files, size = 32, 6 << 20
	r, source := newRing(t, 1), t.TempDir()
	r.ok("bucket", "create", "b")
	for i := range files {
		// Zeros take no disk, here or on the node, and as much memory as any data.
		path := filepath.Join(source, fmt.Sprint(i))
		writeFile(t, path, "", 0o644)
		must(t, os.Truncate(path, size))
	}
	put := r.run("put", "-r", source, "b")
	peak := put.peakResident(func() { put.exits(0) })
	if t.Logf("at most %d MB resident", peak/megabyte); peak == 0 || peak >= files*size {
		t.Errorf("put -r should have taken under %d MB", files*size/megabyte)
	}
}
