package mirror

import (
	"strings"
	"testing"

	"github.com/ringstore/ringstore/internal/model/record"
)

func TestPatterns(t *testing.T) {
	for text, paths := range map[string][2]string{
		"*.tmp":        {"a.tmp d/e/a.tmp d.tmp/x", "a.tmpl tmp"},
		"build/":       {"build/ build/x d/build/e/x", "build d/build builds/x"},
		"/top":         {"top top/x", "d/top"},
		"d/*.go":       {"d/a.go d/a.go/x", "d/e/a.go e/d/a.go d/"},
		"logs/**/*.gz": {"logs/a.gz logs/x/y/a.gz", "logs/a a.gz logs/"},
		"cache/**":     {"cache/a cache/a/b", "cache cache/ caches/a"},
		"[!a]":         {"b d/b", "a ab"},
	} {
		p, err := ParsePattern(text)
		if err != nil {
			t.Fatal(err)
		}
		for i, list := range paths {
			for path := range strings.FieldsSeq(list) {
				if got := p.excludes(path); got != (i == 0) {
					t.Errorf("%q excludes %q: %t", text, path, got)
				}
			}
		}
	}
	for _, text := range []string{"", "/", "[", "a//b"} {
		if _, err := ParsePattern(text); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}

// Else a folder that is passed over could have something in it that is not.
func FuzzPattern(f *testing.F) {
	f.Add("a/**/b*", "a/x/bc")
	f.Fuzz(func(t *testing.T, text, path string) {
		if p, err := ParsePattern(text); err == nil && (p.excludes("") || p.excludes(path+"/") && !p.excludes(path+"/inner")) {
			t.Errorf("%q is wrong about %q", text, path)
		}
	})
}

func FuzzLocation(f *testing.F) {
	for _, text := range []string{"ring:b", "old:b/p/q", "./a:b", "d/a:b", "s3://b", "ring:"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		at, err := ParseLocation(text)
		if err != nil || at.Dir == text {
			return
		}
		if again, err := ParseLocation(at.String()); again != at && len(at.Prefix) < record.MaxNameBytes {
			t.Errorf("%q is %+v, which is read again as %+v, %v", text, at, again, err)
		}
	})
}
