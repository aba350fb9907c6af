package paths

import (
	"io"
	"io/fs"
	gopath "path"
	"sync/atomic"
	"syscall"
	"time"
	"unicode/utf8"

	"github.com/ringstore/ringstore/internal/sdk/filesystem"
)

// entriesAtOnce bounds what is read of a folder at a time.
const entriesAtOnce = 1024

// file is an open file of a tree. Only a regular one has opened.
type file struct {
	tree   *tree
	name   string
	attr   filesystem.Attr
	opened *opened
	closed atomic.Bool
	// offset is where Read goes on, and from where ReadDir does.
	offset int64
	from   string
}

func (f *file) Close() error {
	if f.closed.Swap(true) {
		return f.tree.fault("close", f.name, fs.ErrClosed)
	}
	if f.opened != nil {
		f.tree.service.closeFile(f.opened)
	}
	return nil
}

// use runs something on the file system, unless the file has been closed.
func (f *file) use(op string, do func(*volume) error) error {
	if f.closed.Load() {
		return f.tree.fault(op, f.name, fs.ErrClosed)
	}
	if f.opened != nil {
		return f.tree.fault(op, f.name, do(f.opened.volume))
	}
	return f.tree.fault(op, f.name, f.tree.use(do))
}

func (f *file) Stat() (fs.FileInfo, error) {
	found := info{name: gopath.Base(f.name)}
	if err := f.use("stat", func(v *volume) (err error) {
		found.attr, err = v.Stat(f.tree.ctx, f.attr.Ino)
		return err
	}); err != nil {
		return nil, err
	}
	return found, nil
}

func (f *file) ReadAt(buffer []byte, offset int64) (n int, err error) {
	err = f.use("read", func(*volume) (err error) {
		switch {
		case f.attr.IsDir():
			return syscall.EISDIR
		case f.opened == nil || offset < 0:
			return fs.ErrInvalid
		}
		n, err = f.opened.File.Read(f.tree.ctx, offset, buffer)
		return err
	})
	if err != nil {
		return 0, err
	} else if n < len(buffer) {
		return n, io.EOF
	}
	return n, nil
}

func (f *file) Read(buffer []byte) (int, error) {
	n, err := f.ReadAt(buffer, f.offset)
	if f.offset += int64(n); n > 0 {
		return n, nil
	}
	return 0, err
}

func (f *file) Seek(offset int64, whence int) (int64, error) {
	now, err := f.Stat()
	if err != nil {
		return 0, err
	}
	base, known := map[int]int64{io.SeekStart: 0, io.SeekCurrent: f.offset, io.SeekEnd: now.Size()}[whence]
	if !known || base+offset < 0 {
		return 0, f.tree.fault("seek", f.name, fs.ErrInvalid)
	}
	f.offset, f.from = base+offset, ""
	return f.offset, nil
}

// ReadDir leaves out the names that are not UTF-8, which no fs.FS can open.
func (f *file) ReadDir(most int) (found []fs.DirEntry, err error) {
	if !f.attr.IsDir() {
		return nil, &fs.PathError{Op: "readdir", Path: f.name, Err: syscall.ENOTDIR}
	}
	for more := true; more && err == nil && (most <= 0 || len(found) < most); {
		count := entriesAtOnce
		if most > 0 {
			count = min(count, most-len(found))
		}
		err = f.use("readdir", func(v *volume) error {
			entries, err := v.ReadDir(f.tree.ctx, f.attr.Ino, f.from, count)
			if more = len(entries) == count; err != nil {
				return err
			}
			attrs, err := v.StatAll(f.tree.ctx, entries)
			for i := 0; err == nil && i < len(entries); i++ {
				if f.from = entries[i].Name + "\x00"; attrs[i].Ino != 0 && utf8.ValidString(entries[i].Name) {
					found = append(found, fs.FileInfoToDirEntry(info{entries[i].Name, attrs[i]}))
				}
			}
			return err
		})
	}
	if err == nil && most > 0 && len(found) == 0 {
		err = io.EOF
	}
	return found, err
}

// info is an fs.FileInfo.
type info struct {
	name string
	attr filesystem.Attr
}

var (
	kinds = map[uint32]fs.FileMode{
		filesystem.Directory: fs.ModeDir, filesystem.Symlink: fs.ModeSymlink, 0o010000: fs.ModeNamedPipe, 0o140000: fs.ModeSocket,
		0o020000: fs.ModeDevice | fs.ModeCharDevice, 0o060000: fs.ModeDevice,
	}
	specialBits = map[uint32]fs.FileMode{0o4000: fs.ModeSetuid, 0o2000: fs.ModeSetgid, 0o1000: fs.ModeSticky}
)

func (i info) Mode() fs.FileMode {
	mode := fs.FileMode(i.attr.Mode).Perm() | kinds[i.attr.Kind()]
	for bit, flag := range specialBits {
		if i.attr.Mode&bit != 0 {
			mode |= flag
		}
	}
	return mode
}

func (i info) Name() string       { return i.name }
func (i info) Size() int64        { return i.attr.Size }
func (i info) ModTime() time.Time { return time.Unix(0, i.attr.Mtime) }
func (i info) IsDir() bool        { return i.attr.IsDir() }
func (i info) Sys() any           { return nil }
