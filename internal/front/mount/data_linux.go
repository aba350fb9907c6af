package mount

import (
	"cmp"
	"errors"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/ringstore/ringstore/internal/sdk/filesystem"
)

// handle is an open file.
type handle struct {
	*filesystem.File
	// lockers have set locks of fcntl's through it, and have not closed it since. The files' mutex guards them.
	lockers map[uint64]bool
}

func (f *files) handle(id uint64) *handle {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.open[id]
}

func accessOf(flags uint32) filesystem.Access {
	if flags&syscall.O_ACCMODE == syscall.O_RDONLY {
		return filesystem.Reading
	}
	return filesystem.Writing
}

func (f *files) keep(file *filesystem.File, flags uint32, out *fuse.OpenOut) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.lastHandle++
	f.open[f.lastHandle], out.Fh = &handle{File: file}, f.lastHandle
	// The kernel would cut an append at the ends of pages, and keep it where it thinks that the file ends.
	if flags&syscall.O_APPEND != 0 {
		out.OpenFlags |= fuse.FOPEN_DIRECT_IO
	}
}

// openAfresh fails with ESTALE if the name by which the kernel has come may be another file's by now.
// The kernel then looks again, once, and what it finds then is as fresh as can be.
func (f *files) openAfresh(in *fuse.OpenIn) (file *filesystem.File, attr filesystem.Attr, err error) {
	if f.sentBack.Remove(in.Pid) {
		return f.volume.OpenUnlinked(f.ctx, f.ino(in.NodeId), accessOf(in.Flags))
	}
	file, attr, err = f.volume.Open(f.ctx, f.ino(in.NodeId), accessOf(in.Flags))
	if err == nil && f.compare(attr, func(*told) {}).moves != attr.Moves {
		err = cmp.Or[error](file.Close(f.ctx), syscall.ESTALE)
	}
	if errors.Is(err, syscall.ESTALE) {
		f.sentBack.Add(in.Pid, true)
	}
	return file, attr, err
}

// dropStalePages notes that they are gone only afterwards, or a second caller would go ahead and read them.
func (f *files) dropStalePages(attr filesystem.Attr) {
	now := content{attr.Writes, f.volume.Drops()}
	if f.compare(attr, func(*told) {}).pages != now {
		f.server.InodeNotify(f.nodeOf(attr.Ino), 0, 0)
		f.compare(attr, func(t *told) { t.pages = now })
	}
}

func (f *files) Open(_ <-chan struct{}, in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	file, attr, err := f.openAfresh(in)
	if err != nil {
		return f.status(err)
	}
	had := f.compare(attr, func(t *told) { t.version, t.moves = attr.Version, attr.Moves })
	if had.version != attr.Version {
		f.server.InodeNotify(in.NodeId, -1, 0)
	}
	f.dropStalePages(attr)
	out.OpenFlags = fuse.FOPEN_KEEP_CACHE
	f.keep(file, in.Flags, out)
	return fuse.OK
}

func (f *files) Create(_ <-chan struct{}, in *fuse.CreateIn, name string, out *fuse.CreateOut) fuse.Status {
	file, attr, err := f.volume.CreateFile(f.ctx, f.ino(in.NodeId), name, filesystem.New{Mode: in.Mode, UID: in.Uid, GID: in.Gid}, accessOf(in.Flags))
	if errors.Is(err, syscall.EEXIST) && in.Flags&syscall.O_EXCL == 0 {
		// Another mount has been quicker. The kernel must look again, and check that file's mode.
		err = syscall.ESTALE
	}
	if err == nil {
		f.keep(file, in.Flags, &out.OpenOut)
	}
	return f.introduce(&out.EntryOut, attr, err)
}

func (f *files) Tmpfile(cancel <-chan struct{}, in *fuse.CreateIn, out *fuse.CreateOut) fuse.Status {
	status := f.Create(cancel, in, "", out)
	// The kernel takes one link away itself.
	out.Nlink = 1
	return status
}

func (f *files) Read(_ <-chan struct{}, in *fuse.ReadIn, buffer []byte) (fuse.ReadResult, fuse.Status) {
	n, err := f.handle(in.Fh).Read(f.ctx, int64(in.Offset), buffer[:min(len(buffer), int(in.Size))])
	return fuse.ReadResultData(buffer[:n]), f.status(err)
}

