package filesystem

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"syscall"
	"time"

	"github.com/ringstore/ringstore/internal/sdk/table"
)

const (
	// A file's writes go into slices once it has fileDirtyBytes of them, all files have
	// maxDirtyBytes, or they have waited for dirtyFor.
	fileDirtyBytes, maxDirtyBytes, dirtyFor = 8 << 20, 24 << 20, time.Second
	// runOverhead counts against those bounds for each write, so that tiny ones are bounded too.
	runOverhead = 64
)

// Access is what an open file is for.
type Access uint8

// The kinds of access.
const (
	Reading Access = iota
	Writing
)

// File is an open file. It stays readable after its last name has gone.
type File struct {
	v      *Volume
	Ino    Ino
	access Access
	shared *openFile
	// The volume's mutex guards the rest. After err, the file has lost writes or locks, and takes no more.
	err error
	// told says that a call has returned err.
	told     bool
	listener listener
	ahead    readAhead
}

// openFile is what the Files of one inode share, under the volume's mutex. Its writes change only in the turn of changing.
// It outlives the last of them for as long as the ring has not taken its writes, or the end of its locks.
type openFile struct {
	ino     Ino
	handles []*File
	dirty   map[int64]runs
	pendingWrites
	unlogged
	bytes int
	since time.Time
	// owners have locks on it.
	owners map[lockOwner]lockState
}

// closed reports whether nobody is left to write to the file, or to be told of its writes.
func (shared *openFile) closed() bool {
	return !slices.ContainsFunc(shared.handles, func(f *File) bool { return f.access != Reading })
}

// forgetIfDone needs the mutex.
func (v *Volume) forgetIfDone(shared *openFile) {
	if len(shared.handles) == 0 && shared.bytes == 0 && len(shared.owners) == 0 && v.files[shared.ino] == shared {
		delete(v.files, shared.ino)
	}
}

// pendingWrites is what writes that are in no slice yet make of the attributes.
type pendingWrites struct{ size, mtime, allocated int64 }

func (p pendingWrites) over(a Attr) Attr {
	if p.size > 0 {
		a.Size, a.Mtime, a.Ctime = max(a.Size, p.size), p.mtime, max(a.Ctime, p.mtime)
		a.Allocated = min(a.Size, a.Allocated+p.allocated)
	}
	return a
}

func (v *Volume) pendingOf(ino Ino) pendingWrites {
	v.mu.Lock()
	defer v.mu.Unlock()
	return cmp.Or(v.files[ino], &openFile{}).pendingWrites
}

func (v *Volume) withWrites(a Attr) Attr { return v.pendingOf(a.Ino).over(a) }

// hold keeps an inode from being freed, and reports whether it was held already.
func (v *Volume) hold(ino Ino, access Access) (f *File, was bool) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if was = v.files[ino] != nil; !was {
		v.files[ino] = &openFile{ino: ino}
	}
	f = &File{v: v, Ino: ino, access: access, shared: v.files[ino], listener: v.losses.listen(ino, false)}
	f.shared.handles = append(f.shared.handles, f)
	return f, was
}

func (f *File) letGo() {
	f.v.mu.Lock()
	defer f.v.mu.Unlock()
	if f.shared.handles = slices.DeleteFunc(f.shared.handles, func(other *File) bool { return other == f }); len(f.shared.handles) == 0 {
		for owner := range f.shared.owners {
			f.shared.owners[owner] = stale
		}
	}
	f.v.forgetIfDone(f.shared)
}

// fail drops a file's writes, and with locks those too. The caller has the mutex.
func (v *Volume) fail(shared *openFile, cause error, locks bool) {
	for _, f := range shared.handles {
		if f.err == nil && (f.access != Reading || locks && len(shared.owners) > 0) {
			f.err = cause
		}
	}
	if shared.bytes > 0 && shared.closed() {
		v.losses.note(cause, shared.ino)
	} else if shared.bytes > 0 {
		v.losses.drops++
	}
	if v.dirtyBytes -= shared.bytes; locks {
		shared.owners = nil
	}
	shared.dirty, shared.pendingWrites, shared.unlogged, shared.bytes = nil, pendingWrites{}, unlogged{}, 0
	v.forgetIfDone(shared)
}

