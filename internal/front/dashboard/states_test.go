package dashboard_test

import (
	"io"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
)

// shows opens pages by their links, each of which must come to show its text.
func (b *tab) shows(problems string, pagesAndTexts ...string) {
	b.t.Helper()
	for i := 0; i < len(pagesAndTexts); i += 2 {
		page, text := pagesAndTexts[i], pagesAndTexts[i+1]
		b.press(page)
		b.until(page, func() bool {
			return b.eval("document.title") == page+" · Ringstore" && b.count("main[aria-busy]") == "0"
		})
		b.see("main", text)
		if shown := b.text("body"); b.count(".problem") != problems || strings.Contains(shown, "undefined") || strings.Contains(shown, "NaN") {
			b.t.Errorf("%s shows:\n%s", page, shown)
		}
	}
}

func TestEveryPageInEveryState(t *testing.T) {
	skipUnlessLong(t)
	t.Parallel()
	b := openTab(t)
	r := startEmptyRing(t, 3, io.Discard)
	const noRights = "This key has no rights in any bucket"

	b.signInBy(r.link(time.Minute))
	b.shows("0", "Nodes", "node3", "Objects", "No buckets yet", "Buckets", "No buckets yet", "Keys", "Administrator",
		"Upkeep", "which is the highest", "Audit", "Only denials", "Overview", "ready for its first bucket")
	b.see("#first-steps", "Create a bucket")
	b.see(".legend", "node3")

	b.signInBy(r.linkOfNewKey("creator", &client.KeyOptions{CreatesBuckets: true}))
	b.shows("0", "Objects", "Create a bucket", "Buckets", "Create a bucket", "Overview", "Create a bucket")

	r.createBucket("photos", client.Policy{})
	r.put("photos", "a", "x")
	nobody := r.linkOfNewKey("nobody", nil)
	b.signInBy(nobody)
	b.shows("0", "Objects", noRights, "Buckets", noRights, "Overview", noRights)
	b.see(".legend", "node3")
	for _, page := range []string{"nodes", "keys", "upkeep", "audit"} {
		b.visit("Objects")
		b.eval("location.hash = '#/" + page + "'")
		b.see("main", "need an administrator’s key")
	}

	// The first node is left without a quorum.
	must(t, r.Stop(r.Nodes()[2]))
	must(t, r.Stop(r.Nodes()[1]))
	b.shows("0", "Objects", noRights, "Overview", noRights)
	b.signInBy(r.link(time.Minute))
	b.shows("0", "Nodes", "Down", "Upkeep", "answers nobody", "Overview", "Some data is out of reach")
	if b.eval("document.querySelector('#first-steps').hidden") != "true" {
		t.Error("a ring whose objects are out of reach passes for a new one")
	}
	b.shows("1", "Objects", "Try again", "Buckets", "Try again", "Keys", "Try again", "Audit", "Only denials")
	b.shows("0", "Overview", "Some data is out of reach")

	must(t, r.Stop(r.Nodes()[0]))
	b.see("#offline", "out of date")
	for _, page := range []string{"Nodes", "Objects", "Buckets", "Keys", "Upkeep", "Audit", "Overview"} {
		b.shows("1", page, page+"\n\nThis node does not answer.")
	}
}
