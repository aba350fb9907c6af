package mirror

import (
	"path/filepath"
	"strings"
	"unicode/utf8"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/remote"
	"github.com/ringstore/ringstore/internal/tools/folder"
)

// Location is one side of a sync: a folder on disk, or else a folder of a bucket.
type Location struct {
	Dir string
	// Remote is the name of a remote, or remote.Ring, or empty for a folder on disk.
	Remote string
	folder.Folder
}

// ParseLocation reads ring:BUCKET[/PREFIX] or REMOTE:BUCKET[/PREFIX], and takes anything else for a path.
func ParseLocation(text string) (Location, error) {
	name, rest, found := strings.Cut(text, ":")
	if text == "" {
		return Location{}, wire.Errorf(wire.Invalid, "name a folder, ring:BUCKET or REMOTE:BUCKET")
	}
	if !found || filepath.VolumeName(text) != "" || name != remote.Ring && remote.CheckName(name) != nil {
		return Location{Dir: text}, nil
	}
	bucket, key, _ := strings.Cut(rest, "/")
	switch {
	case strings.HasPrefix(rest, "//"):
		return Location{}, wire.Errorf(wire.Invalid, "%q is a URL: write ring:BUCKET, or REMOTE:BUCKET after `ringstore remote add`", text)
	case bucket == "":
		return Location{}, wire.Errorf(wire.Invalid, "%q names no bucket: write %s:BUCKET or %[2]s:BUCKET/PREFIX", text, name)
	case len(key) >= record.MaxNameBytes || !utf8.ValidString(rest):
		return Location{}, wire.Errorf(wire.Invalid, "a prefix is UTF-8, and shorter than %d bytes", record.MaxNameBytes)
	}
	return Location{Remote: name, Folder: folder.Under(bucket, key)}, nil
}

func (l Location) String() string {
	if l.Remote == "" {
		return strings.TrimSuffix(l.Dir, "/") + "/"
	}
	return l.Remote + ":" + l.Folder.String()
}

// canonical begins with that of every location that this one is inside.
func (l Location) canonical() string {
	if l.Remote != "" {
		return l.String()
	}
	dir, err := filepath.Abs(l.Dir)
	if err != nil {
		dir = l.Dir
	}
	// The last parts of a target may not exist yet.
	for known, rest := dir, ""; known != filepath.Dir(known); known, rest = filepath.Dir(known), filepath.Join(filepath.Base(known), rest) {
		if resolved, err := filepath.EvalSymlinks(known); err == nil {
			dir = filepath.Join(resolved, rest)
			break
		}
	}
	return strings.TrimSuffix(filepath.ToSlash(dir), "/") + "/"
}

// Check reports a sync that can never be right.
func Check(from, to Location, o Options) error {
	switch a, b := from.canonical(), to.canonical(); {
	case strings.HasPrefix(a, b) || strings.HasPrefix(b, a):
		return wire.Errorf(wire.Invalid, "%s and %s overlap: neither may be inside the other", from, to)
	case o.Versions && (from.Remote == "" || to.Remote != remote.Ring):
		return wire.Errorf(wire.Invalid, "--versions copies from a bucket to ring:BUCKET, since a folder has no versions and other stores cannot be given their dates")
	case o.Versions && o.Delete:
		return wire.Errorf(wire.Invalid, "--versions brings the source's delete markers, and does not go with --delete")
	}
	return nil
}
