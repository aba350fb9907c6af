package dashboard_test

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
)

type foundEntry struct {
	Name, Rank string
	Size       int64
	Modified   time.Time
}

// findAll pages through a listing as the page does.
func findAll(c caller, query string, limit int) (names []string) {
	c.t.Helper()
	for after := ""; ; {
		var best []foundEntry
		for start, more := "", true; more; more = start != "" {
			step := replyTo[struct {
				Entries []foundEntry
				Next    string
			}](c, fmt.Sprintf("GET find?%s&limit=%d&after=%s&start=%s", query, limit, after, start), "")
			best, start = append(best, step.Entries...), step.Next
		}
		slices.SortFunc(best, func(a, b foundEntry) int { return strings.Compare(a.Rank, b.Rank) })
		for _, entry := range best[:min(limit, len(best))] {
			names, after = append(names, entry.Name), entry.Rank
		}
		if len(best) < limit {
			return names
		}
	}
}

func findInEveryOrder(t *testing.T, r *testRing, admin caller, bucket string) {
	r.fill(bucket, append(numbered("in/%d", 1100), "in/", "in/a", "in/a\x00", "in/a/b", "in/aa", "in/Ünï", "in/deep/U\u0308ni\u0308code", "in/\U0001F600", "in/\uFFFD", "out/ünï")...)
	var all []client.Entry
	for entry, err := range r.admin.List(t.Context(), bucket, &client.ListOptions{Prefix: "in/", Delimiter: "/", After: "in/"}) {
		must(t, err)
		all = append(all, entry)
	}
	for by, compare := range map[string]func(a, b client.Entry) int{
		"name": func(client.Entry, client.Entry) int { return 0 },
		"size": func(a, b client.Entry) int { return cmp.Compare(a.Size, b.Size) },
		"time": func(a, b client.Entry) int { return a.Modified.Compare(b.Modified) },
	} {
		var want []string
		for _, entry := range slices.SortedStableFunc(slices.Values(all), compare) {
			want = append(want, entry.Name)
		}
		for _, order := range []string{by, "-" + by} {
			if got := findAll(admin, "bucket=find&prefix=in/&order="+order, 367); !slices.Equal(got, want) {
				t.Errorf("by %s, %d names come as %d, or out of order", order, len(want), len(got))
			}
			slices.Reverse(want)
		}
	}
	for query, want := range map[string][]string{
		"match=" + url.QueryEscape("üNÏ"):            {"in/deep/U\u0308ni\u0308code", "in/Ünï", "out/ünï"},
		"prefix=in/&match=" + url.QueryEscape("ünï"): {"in/deep/U\u0308ni\u0308code", "in/Ünï"},
		"prefix=out/&match=out":                      nil,
		"prefix=in/a":                                {"in/a", "in/a\x00", "in/a/", "in/aa"},
	} {
		if got := findAll(admin, "bucket=find&"+query, 1); !slices.Equal(got, want) {
			t.Errorf("%s finds %q, want %q", query, got, want)
		}
	}
	for _, query := range []string{"order=-", "limit=0", "limit=1001", "start=x"} {
		admin.expect(400, "GET find?bucket=find&"+query, "")
	}
}

func pageHistory(t *testing.T, r *testRing, admin caller, bucket string) {
	r.createWith("endless", client.Policy{}, client.Settings{Versioning: new(true)})
	for range 1010 {
		r.put("endless", "a", "")
	}
	want, err := r.admin.History(t.Context(), "endless", "a")
	must(t, err)
	type kept struct{ Revision, ID client.Revision }
	if unasked := replyTo[[]kept](admin, "GET history?bucket=endless&name=a", ""); len(unasked) != 1001 {
		t.Errorf("a call without a limit gives %d revisions", len(unasked))
	}
	var got []kept
	for before := ""; len(got) <= len(want); before = "&before=" + got[len(got)-1].ID.String() {
		page := replyTo[[]kept](admin, "GET history?bucket=endless&name=a&limit=202"+before, "")
		if got = append(got, page...); len(page) < 202 {
			break
		}
	}
	if !slices.EqualFunc(got, want, func(a kept, b client.Object) bool { return a.Revision == b.Revision }) || len(want) != 1010 {
		t.Errorf("%d revisions are paged as %d", len(want), len(got))
	}
	admin.expect(404, "GET history?bucket="+bucket+"&name=none", "")
	admin.expect(400, "GET history?bucket=endless&name=a&limit=1002", "")
}
