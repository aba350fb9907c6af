package mount

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"os"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/sdk/filesystem"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

// files is a file system, as the kernel asks for it. Requests are not interrupted, since any
// signal would do that, and a change cannot be called back.
type files struct {
	fuse.RawFileSystem
	ctx    context.Context
	volume *filesystem.Volume
	disk   *diskCache
	root   filesystem.Ino
	log    *slog.Logger
	server *fuse.Server
	// sentBack has the threads whose last open was told to look its name up again.
	sentBack *lru.Cache[uint32, bool]
	// closing has when a descriptor of a file was closed that still had locks, which its release would end.
	closing *lru.Cache[filesystem.Ino, time.Time]

	mu sync.Mutex
	// told is what the kernel has of each inode that it knows.
	told       map[filesystem.Ino]*told
	open       map[uint64]*handle
	listings   map[uint64]*listing
	lastHandle uint64
	lastLogged time.Time
}

type told struct {
	lookups uint64
	// version is that of the attributes, and moves that of the names.
	version, moves uint64
	pages          content
}

// content tells the states of a file's data apart.
type content struct{ writes, drops uint64 }

func openFiles(ctx context.Context, s *session.Session, o Options) (f *files, err error) {
	f = &files{RawFileSystem: fuse.NewDefaultRawFileSystem(), ctx: ctx, log: o.Logger, told: map[filesystem.Ino]*told{}, open: map[uint64]*handle{}, listings: map[uint64]*listing{}}
	// These fail only on a size below one.
	f.sentBack, _ = lru.New[uint32, bool](1024)
	f.closing, _ = lru.New[filesystem.Ino, time.Time](1024)
	host, _ := os.Hostname() // it is only a label
	options := filesystem.Options{ReadOnly: o.ReadOnly, Leases: true, Host: host, Label: o.Dir, Patience: o.Patience, CacheBytes: o.CacheBytes, Lost: func(cause error, changes bool) {
		o.Logger.Error("the mount's session is over: its locks are gone, and files that were open for writing must be opened again", "cause", cause, "changes_lost", changes)
	}}
	if o.DiskDir != "" {
		if f.disk, err = openDiskCache(o.DiskDir, cmp.Or(o.DiskBytes, defaultDiskBytes)); err != nil {
			return nil, err
		}
		options.Disk = f.disk
	}
	if f.volume, err = filesystem.Open(ctx, s, o.Bucket, options); err != nil {
		return nil, errors.Join(err, f.disk.close())
	}
	if err := f.begin(o); err != nil {
		return nil, errors.Join(err, f.close())
	}
	return f, nil
}

func (f *files) begin(o Options) error {
	root, err := f.volume.Resolve(f.ctx, o.Path)
	if errors.Is(err, syscall.ENOENT) || errors.Is(err, syscall.ENOTDIR) || err == nil && !root.IsDir() {
		return wire.Errorf(wire.NotFound, "the file system %q has no directory %q: mount all of it, and make that", o.Bucket, o.Path)
	}
	if f.root = root.Ino; err != nil || o.ReadOnly {
		return err
	}
	if err = f.volume.Begin(f.ctx); errors.Is(err, wire.Denied) {
		return fmt.Errorf("%w; to read only, give --read-only", err)
	}
	return err
}

func (f *files) close() error { return errors.Join(f.volume.Close(f.ctx), f.disk.close()) }

func (f *files) String() string { return subtype }

func (f *files) Init(server *fuse.Server) { f.server = server }

// ino translates a node's ID, and nodeOf an inode's number. The two differ only for the mount's root.
func (f *files) ino(node uint64) filesystem.Ino {
	if node == fuse.FUSE_ROOT_ID {
		return f.root
	}
	return filesystem.Ino(node)
}

func (f *files) nodeOf(ino filesystem.Ino) uint64 {
	if ino == f.root {
		return fuse.FUSE_ROOT_ID
	}
	return uint64(ino)
}

// status logs what an error number cannot say, at most once a second.
func (f *files) status(err error) fuse.Status {
	if _, plain := err.(syscall.Errno); err != nil && !plain { //nolint:errorlint // one that is wrapped has more to say
		f.mu.Lock()
		if time.Since(f.lastLogged) > time.Second {
			f.lastLogged = time.Now()
			f.log.Warn("a call has failed", "error", err)
		}
		f.mu.Unlock()
	}
	return fuse.Status(filesystem.Errno(err))
}

const sectorBytes, pageBytes = 512, 4096

func describe(a filesystem.Attr, out *fuse.Attr) {
	*out = fuse.Attr{
		Ino: uint64(a.Ino), Mode: a.Mode, Nlink: a.Links, Owner: fuse.Owner{Uid: a.UID, Gid: a.GID}, Rdev: a.Device,
		Size: uint64(a.Size), Blocks: uint64((a.Allocated + sectorBytes - 1) / sectorBytes), Blksize: 128 << 10,
	}
	if a.IsDir() {
		out.Size, out.Blksize = pageBytes, pageBytes
	}
	out.SetTimes(new(time.Unix(0, a.Atime)), new(time.Unix(0, a.Mtime)), new(time.Unix(0, a.Ctime)))
}

// introduce replies with an inode, which the kernel then knows until it forgets it.
func (f *files) introduce(out *fuse.EntryOut, a filesystem.Attr, err error) fuse.Status {
	if err != nil {
		return f.status(err)
	}
	out.NodeId = f.nodeOf(a.Ino)
	out.SetEntryTimeout(kernelAge)
	out.SetAttrTimeout(kernelAge)
	describe(a, &out.Attr)
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.told[a.Ino] == nil {
		f.told[a.Ino] = &told{pages: content{a.Writes, f.volume.Drops()}}
	}
	t := f.told[a.Ino]
	t.lookups, t.version, t.moves = t.lookups+1, a.Version, a.Moves
	return fuse.OK
}

