package dashboard_test

import (
	"fmt"
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/ringstore/ringstore/client"
)

func TestObjectPages(t *testing.T) {
	t.Parallel()
	playAll(t, act{"folders", workOnFolders}, act{"many", selectMany}, act{"long", keepPlaceInLongList}, act{"search", searchAndSort},
		act{"past", goBackInTime}, act{"downloads", failDownloads}, act{"previews", previewEachKind}, act{"hostile", previewHostileFiles},
		act{"links", getLink}, act{"two-tabs", editInTwoTabs}, act{"file-system", spareNewerFiles})
}

func workOnFolders(t *testing.T, s *scene) {
	s.press("New folder")
	s.typeIn("folder", "../Trips\r")
	s.see("dialog .problem", "No part of a name")
	s.retype("dialog input", " Trips ")
	s.confirm("Create")
	s.see("#notices", "Created the folder Trips/.")
	s.press("Trips/")
	s.see(".crumbs", "Trips/")
	s.see("#objects", "Nothing is here")
	s.uploadAll("x", "a", "b")
	s.lists("a", "b")

	s.press("Move Trips/a")
	s.retype("dialog [name=to]", "Trips/b")
	s.press("Move")
	s.see("dialog .problem", "The name “Trips/b” is taken")
	s.retype("dialog [name=to]", "Trips/2026/")
	s.confirm("Move")
	s.see("#notices", "Moved to folders/Trips/2026/a.")
	s.lists("2026/", "b")

	s.press("folders/")
	s.press("Download Trips/")
	if got := s.savedZip("Trips.zip"); !maps.Equal(got, map[string]string{"2026/a": "x", "b": "x"}) {
		t.Errorf("the zip has %q", got)
	}
	s.press("Move Trips/")
	s.retype("dialog [name=to]", "Journeys")
	s.confirm("Move")
	s.see("#notices", "Moved 3 objects.")
	s.lists("Journeys/")
	s.ring.wantNames(s.bucket, "Journeys/", "Journeys/2026/a", "Journeys/b")

	s.press("Delete Journeys/")
	s.see("dialog", "That is 3 objects, with 2 B.")
	s.ring.put(s.bucket, "Journeys/Late", "unseen")
	s.confirm("Delete")
	s.see("#notices", "Deleted 3 of 4 objects.")
	s.see("#notices .problem", "Journeys/Late: it was written after the folder was counted.")
	s.ring.wantNames(s.bucket, "Journeys/Late")
	s.press("Delete Journeys/")
	s.confirm("Delete")
	s.see("#objects", "Nothing is here")
}

func selectMany(t *testing.T, s *scene) {
	s.ring.fill(s.bucket, "a", "b/1", "b/2", "c\nd", "e", "f")
	s.ring.createBucket("elsewhere", client.Policy{})
	s.reload()
	s.tick("a", false)
	s.tick("e", true)
	s.see(".selection", "4 selected")
	s.press("Download the selection")
	if got := s.savedZip("many.zip"); !maps.Equal(got, map[string]string{"a": "a", "b/1": "b/1", "b/2": "b/2", "c\nd": "c\nd", "e": "e"}) {
		t.Errorf("the zip has %q", got)
	}
	s.tick("e", false)
	s.press("Move the selection")
	s.retype("dialog [name=to_bucket]", "elsewhere")
	s.retype("dialog [name=to]", "/old")
	s.confirm("Move")
	s.see("#notices", "Moved 4 objects.")
	s.lists("e", "f")
	s.ring.wantNames("elsewhere", "old/a", "old/b/1", "old/b/2", "old/c\nd")

	s.tick("all that are shown", false)
	s.press("Delete the selection")
	s.see("dialog", "That is 2 objects")
	s.ring.put(s.bucket, "f", "written since")
	s.confirm("Delete")
	s.see("#notices", "Deleted 1 of 2 objects.")
	s.lists("f")
}

func keepPlaceInLongList(t *testing.T, s *scene) {
	s.ring.fill(s.bucket, numbered("%03d", 450)...)
	s.reload()
	s.press("Show more")
	s.see("#objects", "The first 400 items")
	if s.focused() != "200" {
		t.Errorf("after more are shown, the focus is on %.40q", s.focused())
	}
	s.press("Delete 300")
	s.see("dialog", "Delete this object?")
	place := s.eval("scrollY")
	s.confirm("Delete")
	s.until("the row to go", func() bool { return s.count("[aria-label='Delete 300']") == "0" })
	if s.eval("scrollY") != place || place == "0" || s.focused() != "301" || s.count("#objects tbody tr") != "400" {
		t.Errorf("the page was at %s and is at %s, with %s rows and the focus on %.40q", place, s.eval("scrollY"), s.count("#objects tbody tr"), s.focused())
	}

	// A new object is shown even though it sorts beyond the end.
	s.upload("zebra", "x")
	s.see("#objects tbody tr:first-child", "zebra")
	if s.focused() != "301" {
		t.Errorf("after a refresh, the focus is on %.40q", s.focused())
	}
	s.press("Show more")
	s.see("#objects .foot", "450 items")
	s.see("#objects tbody tr:last-child", "zebra")
}

