package paths

import (
	gopath "path"
	"strings"
	"testing"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/filesystem"
)

func FuzzParse(f *testing.F) {
	for _, name := range []string{"a", "a/b/", "/", "a//b", "a/../b", "./a", "a\x00", "..."} {
		f.Add(name)
	}
	f.Fuzz(func(t *testing.T, name string) {
		p, err := parse(name)
		if joined := strings.Join(p.names, "/"); err == nil && (gopath.Clean("/"+name) != "/"+joined || p.folder != (name == joined+"/")) {
			t.Fatalf("%q was taken for %+v", name, p)
		}
	})
}

func FuzzReadNote(f *testing.F) {
	said := record.Attributes{ETag: "sum", Metadata: map[string]string{"a": "b", record.TimeKey: "1"}}
	f.Add(wire.Seal(format, &note{Attributes: said, Ino: 2, Writes: 1}))
	f.Add([]byte("text"))
	f.Fuzz(func(t *testing.T, data []byte) {
		before, after := readNote(data, filesystem.Attr{Ino: 2, Writes: 1}), readNote(data, filesystem.Attr{Ino: 2, Writes: 2})
		if before.Validate() != nil || before.ETag != "" && (after.ETag != "" || after.Metadata[record.TimeKey] != "") {
			t.Fatalf("%q is %+v, and after a write %+v", data, before, after)
		}
	})
}
