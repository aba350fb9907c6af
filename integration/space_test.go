package integration

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
)

func TestSpaceComesBackUnasked(t *testing.T) {
	t.Parallel()
	needsPool(t)
	r, bytes := newRing(t, 3), size(24<<20, 1<<30)
	r.ok("bucket", "create", "b")
	empty := onDisk(r.nodes...)
	_, err := r.connect().Put(t.Context(), "b", "large", noise(1, bytes), nil)
	must(t, err)
	r.ok("put", "-r", sampleTree(t, int(size(50, 5000))), "b/tree")
	filled := onDisk(r.nodes...) - empty
	if filled < 2*bytes {
		t.Fatalf("the data takes only %d bytes", filled)
	}
	r.ok("rm", "-r", "b")
	began := time.Now()
	eventually(t, "the space to come back", func() bool { return onDisk(r.nodes...)-empty < filled/10 })
	t.Logf("of %d bytes, %d were left after %v", filled, onDisk(r.nodes...)-empty, time.Since(began).Round(time.Second))
}

func TestRingFilledToTheBrimDeletesAndTakesInANode(t *testing.T) {
	t.Parallel()
	needsPool(t)
	r := &testRing{dir: t.TempDir()}
	r.user = user{t: t, profile: r.dir + "/n1/client.yaml"}
	small := func() []string { return []string{"--device", fmt.Sprintf("%s/disk%d:16MiB", r.dir, len(r.nodes))} }
	r.initNode(small()...).start().awaitReady()
	for range 3 {
		r.join(small()...)
	}
	r.ok("bucket", "create", "b")
	c, stored := r.connect(), map[string]string{}
	for _, bytes := range []int64{300_000, 40_000, 2000} {
		for refusals := 0; refusals < 20; {
			name := fmt.Sprint("o", len(stored), "-", refusals)
			data := name + noiseText(byte(len(stored)), bytes)
			if _, err := c.Put(t.Context(), "b", name, strings.NewReader(data), nil); errors.Is(err, client.ErrNoSpace) {
				refusals++
			} else if must(t, err); len(stored) > 5000 {
				t.Fatal("the ring does not fill up")
			} else {
				stored[name] = data
			}
		}
	}
	r.feed(noiseText(1, 8<<20), "put", "-", "b/more").exits(1, "is full")

	r.ok("rm", "b/o0-0")
	delete(stored, "o0-0")
	r.join("--weight", "2")
	for name, want := range stored {
		var got strings.Builder
		if _, err := c.Get(t.Context(), "b", name, &got, nil); err != nil || got.String() != want {
			t.Fatalf("%s: %d bytes, %v", name, got.Len(), err)
		}
	}
	r.ok("gc")
	r.put("b/more", noiseText(1, 1<<20))
}

func TestSecondCopyOfALargeFileTakesAlmostNoSpace(t *testing.T) {
	t.Parallel()
	r, bytes := newRing(t, 3), size(16<<20, 1<<30)
	c := r.connect()
	held := func(bucket string) (total int64) {
		r.ok("bucket", "create", bucket, "--erasure", "2+1")
		_, err := c.Put(t.Context(), bucket, "k", noise(1, bytes), nil)
		must(t, err)
		for _, node := range r.atRest().Nodes {
			total += node.Bytes
		}
		return total
	}
	first := held("first")
	firstOnDisk := onDisk(r.nodes...)
	added, addedOnDisk := held("second")-first, onDisk(r.nodes...)-firstOnDisk
	t.Logf("a second copy of %d bytes added %d, and %d on disk", bytes, added, addedOnDisk)
	if first < bytes*3/2 || added >= bytes/100 || *full && addedOnDisk >= bytes/100 {
		t.Errorf("the first copy took %d bytes, and the second %d", first, added)
	}
}
