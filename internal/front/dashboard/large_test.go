package dashboard_test

import (
	"fmt"
	"io"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/ringstore/ringstore/client"
)

const manyObjects = 100_000

func (r *testRing) fillMany(bucket, format string, count int) {
	for names := range slices.Chunk(numbered(format, count), 1000) {
		r.fill(bucket, names...)
	}
}

func TestRingPagesOnALargeRing(t *testing.T) {
	skipUnlessLong(t)
	t.Run("many objects", func(t *testing.T) { visitLargeRing(t, 4, manyObjects, "100,000", "488 KiB") })
	t.Run("many nodes", func(t *testing.T) { visitLargeRing(t, 30, 1000, "1,000", "4.9 KiB") })
}

func visitLargeRing(t *testing.T, nodes, objects int, shownCount, shownSize string) {
	b, r := openTab(t), startEmptyRing(t, nodes, io.Discard)
	b.slack = 5 * time.Minute
	for i := range 200 {
		r.createBucket(fmt.Sprint("bucket-", i), client.Policy{Quota: 1 << 30})
	}
	r.fillMany("bucket-7", "%05d", objects)
	b.signInBy(r.link(time.Minute))
	for _, latency := range []time.Duration{0, time.Second} {
		if latency > 0 {
			b.delayCalls(r.origin, latency)
		}
		b.eval("new MutationObserver(() => { window.alarm ||= offline.innerText; }).observe(offline, { childList: true })")
		for _, page := range r.ringPages("bucket-7") {
			began := time.Now()
			b.open(page)
			t.Logf("with %s of latency, %.20s is whole after %s", latency, page[0], time.Since(began).Round(10*time.Millisecond))
			if *screenshots != "" && latency == 0 {
				b.capture("large-" + filepath.Base(strings.NewReplacer("?", "-", "=", "-").Replace(page[0][:min(len(page[0]), 16)])))
			}
		}
		b.see("#health", shownCount)
		b.findKey("bucket-7/00999", "Can be read")
		if alarm := b.eval("window.alarm || ''"); alarm != "" {
			t.Errorf("with %s of latency, the page said: %s", latency, alarm)
		}
	}
	b.eval("location.hash = '#/buckets?bucket=bucket-7'")
	b.press("Count revisions")
	b.see("#counts", shownSize)
	b.visit("Upkeep")
	b.press("Start a scrub")
	b.do(chromedp.Reload())
	b.see("#scrub", "No damage is left")
	b.openNode("node4")
	b.press("Leave the ring")
	b.confirm("Leave")
	r.settle()
	b.see("main", "no longer")
}

func TestObjectPagesOnALargeRing(t *testing.T) {
	skipUnlessLong(t)
	playAll(t, act{"many", workOnALargeFolder})
}

func workOnALargeFolder(t *testing.T, s *scene) {
	s.ring.fillMany(s.bucket, "all/%05d", manyObjects)
	s.ring.put(s.bucket, "all/77777", "the largest and the newest")
	s.slack = 20 * time.Minute
	timed := func(what string, do func()) {
		began := time.Now()
		do()
		t.Logf("%s takes %s", what, time.Since(began).Round(10*time.Millisecond))
	}
	const firstRow = "#objects:not(:has(.working)) tbody tr:first-child"
	s.reload()
	timed("opening the folder", func() {
		s.press("all/")
		s.see("#objects", "The first 200 items")
	})
	timed("showing more", func() {
		s.press("Show more")
		s.see("#objects", "The first 400 items")
	})
	timed("an upload", func() {
		s.upload("zebra", "x")
		s.see(firstRow, "zebra")
	})
	timed("a search", func() {
		s.typeIn("find", "99999")
		s.lists("99999")
	})
	s.retype("[name=find]", "")
	s.see("#objects", "The first 200 items")
	timed("sorting by size", func() {
		s.press("Sort by size")
		s.see(firstRow, "77777")
	})
	s.press("Sort by name")
	timed("a zip", func() {
		s.press("Download as a zip")
		if got := s.savedZip("all.zip"); len(got) != manyObjects+1 || got["99999"] != "all/99999" {
			t.Errorf("the zip has %d files", len(got))
		}
	})

	whole := s.ring.endOfSecond()
	s.press(s.bucket + "/")
	s.press("Move all/")
	s.retype("dialog [name=to]", "moved")
	s.see("dialog", "That is 100,001 objects")
	s.confirm("Move")
	s.lists("all/", "moved/")
	s.press("Stop")
	s.see("#notices", "and then stopped")
	s.wantEachOnce("after a move that was stopped")

	timed("deleting the rest", func() {
		s.press("Delete all/")
		s.confirm("Delete")
		s.see("#notices .confirmed", "Deleted")
	})
	s.lists("moved/")
	timed("restoring the bucket", func() {
		s.press("Restore to a time…")
		s.setTime(whole)
		s.see("dialog", "Brought back\n100,001 objects")
		s.confirm("Restore")
		s.see("#notices", "100,001 objects brought back")
	})
	s.lists("all/")
	s.wantEachOnce("after the restore")
}

// wantEachOnce checks that every file of the large folder is in one folder, whichever that is.
func (s *scene) wantEachOnce(when string) {
	names := s.ring.namesIn(s.bucket)
	for i := range names {
		names[i] = path.Base(names[i])
	}
	if slices.Sort(names); !slices.Equal(names, append(numbered("%05d", manyObjects), "zebra")) {
		s.t.Errorf("%s, there are %d names, or other ones", when, len(names))
	}
}
