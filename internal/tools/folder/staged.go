package folder

import (
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"path"
	"strings"
)

// A staged file's name is these with twelve letters and digits between.
const stagedStart, stagedEnd = ".ringstore-", ".part"

// IsStaged reports whether a file's name is that of one which is still being written, or was when its writer died.
func IsStaged(name string) bool {
	return len(name) == len(stagedStart)+12+len(stagedEnd) && strings.HasPrefix(name, stagedStart) && strings.HasSuffix(name, stagedEnd)
}

// ErrFolderInTheWay is for a file whose place a folder has.
var ErrFolderInTheWay = errors.New("a folder of that name is in the way")

// staged is a file that is written under a temporary name beside its place, and
// takes that place only when it is whole.
type staged struct {
	root *os.Root
	path string
	// temporary is set while something has that name.
	temporary string
	file      *os.File
	replaces  bool
	// finish, if set, has the last word on the file before it takes its place.
	finish func(temporary string) error
}

// prepare chooses the temporary name, and describes what is to be replaced, if anything.
func (s *staged) prepare() (name string, old fs.FileInfo, err error) {
	old, err = s.root.Lstat(s.path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
	case err != nil:
		return "", nil, err
	case old.IsDir():
		return "", nil, ErrFolderInTheWay
	}
	s.replaces = old != nil
	return path.Join(path.Dir(s.path), stagedStart+rand.Text()[:12]+stagedEnd), old, nil
}

// create begins the file. Unless the mode says something, one that replaces
// another keeps that one's permissions, so that a private file stays private.
func (s *staged) create(mode fs.FileMode) error {
	name, old, err := s.prepare()
	if err != nil {
		return err
	}
	inherits := mode == usualFile && old != nil && old.Mode().IsRegular()
	if inherits {
		mode = old.Mode().Perm()
	}
	if s.file, err = s.root.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode); err != nil {
		return err
	}
	if s.temporary = name; inherits {
		_ = s.file.Chmod(mode) // undoes the umask, where the file system has permissions
	}
	return nil
}

func (s *staged) Write(p []byte) (int, error) { return s.file.Write(p) }

// commit syncs only a file that replaces another, where a power cut could
// otherwise cost both. A new one can be fetched again.
func (s *staged) commit() (err error) {
	if s.replaces {
		err = s.file.Sync()
	}
	err = errors.Join(err, s.file.Close())
	if s.file = nil; err != nil {
		return err
	}
	return s.rename()
}

func (s *staged) commitLink(text string) error {
	name, _, err := s.prepare()
	if err == nil {
		err = s.root.Symlink(text, name)
	}
	if err != nil {
		return err
	}
	s.temporary = name
	return s.rename()
}

func (s *staged) rename() error {
	if s.finish != nil {
		if err := s.finish(s.temporary); err != nil {
			return err
		}
	}
	err := s.root.Rename(s.temporary, s.path)
	if err == nil {
		s.temporary = ""
	}
	return err
}

// discard removes what was not committed.
func (s *staged) discard() {
	if s.file != nil {
		_ = s.file.Close()
	}
	if s.temporary != "" {
		_ = s.root.Remove(s.temporary) // the failure that led here is the one to report
	}
}