func searchAndSort(t *testing.T, s *scene) {
	for _, name := range []string{"medium", "z", "Bills/March Report.pdf", "a longer report"} {
		s.ring.fill(s.bucket, name)
	}
	s.reload()
	s.press("Sort by size")
	s.lists("a longer report", "medium", "z", "Bills/")
	s.press("Sort by time")
	s.lists("a longer report", "z", "medium", "Bills/")
	s.press("Sort by time")
	s.lists("Bills/", "medium", "z", "a longer report")
	s.typeIn("find", "REPORT")
	s.lists("Bills/March Report.pdf", "a longer report")
	if s.focused() != "Search by name" {
		t.Errorf("a search has taken the focus to %.40q", s.focused())
	}
	s.reload()
	s.lists("Bills/March Report.pdf", "a longer report")

	s.press("search/")
	s.press("Bills/")
	s.lists("March Report.pdf")
	s.typeIn("find", "medium")
	s.see("#objects", "No name in this folder contains “medium”")
	s.press("Search the whole bucket")
	s.lists("medium")
}

// endOfSecond waits until the present second is over, and returns it. The page takes whole seconds.
func (r *testRing) endOfSecond() time.Time {
	then := r.admin.Now().Truncate(time.Second)
	time.Sleep(then.Add(time.Second + 50*time.Millisecond).Sub(r.admin.Now()))
	return then
}

func (s *scene) setTime(then time.Time) {
	s.retype("dialog [name=at]", s.eval(fmt.Sprintf("new Date(%d - 60000 * new Date().getTimezoneOffset()).toISOString().slice(0, 19)", then.UnixMilli())))
}

func goBackInTime(t *testing.T, s *scene) {
	s.ring.fill(s.bucket, "f/changed", "f/in/deleted", "f/same")
	then := s.ring.endOfSecond()
	for range 55 {
		s.ring.put(s.bucket, "f/changed", "later")
	}
	s.ring.fill(s.bucket, "f/new", "outside")
	_, err := s.ring.admin.Delete(t.Context(), s.bucket, "f/in/deleted", nil)
	must(t, err)

	s.eval("document.querySelector('[name=deleted]').click()")
	s.press("f/")
	s.press("in/")
	s.see("#objects tbody", "Deleted")
	s.press("f/")
	s.press("History f/changed")
	s.press("Show older")
	s.until("all 56 revisions", func() bool { return s.count("dialog tbody tr") == "56" })
	s.confirm("Close")

	s.press("Restore to a time…")
	s.retype("dialog [name=at]", "2999-01-01T00:00:00")
	s.see("dialog .problem", "Choose a time in the past.")
	s.setTime(then)
	s.see("dialog", "Brought back\n2 objects\nDeleted, since they came later\n1 object\nUnchanged\n1 object")
	s.confirm("Restore")
	s.see("#notices", "Restored f/: 2 objects brought back, 1 deleted.")
	s.see("#objects tbody tr:has([aria-label='History f/new'])", "Deleted")
	if s.ring.wantNames(s.bucket, "f/changed", "f/in/deleted", "f/same", "outside"); s.ring.read(s.bucket, "f/changed") != "f/changed" {
		t.Error("an object is not as it was")
	}

	s.ring.createWith("suspended", client.Policy{}, client.Settings{Versioning: new(false)})
	s.eval("location.hash = '#/objects?bucket=suspended'")
	s.see("#objects", "Nothing is here")
	s.press("Restore to a time…")
	s.see("dialog .warning", "gone for good")
	s.confirm("Cancel")
}

func failDownloads(t *testing.T, s *scene) {
	must(t, s.ring.admin.CreateEncryptionKey(t.Context(), "vault"))
	_, err := s.ring.admin.Put(t.Context(), s.bucket, "Sealed", strings.NewReader("x"), &client.PutOptions{Encryption: "vault"})
	must(t, err)
	must(t, s.ring.admin.DisableEncryptionKey(t.Context(), "vault"))
	s.ring.fill(s.bucket, "plain")
	s.reload()
	s.press("Download Sealed")
	s.see("#notices", "The download of Sealed has failed.")
	s.see("#notices .problem", "disabled")
	s.relay.plan("POST download", badGateway)
	s.press("Download plain")
	s.see("#notices", "The download of plain has failed.")
	s.press("Download as a zip")
	s.see("#notices", "The download of downloads.zip has failed.")
	s.lists("Sealed", "plain")
	s.download("plain", "plain")
}

func getLink(t *testing.T, s *scene) {
	s.upload("menu ü.txt", "soup")
	s.press("menu ü.txt")
	s.press("Get a link")
	s.retype("dialog [name=count]", "8")
	s.press("Create the link")
	s.see("dialog .problem", "at most 7 days")
	s.retype("dialog [name=count]", "2")
	s.press("Create the link")
	s.see("dialog", "It ends on")
	link := s.eval("document.querySelector('dialog :is(input, textarea)').value")
	s.do(chromedp.Navigate(link))
	if got := s.text("body"); got != "soup" || !strings.Contains(link, "X-Amz-Expires=172800&") {
		t.Errorf("%s shows %q", link, got)
	}
}

