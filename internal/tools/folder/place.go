package folder

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"time"
)

// Open opens a file to read, and refuses whatever else has taken its place since it was listed.
func Open(path string) (*os.File, fs.FileInfo, error) {
	file, err := os.OpenFile(path, os.O_RDONLY|noFollow, 0)
	if err != nil {
		return nil, nil, err
	}
	info, err := file.Stat()
	if err == nil && !info.Mode().IsRegular() {
		err = ErrSpecial
	}
	if err != nil {
		return nil, nil, errors.Join(err, file.Close())
	}
	return file, info, nil
}

// OpenFolder is Open for a folder.
func OpenFolder(path string) (*os.File, error) {
	return os.OpenFile(path, os.O_RDONLY|onlyFolder|noFollow, 0)
}

// CheckPath reports an object of the size whose path below a Folder cannot be one on disk.
func CheckPath(path string, size int64) error { return file{path, size}.check() }

// Place makes a file or a link of the data, with exactly the attributes. It takes its place only when it is whole.
func Place(root *os.Root, path string, a Attributes, data io.Reader) error {
	out := &staged{root: root, path: path, finish: func(temporary string) error { return Apply(root, temporary, a) }}
	defer out.discard()
	if a.kind() == link {
		text, err := io.ReadAll(io.LimitReader(data, maxLinkBytes+1))
		if err == nil && len(text) > maxLinkBytes {
			err = errLongLink
		}
		if err != nil {
			return err
		}
		return out.commitLink(string(text))
	}
	if err := out.create(a.permissions()); err != nil {
		return err
	}
	if _, err := io.Copy(out, data); err != nil {
		return err
	}
	return out.commit()
}

func (a Attributes) permissions() fs.FileMode {
	if a.kind() == regular {
		return a.Mode
	}
	return usualFile
}

// Apply gives a file, a link or a folder the attributes that are known.
func Apply(root *os.Root, path string, a Attributes) error {
	if a.HasOwner {
		if err := root.Lchown(path, a.Owner, a.Group); err != nil {
			return fmt.Errorf("cannot give it to the user %d and the group %d: %w", a.Owner, a.Group, WithoutPath(err))
		}
	}
	if a.HasMode && a.kind() != link {
		_ = root.Chmod(path, a.Mode) // undoes the umask, where the file system has permissions
	}
	switch {
	case a.Time.IsZero():
		return nil
	case a.kind() == link:
		return setLinkTime(root, path, a.Time)
	}
	return root.Chtimes(path, time.Time{}, a.Time)
}
