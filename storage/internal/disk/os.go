package disk

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/ringstore/ringstore/storage"
)

// OS is the real file system.
type OS struct{}

// Open implements FS.
func (OS) Open(path string, create bool) (File, error) {
	flags, fixed := os.O_RDWR, false
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist) && create:
		flags |= os.O_CREATE
	case err != nil:
		return nil, err
	case isBlockDevice(info):
		flags, fixed = flags|exclusiveDevice, true
	case !info.Mode().IsRegular():
		return nil, errors.New("neither a regular file nor a block device")
	}
	file, err := os.OpenFile(path, flags, 0o600)
	if errors.Is(err, unix.EBUSY) {
		return nil, fmt.Errorf("%w, or the device is mounted", storage.ErrLocked)
	}
	if err != nil {
		return nil, classify(err)
	}
	opened := &osFile{file: file, fixed: fixed}
	err = opened.lock()
	if err == nil && create && !fixed {
		err = syncParent(path)
	}
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	opened.bypass.open(file)
	return opened, nil
}

func isBlockDevice(info fs.FileInfo) bool { return info.Mode().Type() == fs.ModeDevice }

// Same implements FS.
func (OS) Same(a, b string) bool {
	first, errFirst := os.Stat(a)
	second, errSecond := os.Stat(b)
	return a == b || errFirst == nil && errSecond == nil && os.SameFile(first, second)
}

// ReadFile implements FS.
func (OS) ReadFile(path string) ([]byte, error) { return os.ReadFile(path) }

// ReplaceFile implements FS. It then overwrites the old contents, which may be
// an erased key.
func (OS) ReplaceFile(path string, data []byte) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	old, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err == nil {
		defer old.Close()
	}
	next, err := os.OpenFile(path+".new", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return classify(err)
	}
	_, err = next.Write(data)
	if err = errors.Join(err, next.Sync(), next.Close()); err != nil {
		return errors.Join(classify(err), os.Remove(next.Name()))
	}
	if err := os.Rename(next.Name(), path); err != nil {
		return classify(err)
	}
	if err := syncParent(path); err != nil {
		return err
	}
	if old != nil {
		scrubUnlinked(old)
	}
	return nil
}

// scrubUnlinked zeroes a file that no name leads to any more. It is a best
// effort: the replacement has succeeded whatever happens here.
func scrubUnlinked(file *os.File) {
	var stat unix.Stat_t
	if unix.Fstat(int(file.Fd()), &stat) == nil && stat.Nlink == 0 {
		_, _ = file.WriteAt(make([]byte, stat.Size), 0)
		_ = file.Sync()
	}
}

func syncParent(path string) error {
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

func classify(err error) error {
	switch {
	case errors.Is(err, unix.ENOSPC), errors.Is(err, unix.EDQUOT), errors.Is(err, unix.EFBIG):
		return fmt.Errorf("%w: %w", storage.ErrNoSpace, err)
	case errors.Is(err, os.ErrClosed):
		return storage.ErrClosed
	}
	return err
}

type osFile struct {
	file   *os.File
	fixed  bool
	bypass bypass
}

// control runs a system call while the descriptor cannot be closed.
func (f *osFile) control(call func(fd int) error) error {
	conn, err := f.file.SyscallConn()
	if err != nil {
		return classify(err)
	}
	if conn.Control(func(fd uintptr) {
		for err = call(int(fd)); errors.Is(err, unix.EINTR); {
			err = call(int(fd))
		}
	}) != nil {
		return storage.ErrClosed
	}
	return classify(err)
}

func (f *osFile) lock() error {
	tries := fileLockTries
	if f.fixed {
		tries = deviceLockTries
	}
	return awaitLock(tries, func() (bool, error) {
		err := f.control(func(fd int) error { return unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB) })
		if errors.Is(err, unix.EWOULDBLOCK) {
			return false, nil
		}
		return err == nil, err
	})
}

func (f *osFile) Read(buf []byte, offset int64) error {
	if f.readDirect(buf, offset) {
		return nil
	}
	n, err := f.file.ReadAt(buf, offset)
	if errors.Is(err, io.EOF) {
		clear(buf[n:])
		return nil
	}
	return classify(err)
}

func (f *osFile) Write(data []byte, offset int64) error {
	if _, err := f.file.WriteAt(data, offset); err != nil {
		return classify(err)
	}
	f.startWriteback(offset, int64(len(data)))
	return nil
}

func (f *osFile) Fixed() bool               { return f.fixed }
func (f *osFile) Size() (int64, error)      { return f.file.Seek(0, io.SeekEnd) }
func (f *osFile) Truncate(size int64) error { return classify(f.file.Truncate(size)) }
func (f *osFile) Close() error              { return errors.Join(f.bypass.close(), f.file.Close()) }

func (f *osFile) NextData(offset int64) int64 {
	next, err := f.file.Seek(offset, unix.SEEK_DATA)
	switch {
	case errors.Is(err, unix.ENXIO):
		return math.MaxInt64
	case err != nil:
		return offset
	}
	return next
}

// extend stands in for Allocate where space cannot be taken ahead.
func (f *osFile) extend(end int64) error {
	size, err := f.Size()
	if err != nil || size >= end {
		return err
	}
	return f.Truncate(end)
}

func (f *osFile) Host() uint64 {
	var stat unix.Stat_t
	_ = f.control(func(fd int) error { return unix.Fstat(fd, &stat) }) // 0 errs on the side of sharing
	return uint64(stat.Dev)                                            //nolint:unconvert // its type differs among systems
}
