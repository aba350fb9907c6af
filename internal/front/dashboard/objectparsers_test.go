package dashboard

import (
	"io/fs"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/ringstore/ringstore/internal/model/api"
)

func FuzzRange(f *testing.F) {
	for _, header := range []string{"", "bytes=0-", "bytes=2-4", "bytes=-3", "bytes=1--1", "bytes=0-1,3-4", "bytes=0-9223372036854775807", "bytes=9-"} {
		f.Add(header, uint32(9))
		f.Add(header, uint32(0))
	}
	f.Fuzz(func(t *testing.T, header string, size uint32) {
		span, partial := rangeOf(header, int64(size))
		if span.From < 0 || span.To > int64(size) || partial && span.From >= span.To || !partial && span.To-span.From != int64(size) {
			t.Errorf("%q of %d bytes gives %+v, %v", header, size, span, partial)
		}
	})
}

func FuzzZipPaths(f *testing.F) {
	for _, name := range []string{"a", "../a", "/a", "a//b", `..\a`, "C:a", "a/.. /b", "", "__", "a/b", "a\x00"} {
		f.Add(name, "a")
		f.Add(name, "")
	}
	f.Fuzz(func(t *testing.T, first, second string) {
		if !utf8.ValidString(first) || !utf8.ValidString(second) {
			t.Skip("no object has such a name")
		}
		taken := zipPaths{}
		a, b := safePath(first, false), safePath(second, false)
		taken.addFolders(a)
		taken.addFolders(b)
		a, b = taken.claim(a), taken.claim(b)
		if !fs.ValidPath(a) || strings.ContainsAny(a, "\\\x00") || strings.Index(a, ":") == 1 || strings.HasPrefix(a+"/", b+"/") || strings.HasPrefix(b, a+"/") {
			t.Errorf("%q and %q become %q and %q", first, second, a, b)
		}
	})
}

func FuzzRanksSortAsNames(f *testing.F) {
	f.Add("a", "a\x00")
	f.Add("a", "ab")
	f.Add("\uFFFD", "\U0001F600")
	f.Fuzz(func(t *testing.T, a, b string) {
		for _, by := range orders {
			want := strings.Compare(a, b)
			if by[0] == '-' {
				want = -want
			}
			if got := strings.Compare(by.rank(&api.Listed{Name: a}), by.rank(&api.Listed{Name: b})); got != want {
				t.Errorf("by %s, %q and %q compare as %d", by, a, b, got)
			}
		}
	})
}
