package mount

import (
	"bytes"
	"context"
	"errors"
	"io"
	"iter"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/cespare/xxhash/v2"
	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/filesystem"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

// objects is an ordinary bucket, for reading. A folder is a prefix that ends in a slash.
type objects struct {
	ctx     context.Context
	session *session.Session
	bucket  string
	created time.Time
}

func newObjects(ctx context.Context, s *session.Session, o Options, created time.Time) (fuse.RawFileSystem, error) {
	root := &folder{objects: &objects{ctx, s, o.Bucket, created}, prefix: strings.TrimPrefix(strings.Trim(o.Path, "/")+"/", "/")}
	if _, err := s.List(ctx, api.List{Address: root.at(""), Limit: 1}); err != nil {
		return nil, err
	}
	age := kernelAge
	return fs.NewNodeFS(root, &fs.Options{EntryTimeout: &age, AttrTimeout: &age, UID: uint32(os.Getuid()), GID: uint32(os.Getgid())}), nil
}

type folder struct {
	fs.Inode
	*objects
	prefix string
}

func (d *folder) at(name string) api.Address {
	return api.Address{Bucket: d.bucket, Name: d.prefix + name}
}

func (d *folder) describe(out *fuse.Attr) {
	out.Mode, out.Nlink = syscall.S_IFDIR|0o555, 1
	out.SetTimes(&d.created, &d.created, &d.created)
}

func (d *folder) Getattr(_ context.Context, _ fs.FileHandle, out *fuse.AttrOut) syscall.Errno {
	d.describe(&out.Attr)
	return 0
}

// inoOf gives each revision an inode of its own, so that the kernel never mixes the pages of two.
func inoOf(name string, revision uint64) uint64 {
	return xxhash.Sum64String(name+strconv.FormatUint(revision, 16))>>1 | 2
}

// Lookup takes a name for a folder if it is both that and an object.
func (d *folder) Lookup(ctx context.Context, name string, out *fuse.EntryOut) (*fs.Inode, syscall.Errno) {
	at := d.at(name)
	if record.CheckName(at.Name) != nil || strings.HasPrefix(at.Name, record.Hidden) {
		return nil, syscall.ENOENT
	}
	for _, err := range d.session.All(d.ctx, api.List{Address: d.at(name + "/"), Limit: 1}) {
		if errors.Is(err, wire.Invalid) {
			break // no longer name is possible
		} else if err != nil {
			return nil, filesystem.Errno(err)
		}
		child := &folder{objects: d.objects, prefix: at.Name + "/"}
		child.describe(&out.Attr)
		return d.NewInode(ctx, child, fs.StableAttr{Mode: syscall.S_IFDIR, Ino: inoOf(child.prefix, 0)}), 0
	}
	v, err := d.session.Stat(d.ctx, at, session.ReadOptions{})
	if errors.Is(err, wire.NotFound) {
		return nil, syscall.ENOENT
	} else if err != nil {
		return nil, filesystem.Errno(err)
	}
	child := &object{objects: d.objects, at: at, revision: v.Revision, size: v.Size, modified: time.Unix(0, v.Modified)}
	child.describe(&out.Attr)
	return d.NewInode(ctx, child, fs.StableAttr{Mode: syscall.S_IFREG, Ino: inoOf(at.Name, v.Revision)}), 0
}

func (d *folder) Readdir(context.Context) (fs.DirStream, syscall.Errno) {
	s := &folderStream{folder: d}
	s.pull, s.stop = iter.Pull2(d.session.All(d.ctx, api.List{Address: d.at(""), Delimiter: "/"}))
	return s, 0
}

// folderStream leaves out the keys that no path can name.
type folderStream struct {
	*folder
	pull func() (api.Listed, error, bool)
	stop func()
	// seen has the objects whose names a folder may yet repeat. Each is a prefix of the next.
	seen []string
	next fuse.DirEntry
	err  error
}

func (s *folderStream) HasNext() bool {
	for s.next.Name == "" && s.err == nil {
		listed, err, more := s.pull()
		if s.err = err; !more || err != nil {
			return more
		}
		name := strings.TrimSuffix(listed.Name[len(s.prefix):], "/")
		s.seen = slices.DeleteFunc(s.seen, func(earlier string) bool { return !strings.HasPrefix(name, earlier) })
		if name == "." || name == ".." || len(name) > filesystem.MaxNameBytes || strings.Contains(name, "\x00") || slices.Contains(s.seen, name) {
			continue
		}
		if s.next = (fuse.DirEntry{Name: name, Mode: syscall.S_IFDIR, Ino: inoOf(listed.Name, listed.Summary.Revision)}); !listed.Prefix {
			// It may turn out to be a folder too.
			s.next.Mode, s.seen = 0, append(s.seen, name)
		}
	}
	return true
}

func (s *folderStream) Next() (entry fuse.DirEntry, errno syscall.Errno) {
	entry, errno, s.next, s.err = s.next, filesystem.Errno(s.err), fuse.DirEntry{}, nil
	return entry, errno
}

func (s *folderStream) Close() { s.stop() }

// object is one revision.
type object struct {
	fs.Inode
	*objects
	at       api.Address
	revision uint64
	size     int64
	modified time.Time
}

func (o *object) describe(out *fuse.Attr) {
	out.Mode, out.Nlink, out.Size, out.Blocks = syscall.S_IFREG|0o444, 1, uint64(o.size), uint64(o.size+sectorBytes-1)/sectorBytes
	out.SetTimes(&o.modified, &o.modified, &o.modified)
}

func (o *object) Getattr(_ context.Context, _ fs.FileHandle, out *fuse.AttrOut) syscall.Errno {
	o.describe(&out.Attr)
	return 0
}

// Open has the kernel look again if the object has been replaced.
func (o *object) Open(context.Context, uint32) (fs.FileHandle, uint32, syscall.Errno) {
	v, err := o.session.Stat(o.ctx, o.at, session.ReadOptions{})
	if err == nil && v.Revision != o.revision {
		err = syscall.ESTALE
	}
	return nil, fuse.FOPEN_KEEP_CACHE, filesystem.Errno(err)
}

func (o *object) Read(_ context.Context, _ fs.FileHandle, buffer []byte, offset int64) (fuse.ReadResult, syscall.Errno) {
	data := bytes.NewBuffer(buffer[:0])
	err := o.session.Get(o.ctx, o.at, session.ReadOptions{Revision: o.revision}, session.Range(min(offset, o.size), int64(len(buffer))),
		func(*record.Version, session.Span) (io.Writer, error) { return data, nil })
	return fuse.ReadResultData(data.Bytes()), filesystem.Errno(err)
}