func (f *files) Write(_ <-chan struct{}, in *fuse.WriteIn, data []byte) (uint32, fuse.Status) {
	h := f.handle(in.Fh)
	var err error
	if in.WriteFlags&fuse.WRITE_KILL_SUIDGID != 0 {
		err = f.dropPrivileges(h.Ino)
	}
	if appends := in.Flags&syscall.O_APPEND != 0 && in.WriteFlags&fuse.WRITE_CACHE == 0; err == nil && appends {
		err = h.Append(f.ctx, data)
	} else if err == nil {
		err = h.Write(f.ctx, int64(in.Offset), data)
	}
	return uint32(len(data)), f.status(err)
}

// dropPrivileges does for a write that passes the kernel's cache by what that does for others.
func (f *files) dropPrivileges(ino filesystem.Ino) error {
	attr, err := f.volume.Stat(f.ctx, ino)
	mode := attr.Mode &^ syscall.S_ISUID
	if mode&syscall.S_IXGRP != 0 {
		mode &^= syscall.S_ISGID
	}
	if err == nil && mode != attr.Mode {
		_, err = f.volume.Update(f.ctx, ino, filesystem.Update{Mode: &mode})
		f.server.InodeNotify(f.nodeOf(ino), -1, 0)
	}
	return err
}

func (f *files) Flush(_ <-chan struct{}, in *fuse.FlushIn) fuse.Status {
	h := f.handle(in.Fh)
	f.mu.Lock()
	if delete(h.lockers, in.LockOwner); len(h.lockers) > 0 {
		defer func() { f.closing.Add(h.Ino, time.Now()) }()
	}
	f.mu.Unlock()
	return f.status(cmp.Or(h.Flush(f.ctx), h.DropLocks(f.ctx, in.LockOwner, false)))
}

func (f *files) Fsync(_ <-chan struct{}, in *fuse.FsyncIn) fuse.Status {
	return f.status(f.handle(in.Fh).Sync(f.ctx))
}

// Release has nobody to tell of a failure but the log, and the next fsync.
func (f *files) Release(_ <-chan struct{}, in *fuse.ReleaseIn) {
	f.mu.Lock()
	h := f.open[in.Fh]
	delete(f.open, in.Fh)
	f.mu.Unlock()
	// Those that are left are locks of the open file itself.
	for owner := range h.lockers {
		f.status(h.DropLocks(f.ctx, owner, false))
	}
	if in.ReleaseFlags&fuse.FUSE_RELEASE_FLOCK_UNLOCK != 0 {
		f.status(h.DropLocks(f.ctx, in.LockOwner, true))
	}
	f.status(h.Release(f.ctx))
}

func (f *files) Fallocate(_ <-chan struct{}, in *fuse.FallocateIn) fuse.Status {
	const zeroing = unix.FALLOC_FL_PUNCH_HOLE | unix.FALLOC_FL_ZERO_RANGE
	if in.Mode&^(zeroing|unix.FALLOC_FL_KEEP_SIZE) != 0 {
		return fuse.ENOTSUP
	}
	wanted := filesystem.Allocation{Zero: in.Mode&zeroing != 0, Extend: in.Mode&unix.FALLOC_FL_KEEP_SIZE == 0}
	return f.status(f.handle(in.Fh).Allocate(f.ctx, int64(in.Offset), int64(in.Length), wanted))
}

func (f *files) CopyFileRange(_ <-chan struct{}, in *fuse.CopyFileRangeIn) (uint32, fuse.Status) {
	const most = 1 << 30
	copied, err := f.handle(in.FhOut).Copy(f.ctx, int64(in.OffOut), f.handle(in.FhIn).File, int64(in.OffIn), int64(min(in.Len, most)))
	return uint32(copied), f.status(err)
}

func (f *files) Lseek(_ <-chan struct{}, in *fuse.LseekIn, out *fuse.LseekOut) fuse.Status {
	offset, err := f.handle(in.Fh).Find(f.ctx, int64(in.Offset), in.Whence == unix.SEEK_DATA)
	out.Offset = uint64(offset)
	return f.status(err)
}
