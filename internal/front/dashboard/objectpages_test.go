package dashboard_test

import (
	"bytes"
	"fmt"
	"image"
	"image/color"
	"image/png"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/chromedp"

	"github.com/ringstore/ringstore/client"
)

func TestObjectPages(t *testing.T) {
	t.Parallel()
	playAll(t, act{"folders", workOnFolders}, act{"many", selectMany}, act{"long", keepPlaceInLongList}, act{"search", searchAndSort},
		act{"past", goBackInTime}, act{"downloads", failDownloads}, act{"previews", previewEachKind}, act{"hostile", previewHostileFiles},
		act{"links", getLink}, act{"two-tabs", editInTwoTabs})
}

// reload shows the page anew, as F5 does.
func (b *tab) reload() {
	b.t.Helper()
	b.do(chromedp.Reload())
	b.loaded()
}

// retype puts a text in the place of a field's.
func (b *tab) retype(selector, text string) {
	b.t.Helper()
	b.until(selector, func() bool { return b.count(selector) != "0" })
	b.eval(fmt.Sprintf(`((box) => { box.focus(); box.value = %q; box.dispatchEvent(new Event('input', { bubbles: true })); })([...document.querySelectorAll(%q)].at(-1))`, text, selector))
}

func (b *tab) tick(name string, withShift bool) {
	b.eval(fmt.Sprintf(`document.querySelector(%q).dispatchEvent(new MouseEvent('click', { shiftKey: %v }))`, "[aria-label='Select "+name+"']", withShift))
}

func (b *tab) focused() string {
	return b.eval("document.activeElement.ariaLabel ?? document.activeElement.textContent")
}

