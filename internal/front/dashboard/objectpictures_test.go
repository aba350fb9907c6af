package dashboard_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
)

func TestScreenshotsOfObjects(t *testing.T) {
	if *screenshots == "" {
		t.Skip("give -screenshots FOLDER")
	}
	playAll(t, act{"photos", pictureObjects})
}

func pictureObjects(t *testing.T, s *scene) {
	longFile := strings.Repeat("a_very_long_name_without_spaces_", 5) + ".txt"
	dialog := func(name, text string, presses ...string) {
		t.Helper()
		for _, label := range presses {
			s.press(label)
		}
		s.see("dialog", text)
		s.capture("objects-" + name)
	}
	s.capture("objects-empty")
	s.ring.fill(s.bucket, "2025/lake.jpg", "2026/snow.jpg", longFile+"/"+longFile, "notes.txt", longFile)
	s.ring.put(s.bucket, "notes.txt", strings.Repeat("Buy film, and call the lab about the prints.\n", 8))
	s.ring.put(s.bucket, "invoice.pdf", s.printed())
	_, err := s.ring.admin.Put(t.Context(), s.bucket, "harbour at dusk.png", strings.NewReader(picture(t, 900, 500)),
		&client.PutOptions{ContentType: "image/png", Metadata: map[string]string{"camera": "X100", "place": "Bergen"}})
	must(t, err)
	s.film("clip.webm")
	s.see("#uploads", "Uploaded 1 file")
	s.capture("objects-list")
	s.press("Dismiss")
	s.tick("2026/", false)
	s.tick("clip.webm", true)
	s.capture("objects-selected")
	dialog("delete", "That is", "Delete the selection")
	s.confirm("Cancel")
	dialog("move", "That is", "Move the selection")
	s.confirm("Cancel")
	s.press("Clear the selection")

	for name, holds := range map[string]string{"clip.webm": "p.videoWidth > 0", "notes.txt": "p.tagName === 'PRE'", "invoice.pdf": "p.tagName === 'IFRAME'"} {
		s.shownPreview(name, holds)
		time.Sleep(2 * time.Second) // nothing tells the page that a viewer has drawn
		s.capture("objects-" + name)
		s.confirm("Close")
	}
	s.shownPreview("harbour at dusk.png", "p.naturalWidth > 0")
	s.addPair("tag", "album", "Norway")
	s.capture("objects-edit")
	dialog("details", "Saved.", "Save")
	dialog("link", "Ends in", "Get a link")
	dialog("link-made", "It ends on", "Create the link")
	s.press("Close")
	s.see("dialog", "ETag")
	s.confirm("Close")
	dialog("history", "Present", "History notes.txt")
	s.confirm("Close")
	s.press("Restore to a time…")
	s.retype("dialog [name=at]", "2020-01-01T12:00:00")
	dialog("restore", "Unchanged")
	s.confirm("Cancel")

	s.typeIn("find", "long")
	s.see("#objects", "2 names contain")
	s.capture("objects-search")
	s.eval(fmt.Sprintf("location.hash = %q", "#/objects?bucket=photos&prefix="+longFile+"/"))
	s.lists(longFile)
	held, release := hold(t)
	defer release()
	s.relay.plan("PUT part 2", held)
	s.relay.plan("PUT object", func(w http.ResponseWriter, _ *http.Request, _ func(http.ResponseWriter)) {
		http.Error(w, `{"error": "the disks are full"}`, http.StatusInsufficientStorage)
	})
	s.upload("scan.tiff", "x")
	s.see("#uploads", "1 failed")
	s.upload(longFile, "x")
	s.upload("holiday.mov", strings.Repeat("x", 3*partBytes))
	s.until("the second part", func() bool { return s.relay.seen("PUT part 2") == 1 })
	s.capture("objects-uploads")
}