func (f *files) Forget(node, lookups uint64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if t := f.told[f.ino(node)]; t != nil && t.lookups > lookups {
		t.lookups -= lookups
	} else {
		delete(f.told, f.ino(node))
	}
}

// compare returns what the kernel had of an inode, and takes it to be about to have the rest.
func (f *files) compare(a filesystem.Attr, update func(*told)) (had told) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if t := f.told[a.Ino]; t != nil {
		had = *t
		update(t)
	}
	return had
}

func (f *files) reply(out *fuse.AttrOut, a filesystem.Attr, err error) fuse.Status {
	if err == nil {
		out.SetTimeout(kernelAge)
		describe(a, &out.Attr)
		f.compare(a, func(t *told) { t.version = a.Version })
	}
	return f.status(err)
}

func (f *files) GetAttr(_ <-chan struct{}, in *fuse.GetAttrIn, out *fuse.AttrOut) fuse.Status {
	attr, err := f.volume.Stat(f.ctx, f.ino(in.NodeId))
	return f.reply(out, attr, err)
}

func (f *files) SetAttr(_ <-chan struct{}, in *fuse.SetAttrIn, out *fuse.AttrOut) fuse.Status {
	var u filesystem.Update
	has := func(bit uint32) bool { return in.Valid&bit != 0 }
	if has(fuse.FATTR_MODE) {
		u.Mode = new(in.Mode)
	}
	if has(fuse.FATTR_UID) {
		u.UID = new(in.Uid)
	}
	if has(fuse.FATTR_GID) {
		u.GID = new(in.Gid)
	}
	if has(fuse.FATTR_SIZE) {
		u.Size = new(int64(in.Size))
	}
	if has(fuse.FATTR_ATIME) {
		u.Atime = timeOf(in.Atime, in.Atimensec, has(fuse.FATTR_ATIME_NOW))
	}
	if has(fuse.FATTR_MTIME) {
		u.Mtime = timeOf(in.Mtime, in.Mtimensec, has(fuse.FATTR_MTIME_NOW))
	}
	if fh, given := in.GetFh(); given && u.Size != nil {
		// A file that has lost its session must not truncate either.
		if h := f.handle(fh); h != nil {
			if err := h.Flush(f.ctx); err != nil {
				return f.status(err)
			}
		}
	}
	attr, err := f.volume.Update(f.ctx, f.ino(in.NodeId), u)
	return f.reply(out, attr, err)
}

// timeOf gives the nearest time that Unix nanoseconds can say.
func timeOf(seconds uint64, nanoseconds uint32, now bool) *int64 {
	const most = math.MaxInt64/int64(time.Second) - 1
	if now {
		return new(int64(filesystem.Now))
	}
	return new(min(max(int64(seconds), -most), most)*int64(time.Second) + int64(nanoseconds))
}

func (f *files) StatFs(_ <-chan struct{}, _ *fuse.InHeader, out *fuse.StatfsOut) fuse.Status {
	room, err := f.volume.Room(f.ctx)
	if err != nil {
		return f.status(err)
	}
	used, free := uint64(room.Used+pageBytes-1)/pageBytes, uint64(room.Free)/pageBytes
	// Inodes have no bound of their own, which zero says.
	*out = fuse.StatfsOut{Blocks: used + free, Bfree: free, Bavail: free, Bsize: pageBytes, Frsize: pageBytes, NameLen: filesystem.MaxNameBytes}
	return fuse.OK
}

// isACL is true of what the kernel would not enforce, and so must not seem to be kept.
func isACL(name string) bool { return strings.HasPrefix(name, "system.") }

// fit copies a reply, or gives its size to a caller that has no room for it.
func fit(into, data []byte) (uint32, fuse.Status) {
	if len(data) > len(into) {
		return uint32(len(data)), fuse.ERANGE
	}
	return uint32(copy(into, data)), fuse.OK
}

func (f *files) GetXAttr(_ <-chan struct{}, in *fuse.InHeader, name string, into []byte) (uint32, fuse.Status) {
	if isACL(name) {
		return 0, fuse.ENOTSUP
	}
	value, err := f.volume.Xattr(f.ctx, f.ino(in.NodeId), name)
	if err != nil {
		return 0, f.status(err)
	}
	return fit(into, value)
}

func (f *files) ListXAttr(_ <-chan struct{}, in *fuse.InHeader, into []byte) (uint32, fuse.Status) {
	names, err := f.volume.Xattrs(f.ctx, f.ino(in.NodeId))
	var list []byte
	for _, name := range names {
		if in.Uid == 0 || !strings.HasPrefix(name, "trusted.") {
			list = append(append(list, name...), 0)
		}
	}
	if err != nil {
		return 0, f.status(err)
	}
	return fit(into, list)
}

func (f *files) SetXAttr(_ <-chan struct{}, in *fuse.SetXAttrIn, name string, value []byte) fuse.Status {
	if isACL(name) {
		return fuse.ENOTSUP
	}
	return f.status(f.volume.SetXattr(f.ctx, f.ino(in.NodeId), name, value, filesystem.XattrMode(in.Flags)))
}

func (f *files) RemoveXAttr(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	if isACL(name) {
		return fuse.ENOTSUP
	}
	return f.status(f.volume.RemoveXattr(f.ctx, f.ino(in.NodeId), name))
}
