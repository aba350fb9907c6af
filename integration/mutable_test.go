package integration

import (
	"fmt"
	"io"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/ringstore/ringstore/client"
)

func TestSmallWriteIntoALargeObjectStoresOnlyItsChunks(t *testing.T) {
	t.Parallel()
	// With history the old chunks stay, so that all that is written shows as growth.
	r, bytes := newRing(t, 1), size(40<<20, 1<<30)
	r.ok("bucket", "create", "b", "--history", "1")
	c := r.connect()
	_, err := c.Put(t.Context(), "b", "k", noise(1, bytes), nil)
	must(t, err)
	held := func() int64 { return report[client.Status](r.user, "status").Nodes[0].Bytes }
	before, offset, patch := held(), bytes/2-2048, noiseText(2, 4096)
	r.feed(patch, "put", "-", "b/k", "--offset", fmt.Sprint(offset)).exits(0)
	grown := held() - before
	if t.Logf("4 KiB across two chunks of %d bytes stored %d", bytes, grown); grown < 2<<20 || grown > 2<<20+64<<10 {
		t.Errorf("that is not two chunks and their manifests")
	}
	original := noise(1, bytes)
	_, err = io.CopyN(io.Discard, original, offset-100)
	must(t, err)
	want, _ := io.ReadAll(io.LimitReader(original, 4296))
	copy(want[100:], patch)
	r.has("b/k", string(want), "--offset", fmt.Sprint(offset-100), "--length", "4296")
	r.run("get", "b/k", "-", "--offset", fmt.Sprint(bytes+1)).exits(1, "outside the object")
}

func TestAppendsOfSixteenClientsEachAppearOnce(t *testing.T) {
	t.Parallel()
	const clients, each = 16, 12
	r := newRing(t, 3)
	r.ok("bucket", "create", "b", "--erasure", "2+1")
	line := func(who, turn int) string { return fmt.Sprintf("%02d %02d %s", who, turn, strings.Repeat("x", 600)) }
	var appenders sync.WaitGroup
	for who := range clients {
		c, err := client.Open(t.Context(), r.profile, &client.Options{Via: r.nodes[who%3].name})
		must(t, err)
		defer c.Close()
		appenders.Go(func() {
			for turn := range each {
				if _, err := c.Append(t.Context(), "b", "log", strings.NewReader(line(who, turn)+"\n"), nil); err != nil {
					t.Errorf("client %d: %v", who, err)
				}
			}
		})
	}
	appenders.Wait()
	lines := strings.Split(strings.TrimSuffix(r.ok("get", "b/log", "-"), "\n"), "\n")
	slices.Sort(lines)
	for i, got := range lines {
		if len(lines) != clients*each || got != line(i/each, i%each) {
			t.Fatalf("of %d lines, number %d begins %.5q", len(lines), i, got)
		}
	}
}

func TestRandomWritesAndOldRevisionsMatchAByteSlice(t *testing.T) {
	t.Parallel()
	r := newRing(t, 3)
	r.ok("bucket", "create", "b", "--erasure", "2+1", "--history", "5")
	c, ctx, random := r.connect(), t.Context(), rand.New(rand.NewPCG(1, 0))
	var model []byte
	var revisions []client.Revision
	var models []string
	for step := range int(size(30, 400)) {
		offset, data := random.IntN(len(model)+1<<random.IntN(21)), noiseText(byte(step), int64(random.IntN(1+1<<random.IntN(22))))
		var made client.Object
		var err error
		switch pick := random.IntN(4); {
		case pick == 0 && step > 0:
			data, model = "", model[:min(offset, len(model))]
			made, err = c.Truncate(ctx, "b", "k", int64(offset), nil)
		case pick == 1:
			offset = len(model)
			made, err = c.Append(ctx, "b", "k", strings.NewReader(data), nil)
		default:
			made, err = c.WriteAt(ctx, "b", "k", int64(offset), strings.NewReader(data), nil)
		}
		must(t, err)
		model = append(model, make([]byte, max(0, offset+len(data)-len(model)))...)
		copy(model[offset:], data)
		revisions, models = append(revisions, made.Revision), append(models, string(model))

		var got strings.Builder
		back := max(0, step-random.IntN(6))
		if _, err := c.Get(ctx, "b", "k", &got, &client.GetOptions{Revision: revisions[back]}); err != nil || got.String() != models[back] {
			t.Fatalf("at step %d, the revision of step %d: %d bytes, want %d; %v", step, back, got.Len(), len(models[back]), err)
		}
	}
	r.ok("gc")
	r.has("b/k", string(model))
	r.run("get", "b/k", "-", "--revision", revisions[0].String()).exits(3, "pruned")
}

func TestBlobsFromTheCommandLine(t *testing.T) {
	t.Parallel()
	r, data, target := newRing(t, 1), noiseText(5, 2<<20+1), filepath.Join(t.TempDir(), "out")
	r.ok("bucket", "create", "b")
	r.ok("bucket", "create", "other")
	put := func(text string, flags ...string) string {
		return strings.TrimSpace(r.feed(text, append([]string{"blob", "put", "-", "b"}, flags...)...).exits(0).stdout.String())
	}
	leaf := put(data)
	root := put("root", "--link", leaf)
	r.ok("blob", "unpin", "b/"+leaf)
	r.ok("gc")
	r.ok("blob", "get", "b/"+leaf, target)
	if readFile(t, target) != data || put(data) != leaf || r.ok("ls", "-r", "b") != "" {
		t.Error("the blob came back changed, has another hash now, or is listed as an object")
	}
	if blob := report[client.Blob](r.user, "blob", "stat", "b/"+leaf); !blob.Pinned || blob.Referrers != 1 {
		t.Errorf("the blob is %+v", blob)
	}
	r.run("blob", "get", "other/"+leaf, "-").exits(3)
	r.run("blob", "pin", "b/"+leaf, "--copies", "2").exits(1, "needs 2 nodes")
	r.ok("blob", "unpin", "b/"+leaf)
	r.ok("blob", "unpin", "b/"+root)
	r.ok("gc")
	if left := r.ok("blob", "ls", "b"); left != "" {
		t.Errorf("with no pins, these are left:\n%s", left)
	}
}
