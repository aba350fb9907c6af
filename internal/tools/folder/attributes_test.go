package folder

import (
	"testing"
	"time"
)

func TestTimesAreWrittenAsRcloneDoes(t *testing.T) {
	for text, want := range map[string]time.Time{
		"1700000000": time.Unix(1700000000, 0), "1700000000.000000001": time.Unix(1700000000, 1), "10.5": time.Unix(10, 5e8), "-1.25": time.Unix(-2, 75e7), "0": time.Unix(0, 0),
	} {
		if got := formatTime(want); got != text || !parseTime(text).Equal(want) {
			t.Errorf("%v is written as %q, and %q is read as %v", want, got, text, parseTime(text))
		}
	}
	if got := parseTime("2020-01-02T03:04:05.5Z"); got.UnixMilli() != 1577934245500 {
		t.Errorf("RFC 3339 is read as %v", got)
	}
	if a := AttributesOf(map[string]string{"mode": "100000", "mtime": "soon", "uid": "-1", "gid": "0"}); a != (Attributes{Mode: usualFile}) {
		t.Errorf("metadata that means something else is read as %+v", a)
	}
}

func FuzzAttributes(f *testing.F) {
	f.Add("1700000000.25", "100640", "1000")
	f.Add("-0.5", "120777", "")
	f.Fuzz(func(t *testing.T, mtime, mode, owner string) {
		a := AttributesOf(map[string]string{"mtime": mtime, "unix-mode": mode, "uid": owner, "gid": owner})
		if b := AttributesOf(a.AddTo(nil)); !a.Time.Equal(b.Time) || a.Mode != b.Mode || a.Owner != b.Owner {
			t.Errorf("%+v came back as %+v", a, b)
		}
	})
}