func (f *File) failure() error {
	f.v.mu.Lock()
	defer f.v.mu.Unlock()
	f.told = f.err != nil
	return f.err
}

// Open opens a file, and shows all that was written before any close that has returned.
func (v *Volume) Open(ctx context.Context, ino Ino, access Access) (f *File, attr Attr, err error) {
	err = v.patiently(ctx, access != Reading || !v.options.ReadOnly, func() (err error) {
		var was bool
		f, was = v.hold(ino, access)
		if attr, err = v.stat(ctx, ino, fresh); err == nil && attr.Links == 0 && !was {
			err = syscall.ESTALE
		} else if err == nil && attr.Kind() != Regular {
			err = map[bool]error{true: syscall.EISDIR, false: syscall.EINVAL}[attr.IsDir()]
		}
		if err != nil {
			f.letGo()
			f = nil
		}
		return err
	})
	return f, attr, err
}

// OpenUnlinked is Open for a file that may have lost its last name since it was looked up.
func (v *Volume) OpenUnlinked(ctx context.Context, ino Ino, access Access) (*File, Attr, error) {
	f, attr, err := v.Open(ctx, ino, access)
	if !errors.Is(err, syscall.ESTALE) {
		return f, attr, err
	}
	held, _ := v.hold(ino, Reading)
	defer held.letGo()
	if !v.options.ReadOnly {
		// Under a new key in the trash it is freed only in a later round, which hears that it is open.
		if err := v.mutate(ctx, func(o *op) error {
			t, err := o.inode(ino)
			if err != nil || t.Links > 0 {
				return err
			}
			if err := o.drain(ctx, o.member); err != nil {
				return err
			}
			old, err := o.table.Get(ctx, trashKey(t.Trashed, ino))
			if err != nil || old == nil || t.Doomed {
				return cmp.Or[error](err, syscall.ESTALE)
			}
			t.Trashed, t.leased, t.changed, o.frees = t.Trashed+1, false, true, true
			o.writes = append(o.writes, table.Write{Key: old.Key, Delete: true}, table.Write{Key: trashKey(t.Trashed, ino), Value: old.Value})
			return nil
		}); err != nil {
			return nil, attr, err
		}
	}
	return v.Open(ctx, ino, access)
}

// CreateFile makes a file and opens it. With an empty name it has none, until Link gives it one.
func (v *Volume) CreateFile(ctx context.Context, dir Ino, name string, n New, access Access) (f *File, attr Attr, err error) {
	var t *touched
	n.Mode = Regular | n.Mode&^kindMask
	err = v.mutate(ctx, func(o *op) (err error) {
		if f != nil {
			f.letGo()
		}
		if t, err = o.create(dir, name, n); err == nil {
			f, _ = v.hold(t.Ino, access)
		}
		return err
	})
	if err == nil {
		return f, t.Attr, nil
	}
	if f != nil {
		f.letGo()
	}
	return nil, attr, err
}

// atEnd stands for the offset of an append.
const atEnd = -1

// Flush is what closing a descriptor does: whoever opens the file afterwards sees what was written.
func (f *File) Flush(ctx context.Context) error {
	if f.access == Reading {
		return nil
	}
	err := f.v.writeBack(ctx, f.Ino)
	return cmp.Or(f.failure(), err)
}

// Sync returns once what was written to the file, and every earlier change of names, is durable.
func (f *File) Sync(ctx context.Context) error {
	err := f.v.sync(ctx, &f.listener, f.v.secure(ctx, f.Ino))
	return cmp.Or(f.failure(), err)
}

// Close flushes the file, and lets it go. Writes that find no quorum are written back later.
func (f *File) Close(ctx context.Context) error {
	defer f.letGo()
	return f.Flush(ctx)
}

// Release is Close for a caller that has nobody to tell of a failure, which therefore counts as a loss.
func (f *File) Release(ctx context.Context) error {
	defer f.letGo()
	if f.access == Reading {
		return nil
	}
	err := f.v.writeBack(ctx, f.Ino)
	f.v.mu.Lock()
	defer f.v.mu.Unlock()
	if f.err != nil && !f.told {
		f.v.losses.note(f.err, f.Ino)
	}
	return cmp.Or(f.err, err)
}
