package dashboard_test

import (
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
)

func makeLinks(t *testing.T, r *testRing, admin caller, bucket string) {
	const name = "a b/ä+%?#.txt"
	r.fill(bucket, name, "up/../a")
	type link struct {
		URL     string
		Expires time.Time
	}
	call := "GET link?bucket=links&name=" + url.QueryEscape(name) + "&origin=" + r.origin
	made := replyTo[link](admin, call+"/&seconds=604800", "")
	if _, got := getURL(t, made.URL); got != name || (time.Until(made.Expires)-7*24*time.Hour).Abs() > time.Minute {
		t.Errorf("a link until %s gives %q", made.Expires, got)
	}
	for _, rest := range []string{"&seconds=604801", "&seconds=0", "", "/path&seconds=1", "?x&seconds=1"} {
		admin.expect(400, call+rest, "")
	}
	admin.expect(404, "GET link?bucket=links&name=none&seconds=1&origin="+r.origin, "")
	admin.refused(400, "GET link?bucket=links&name=up/../a&seconds=1&origin="+r.origin, "", "rename")

	// A session that began with a former secret gets no link that outlasts that.
	guest := r.keyWith("guest", bucket, client.Read)
	_, err := r.admin.RotateKey(t.Context(), "guest", time.Hour)
	must(t, err)
	made = replyTo[link](guest, call+"&seconds=86400", "")
	if _, got := getURL(t, made.URL); got != name || time.Until(made.Expires) > 61*time.Minute {
		t.Errorf("a link of a former secret lasts until %s, and gives %q", made.Expires, got)
	}
	_, err = r.admin.RotateKey(t.Context(), "guest", time.Hour)
	must(t, err)
	if _, got := getURL(t, made.URL); got == name {
		t.Error("a link has outlasted its secret")
	}

	_, err = r.admin.EditSecurity(t.Context(), func(s *client.Security) { s.MaxPresign = time.Hour })
	must(t, err)
	admin.refused(400, call+"&seconds=3601", "", "at most 1h")
}

func useTickets(t *testing.T, r *testRing, admin caller, bucket string) {
	type preview struct{ Type, URL string }
	for name, c := range map[string]struct{ stored, want string }{
		"page.html": {"text/html", "text/plain; charset=utf-8"}, "script.js": {"text/javascript", "text/plain; charset=utf-8"},
		"page.png": {"text/html", "image/png"}, "CLIP.MP4": {"", "video/mp4"}, "drawing": {"Image/SVG+XML; x=y", "image/svg+xml"},
	} {
		admin.expect(200, "PUT object?bucket=tickets&name="+name, "0123456789", "Content-Type", c.stored)
		offered := replyTo[preview](admin, "GET preview?bucket=tickets&name="+name, "")
		answer, _ := getURL(t, r.origin+offered.URL)
		if policy := answer.Header.Get("Content-Security-Policy"); offered.Type != c.want || answer.Header.Get("Content-Type") != c.want ||
			answer.Header.Get("X-Content-Type-Options") != "nosniff" || !strings.HasSuffix(policy, "; sandbox") || !strings.HasPrefix(policy, "default-src 'none'") {
			t.Errorf("%s is offered as %s, and served with %v", name, offered.Type, answer.Header)
		}
	}
	watcher := r.keyWith("watcher", bucket, client.Read)
	address := r.origin + replyTo[preview](watcher, "GET preview?bucket=tickets&name=drawing", "").URL
	for asked, want := range map[string]string{"bytes=2-4": "206 bytes 2-4/10 234", "bytes=7-": "206 bytes 7-9/10 789", "bytes=8-99": "206 bytes 8-9/10 89", "bytes=10-": "200  0123456789"} {
		answer, body := getURL(t, address, "Range", asked)
		if got := fmt.Sprintf("%d %s %s", answer.StatusCode, answer.Header.Get("Content-Range"), body); got != want {
			t.Errorf("%s gives %q", asked, got)
		}
	}
	wantStatus := func(what, address string, want int) {
		t.Helper()
		if answer, _ := getURL(t, address); answer.StatusCode != want {
			t.Errorf("%s gives %d, want %d", what, answer.StatusCode, want)
		}
	}
	before, ticket, _ := strings.Cut(address, "ticket=")
	caller{t, r.origin, ticket}.expect(401, "GET object?bucket=tickets&name=drawing", "")
	admin.expect(401, "POST sign-in", `{"link":"`+ticket+`"}`)
	wantStatus("a session's token", before+"ticket="+watcher.token, 401)
	wantStatus("another name", strings.Replace(address, "name=drawing", "name=page.html", 1), 401)
	r.fill(bucket, "drawing")
	wantStatus("a later revision", address, 412)
	address = r.origin + replyTo[preview](watcher, "GET preview?bucket=tickets&name=drawing", "").URL
	must(t, r.admin.Allow(t.Context(), "watcher", bucket, 0))
	wantStatus("a right that was taken away", address, 403)
}
