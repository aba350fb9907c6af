package dashboard_test

import (
	"strings"
	"testing"
)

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
	if name, made := b.text("#objects .name"), b.count(":is(main, dialog) :is(img, b)"); name != markup || made != "0" {
		t.Errorf("the name shows as %q, and made %s elements", name, made)
	}
	b.confirm("Close")
}
