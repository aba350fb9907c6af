package folder

import (
	"errors"
	"path/filepath"
	"strings"
)

var (
	errNoPath     = errors.New(`its name is no path inside the target, as it has an empty part, ".", ".." or a zero byte: fetch it without -r`)
	errFolderData = errors.New("its name is a folder's, and it holds data: fetch it without -r")
	errShadowed   = errors.New("other objects need its name for their folder: fetch it without -r")
)

// file is an object, by its path below a Folder. A path that is empty or ends in
// a slash stands for a folder.
type file struct {
	path string
	size int64
}

func (f file) isFolder() bool { return f.path == "" || strings.HasSuffix(f.path, "/") }

func (f file) check() error {
	if f.isFolder() && f.size > 0 {
		return errFolderData
	}
	if f.path == "" {
		return nil
	}
	for part := range strings.SplitSeq(strings.TrimSuffix(f.path, "/"), "/") {
		if part == "" || part == "." || part == ".." || strings.Contains(part, "\x00") || !isPlainName(part) {
			return errNoPath
		}
	}
	return nil
}

// arrangement sorts the names of a listing into those that can lie together on a
// disk and those that cannot. Where "a" meets "a/b" the folder wins, since it may
// hold many objects. So a file waits until the listing is past its folder's place.
type arrangement struct {
	// waiting has paths of which each begins with the one before, so it is short.
	waiting []file
}

// add takes the next file in the order of names.
func (a *arrangement) add(next file, accept func(file) error, refuse func(file, error)) error {
	if err := next.check(); err != nil {
		refuse(next, err)
		return nil
	}
	for ; len(a.waiting) > 0; a.waiting = a.waiting[:len(a.waiting)-1] {
		last := a.waiting[len(a.waiting)-1]
		if place := last.path + "/"; next.path < place {
			break
		} else if strings.HasPrefix(next.path, place) {
			refuse(last, errShadowed)
		} else if err := accept(last); err != nil {
			return err
		}
	}
	if next.isFolder() {
		return accept(next)
	}
	a.waiting = append(a.waiting, next)
	return nil
}

func (a *arrangement) end(accept func(file) error) error {
	for _, f := range a.waiting {
		if err := accept(f); err != nil {
			return err
		}
	}
	return nil
}

// isPlainName leaves out, on Windows, names with a backslash or a colon, and those of devices.
func isPlainName(name string) bool { return filepath.IsLocal(name) && filepath.Base(name) == name }
