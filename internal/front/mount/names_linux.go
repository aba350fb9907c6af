package mount

import (
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/ringstore/ringstore/internal/sdk/filesystem"
)

func (f *files) Lookup(_ <-chan struct{}, in *fuse.InHeader, name string, out *fuse.EntryOut) fuse.Status {
	// That a name is absent is never kept, so that another mount's new file is seen at once.
	attr, err := f.volume.Lookup(f.ctx, f.ino(in.NodeId), name)
	if err != nil {
		// No second open follows this.
		f.sentBack.Remove(in.Pid)
	}
	return f.introduce(out, attr, err)
}

func (f *files) create(in *fuse.InHeader, name string, n filesystem.New, out *fuse.EntryOut) fuse.Status {
	n.UID, n.GID = in.Uid, in.Gid
	attr, err := f.volume.Create(f.ctx, f.ino(in.NodeId), name, n)
	return f.introduce(out, attr, err)
}

func (f *files) Mknod(_ <-chan struct{}, in *fuse.MknodIn, name string, out *fuse.EntryOut) fuse.Status {
	return f.create(&in.InHeader, name, filesystem.New{Mode: in.Mode, Device: in.Rdev}, out)
}

func (f *files) Mkdir(_ <-chan struct{}, in *fuse.MkdirIn, name string, out *fuse.EntryOut) fuse.Status {
	return f.create(&in.InHeader, name, filesystem.New{Mode: filesystem.Directory | in.Mode}, out)
}

func (f *files) Symlink(_ <-chan struct{}, in *fuse.InHeader, target, name string, out *fuse.EntryOut) fuse.Status {
	return f.create(in, name, filesystem.New{Mode: filesystem.Symlink | 0o777, Target: target}, out)
}

func (f *files) Readlink(_ <-chan struct{}, in *fuse.InHeader) ([]byte, fuse.Status) {
	attr, err := f.volume.Stat(f.ctx, f.ino(in.NodeId))
	return []byte(attr.Target), f.status(err)
}

func (f *files) Link(_ <-chan struct{}, in *fuse.LinkIn, name string, out *fuse.EntryOut) fuse.Status {
	attr, err := f.volume.Link(f.ctx, f.ino(in.Oldnodeid), f.ino(in.NodeId), name, false)
	return f.introduce(out, attr, err)
}

func (f *files) Unlink(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	return f.status(f.volume.Remove(f.ctx, f.ino(in.NodeId), name, false))
}

func (f *files) Rmdir(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	return f.status(f.volume.Remove(f.ctx, f.ino(in.NodeId), name, true))
}

func (f *files) Rename(_ <-chan struct{}, in *fuse.RenameIn, from, to string) fuse.Status {
	return f.status(f.volume.Rename(f.ctx, f.ino(in.NodeId), from, f.ino(in.Newdir), to, filesystem.RenameMode(in.Flags)))
}

// listing is an open directory. The kernel's offsets count entries, and the volume goes by names.
type listing struct {
	*filesystem.Dir
	// from has the name at which to go on, for each offset from first on.
	first uint64
	from  []string
}

// dots counts the entries that every listing begins with.
const dots = 2

func (f *files) OpenDir(_ <-chan struct{}, in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.lastHandle++
	f.listings[f.lastHandle], out.Fh = &listing{Dir: f.volume.OpenDir(f.ino(in.NodeId))}, f.lastHandle
	return fuse.OK
}

func (f *files) ReleaseDir(in *fuse.ReleaseIn) {
	f.mu.Lock()
	defer f.mu.Unlock()
	delete(f.listings, in.Fh)
}

func (f *files) listing(id uint64) *listing {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.listings[id]
}

func (f *files) FsyncDir(_ <-chan struct{}, in *fuse.FsyncIn) fuse.Status {
	return f.status(f.listing(in.Fh).Sync(f.ctx))
}

// seek finds the name at an offset, by counting if that is not near the last one.
func (f *files) seek(l *listing, dir filesystem.Ino, offset uint64) (from string, err error) {
	const step = 1024
	if offset > dots && offset >= l.first && offset-l.first < uint64(len(l.from)) {
		return l.from[offset-l.first], nil
	}
	for at := uint64(dots); at < offset; {
		entries, err := f.volume.ReadDir(f.ctx, dir, from, int(min(offset-at, step)))
		if err != nil || len(entries) == 0 {
			return from, err
		}
		from, at = entries[len(entries)-1].Name+"\x00", at+uint64(len(entries))
	}
	return from, nil
}

// list reads up to limit entries at the request's offset, and a few more at the start.
func (f *files) list(in *fuse.ReadIn, limit int) (entries []filesystem.Entry, err error) {
	l, dir := f.listing(in.Fh), f.ino(in.NodeId)
	if l == nil {
		return nil, syscall.EBADF
	}
	from, err := f.seek(l, dir, in.Offset)
	if err == nil {
		entries, err = f.volume.ReadDir(f.ctx, dir, from, limit)
	}
	// The kernel asks for one page of a directory at a time.
	l.first, l.from = max(in.Offset, dots), append(l.from[:0], from)
	for _, e := range entries {
		l.from = append(l.from, e.Name+"\x00")
	}
	if err != nil || in.Offset >= dots {
		return entries, err
	}
	own, err := f.volume.Stat(f.ctx, dir)
	first := []filesystem.Entry{{Name: ".", Ino: dir, Kind: filesystem.Directory}, {Name: "..", Ino: own.Parent, Kind: filesystem.Directory}}
	return append(first[in.Offset:], entries...), err
}

func entryAt(in *fuse.ReadIn, i int, e filesystem.Entry) fuse.DirEntry {
	return fuse.DirEntry{Name: e.Name, Ino: uint64(e.Ino), Mode: e.Kind, Off: in.Offset + uint64(i) + 1}
}

// The least that an entry takes in a reply, without its attributes and with them.
const leastEntryBytes, leastPlusBytes = 32, 160

func (f *files) ReadDir(_ <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	entries, err := f.list(in, int(in.Size/leastEntryBytes)+1)
	for i := 0; i < len(entries) && out.AddDirEntry(entryAt(in, i, entries[i])); i++ {
	}
	return f.status(err)
}

func (f *files) ReadDirPlus(_ <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	entries, err := f.list(in, int(in.Size/leastPlusBytes)+1)
	if err != nil {
		return f.status(err)
	}
	skipped := int(dots - min(in.Offset, dots))
	attrs, err := f.volume.StatAll(f.ctx, entries[skipped:])
	if err != nil {
		return f.status(err)
	}
	for i, e := range entries {
		lookup := out.AddDirLookupEntry(entryAt(in, i, e))
		if lookup == nil {
			break
		}
		if *lookup = (fuse.EntryOut{}); i >= skipped && attrs[i-skipped].Links > 0 {
			f.introduce(lookup, attrs[i-skipped], nil)
		}
	}
	return fuse.OK
}