// addPair opens the editor of the object "a", and adds a tag or a field there.
func (b *tab) addPair(noun, name, value string) {
	b.t.Helper()
	b.press("Edit metadata")
	b.press("Add a " + noun)
	b.retype("dialog [aria-label='Name of the "+noun+"']", name)
	b.retype("dialog [aria-label='Value of the "+noun+"']", value)
}

func editInTwoTabs(t *testing.T, first *scene) {
	_, err := first.ring.admin.Put(t.Context(), first.bucket, "a", strings.NewReader("data"), &client.PutOptions{Metadata: map[string]string{"note": " two\nlines"}})
	must(t, err)
	first.reload()
	second := first.secondTab()
	first.press("a")
	second.press("a")
	for _, noun := range []string{"tag", "field"} {
		first.addPair(noun, "First", "1")
		second.addPair(noun, "Second", "2")
		first.press("Save")
		first.see("dialog .outcome", "Saved.")
		second.press("Save")
		second.see("dialog .problem", "Someone else has changed this object")
		second.press("Cancel")
		second.see("dialog .facts", "First: 1")
	}
	second.addPair("tag", "Second", "2")
	second.press("Save")
	second.see("dialog .facts", "Tags\nFirst: 1\nSecond: 2")
	if got := first.ring.stat(first.bucket, "a").Metadata; !maps.Equal(got, map[string]string{"note": " two\nlines", "First": "1"}) {
		t.Errorf("the metadata is %q", got)
	}

	// One tab replaces what the other is about to delete.
	first.press("Delete")
	first.see("dialog", "Delete this object?")
	second.confirm("Close")
	second.upload("a", "newer")
	second.press("Replace a")
	second.see("#objects", "5 B")
	first.press("Delete")
	first.see("dialog .problem", "Someone else has changed or deleted it")
	first.see("#objects", "5 B")
	first.ring.wantData(first.bucket, "newer")
}

func useObjects(t *testing.T, b *tab, r *testRing) {
	first := strings.Repeat("<script>document.title = 'ran'</script>\n", 80_000)
	b.visit("Objects")
	b.upload("page.html", first)
	b.see("#objects", "3.1 MiB")
	b.upload("page.html", "second")
	b.press("Replace page.html")
	b.see("#objects", "6 B")
	history, err := r.admin.History(t.Context(), "photos", "page.html")
	must(t, err)
	b.press("History page.html")
	b.press("Restore " + history[1].Revision.String())
	b.see("#objects", "3.1 MiB")
	b.confirm("Close")
	b.download("page.html", first)
	if title := b.eval("document.title"); title != "Objects · Ringstore" {
		t.Errorf("after a download, the title is %q", title)
	}
	b.press("Delete page.html")
	b.confirm("Delete")
	b.see("#objects", "Nothing is here")
}

const markup = `<img src=x onerror="document.title='ran'"><b>&amp; #?%2F`

func showMarkup(t *testing.T, b *tab, r *testRing) {
	r.put("photos", markup+"/"+markup, "x")
	b.upload("cat.jpg", "meow")
	b.press(markup + "/")
	b.see(".crumbs", markup)
	b.press("History " + markup + "/" + markup)
	b.see("dialog", markup+"/"+markup)
	if name, made := b.text("#objects .name"), b.count(":is(main, dialog) :is(img, .name *)"); name != markup || made != "0" {
		t.Errorf("the name shows as %q, and made %s elements", name, made)
	}
	b.confirm("Close")
}

// A file system keeps no history, and cannot require a revision.
func spareNewerFiles(t *testing.T, s *scene) {
	s.ring.createWith("home", client.Policy{}, client.Settings{Filesystem: true})
	s.ring.fill("home", "a")
	s.eval("location.hash = '#/objects?bucket=home'")
	s.press("Delete a")
	s.see("dialog", "cannot be undone")
	s.ring.put("home", "a", "newer")
	s.press("Delete")
	s.see("dialog .problem", "Someone else has changed or deleted it")
	s.confirm("Cancel")

	for _, data := range []string{"whole", randomText(partBytes + 1)} {
		s.ring.put("home", "a", "newer")
		s.upload("a", data)
		s.see("#uploads li", "Exists, with 5 B")
		s.ring.put("home", "a", "newest")
		s.press("Replace a")
		s.see("#uploads li", "Exists, with 6 B")
		s.ring.wantData("home", "newest")
		s.press("Replace a")
		s.see("#uploads", "Uploaded 1 file")
		if s.ring.read("home", "a") != data {
			t.Errorf("a file of %d bytes has not replaced the one that the user saw", len(data))
		}
	}
	s.see("#objects", "8 MiB")
	s.press("Delete a")
	s.confirm("Delete")
	s.see("#objects", "Nothing is here")

	// An empty folder that is dropped on a full one leaves that as it is.
	s.ring.fill("home", "full/file")
	s.drop(writeTree(t, "full/") + "/full")
	s.lists("full/")
	s.ring.wantNames("home", "full/file")
}