// savedZip waits for a download, which has its name only once it is whole.
func (b *tab) savedZip(name string) map[string]string {
	b.t.Helper()
	var data []byte
	b.until(name, func() bool {
		data, _ = os.ReadFile(filepath.Join(b.downloads, name))
		return len(data) > 0
	})
	return unzip(b.t, string(data))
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

func goBackInTime(t *testing.T, s *scene) {
	s.ring.fill(s.bucket, "f/changed", "f/in/deleted", "f/same")
	// The page takes whole seconds.
	then := s.ring.admin.Now().Truncate(time.Second)
	time.Sleep(then.Add(time.Second + 50*time.Millisecond).Sub(s.ring.admin.Now()))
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
	s.retype("dialog [name=at]", s.eval(fmt.Sprintf("new Date(%d - 60000 * new Date().getTimezoneOffset()).toISOString().slice(0, 19)", then.UnixMilli())))
	s.see("dialog", "Brought back\n2 objects\nDeleted, since they came later\n1 object\nUnchanged\n1 object")
	s.confirm("Restore")
	s.see("#notices", "Restored f/: 2 objects brought back, 1 deleted.")
	s.see("#objects tbody tr:has([aria-label='History f/new'])", "Deleted")
	if s.ring.wantNames(s.bucket, "f/changed", "f/in/deleted", "f/same", "outside"); s.ring.read(s.bucket, "f/changed") != "f/changed" {
		t.Error("an object is not as it was")
	}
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

func picture(t *testing.T, width, height int) string {
	canvas := image.NewRGBA(image.Rect(0, 0, width, height))
	for i := range width * height {
		canvas.Set(i%width, i/width, color.RGBA{uint8(255 * (i % width) / width), uint8(255 * (i / width) / height), 160, 255})
	}
	var data bytes.Buffer
	must(t, png.Encode(&data, canvas))
	return data.String()
}

// film has the browser record a few frames, and pick the result as a file.
func (b *tab) film(name string) {
	b.eval(fmt.Sprintf(`(async () => {
		const canvas = Object.assign(document.createElement('canvas'), { width: 320, height: 180 }), pen = canvas.getContext('2d');
		const [recorder, pieces, files] = [new MediaRecorder(canvas.captureStream(), { mimeType: 'video/webm' }), [], new DataTransfer()];
		recorder.ondataavailable = ({ data }) => data.size && pieces.push(data);
		for (recorder.start(50); pieces.length < 3; await new Promise((resolve) => setTimeout(resolve, 20))) {
			pen.fillStyle = 'hsl(' + performance.now() / 9 + ' 60%% 50%%)';
			pen.fillRect(0, 0, 320, 180);
		}
		await new Promise((resolve) => Object.assign(recorder, { onstop: resolve }).stop());
		files.items.add(new File(pieces, %q));
		Object.assign(document.querySelector('input[type=file]'), { files: files.files }).dispatchEvent(new Event('change'));
	})()`, name))
}

// shownPreview opens an object, and waits until an expression about its preview p holds.
func (b *tab) shownPreview(name, holds string) {
	b.t.Helper()
	b.press(name)
	b.until("the preview of "+name, func() bool {
		return b.eval("((p) => !!p && "+holds+")(document.querySelector('.preview > *'))") == "true"
	})
}

func (b *tab) printed() string {
	pdf, err := chromedp.Call(b.ctx, page.PrintToPDF, page.PrintToPDFParams{})
	must(b.t, err)
	return string(pdf.Data)
}

func previewEachKind(t *testing.T, s *scene) {
	for name, data := range map[string]string{
		"picture.png": picture(t, 64, 48), "broken.png": "x", "README": "Grüße\n", "wide.txt": "\xff\xfeG\x00\xfc\x00", "latin.csv": "Gr\xfc\xdfe", "program": "\x7fELF\x00",
		"empty": "", "long.log": "x" + strings.Repeat("ü", 100_000), "paper.pdf": s.printed(),
	} {
		s.ring.put(s.bucket, name, data)
	}
	s.film("film.webm")
	for name, holds := range map[string]string{
		"picture.png": "p.naturalWidth === 64", "broken.png": "/cannot show/.test(p.innerText)", "README": "p.textContent === 'Grüße\\n'", "wide.txt": "p.innerText === 'Gü'",
		"latin.csv": "p.innerText === 'Grüße'", "program": "/no preview/.test(p.innerText)", "empty": "p.innerText === 'It is empty.'",
		"long.log": "/^xü{65535}$/.test(p.textContent) && /first 128 KiB/.test(p.nextSibling.innerText)", "film.webm": "p.videoWidth === 320",
		// The viewer is a frame within the frame. A page of refusal has none.
		"paper.pdf": "p.tagName === 'IFRAME' && p.contentWindow.length > 0",
	} {
		s.shownPreview(name, holds)
		s.confirm("Close")
		if s.focused() != name {
			t.Errorf("after the preview of %s, the focus is on %.40q", name, s.focused())
		}
	}
}

// Each of these calls /leak if it can run or load anything.
const (
	hostileHTML = `<!doctype html><img src="/leak"><script>fetch('/leak')</script>`
	hostileSVG  = `<svg xmlns="http://www.w3.org/2000/svg" width="30" height="30" onload="fetch('/leak')"><image href="/leak"/><script>fetch('/leak')</script></svg>`
)

func previewHostileFiles(t *testing.T, s *scene) {
	admin := s.ring.signInAdmin()
	files := []struct{ name, kind, data, holds string }{
		{"page.html", "text/html", hostileHTML, "p.tagName === 'PRE' && !p.children.length && p.innerText.includes('<script>')"},
		{"drawing.svg", "image/svg+xml", hostileSVG, "p.naturalWidth === 30"},
		{"page.png", "text/html", hostileHTML, "/cannot show/.test(p.innerText)"},
		{"page.pdf", "text/html", hostileHTML, "p.tagName === 'IFRAME' && p.contentWindow.length > 0"},
	}
	for _, file := range files {
		admin.expect(200, "PUT object?bucket=hostile&name="+file.name, file.data, "Content-Type", file.kind)
	}
	s.reload()
	for _, file := range files {
		s.shownPreview(file.name, file.holds)
		s.confirm("Close")
	}
	// "Open image in new tab" makes a page of it. Here that is the very tab that is signed in.
	address := func(name string) string {
		return s.relay.URL + replyTo[struct{ URL string }](admin, "GET preview?bucket=hostile&name="+name, "").URL
	}
	for _, name := range []string{"page.html", "drawing.svg"} {
		s.do(chromedp.Navigate(address(name)))
		if origin := s.eval("origin"); origin != "null" {
			t.Errorf("%s has the origin %s", name, origin)
		}
	}
	if leaks := s.relay.seen("GET /leak"); leaks != 0 {
		t.Errorf("the files have made %d calls", leaks)
	}
	// Without its policy the drawing does get out, so the check can fail.
	s.relay.plan("GET content", func(w http.ResponseWriter, _ *http.Request, _ func(http.ResponseWriter)) {
		w.Header().Set("Content-Type", "image/svg+xml")
		fmt.Fprint(w, hostileSVG)
	})
	s.do(chromedp.Navigate(address("drawing.svg") + "&again"))
	s.until("the unguarded drawing's call", func() bool { return s.relay.seen("GET /leak") > 0 })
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

// secondTab is another tab of the same browser.
func (s *scene) secondTab() *scene {
	ctx, closeTab := chromedp.NewContext(s.ctx)
	s.t.Cleanup(closeTab)
	must(s.t, chromedp.Do(ctx))
	_, err := chromedp.Call(ctx, emulation.SetFocusEmulationEnabled, emulation.SetFocusEmulationEnabledParams{Enabled: true})
	must(s.t, err)
	other := &scene{&tab{t: s.t, ctx: ctx, downloads: s.downloads}, s.ring, s.relay, s.bucket}
	other.signInAnew(s.relay.URL, s.ring.signInAdmin().token, "admin")
	return other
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
