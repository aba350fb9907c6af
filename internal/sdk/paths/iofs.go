package paths

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	gopath "path"
	"slices"
	"strings"
	"syscall"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/sdk/filesystem"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

// maxLinks bounds the symbolic links on the way to one file, as Linux does.
const maxLinks = 40

var errOutside = fmt.Errorf("a symbolic link leads out of the file system: %w", fs.ErrNotExist)

// tree is a file system as an fs.FS. It is for a client, whose key may read all of the bucket or
// none of it, and so it follows symbolic links.
type tree struct {
	service *Service
	ctx     context.Context
	session *session.Session
	bucket  string
}

// FS is the file system in a bucket. The context bounds all use of it.
func (p *Service) FS(ctx context.Context, s *session.Session, bucket string) (fs.FS, error) {
	if !p.Serves(ctx, s, bucket) {
		// This says what is wrong with the bucket or the key.
		if v, err := filesystem.Open(ctx, s, bucket, filesystem.Options{ReadOnly: true}); err != nil || v.Close(ctx) != nil {
			return nil, err
		}
	}
	t := &tree{service: p, ctx: ctx, session: s, bucket: bucket}
	if _, err := t.Stat("."); err != nil {
		return nil, err
	}
	return t, nil
}

func (t *tree) use(do func(*volume) error) error {
	v, err := t.service.acquire(t.ctx, t.session, t.bucket, false)
	if err != nil {
		return err
	}
	defer t.service.release(v)
	return do(v)
}

// fault is an error as package fs has them, or nil.
func (t *tree) fault(op, name string, err error) error {
	switch errno, _ := errors.AsType[syscall.Errno](err); {
	case err == nil:
		return nil
	case isAbsent(err) || errno == syscall.ENAMETOOLONG || errno == syscall.EINVAL:
		err = fs.ErrNotExist
	case errors.Is(err, wire.Denied):
		err = fmt.Errorf("%w: %w", fs.ErrPermission, err)
	case errno == syscall.EIO:
		err = ringError(api.Address{Bucket: t.bucket, Name: name}, err)
	}
	return &fs.PathError{Op: op, Path: name, Err: err}
}

// resolve follows the links on the way to a name, and with follow the one that it is.
func (t *tree) resolve(op, name string, follow bool) (attr filesystem.Attr, err error) {
	if !fs.ValidPath(name) {
		return attr, t.fault(op, name, fs.ErrInvalid)
	}
	err = t.fault(op, name, t.use(func(v *volume) (err error) {
		attr, err = followPath(t.ctx, v, strings.Split(name, "/"), follow)
		return err
	}))
	return attr, err
}

func followPath(ctx context.Context, v *volume, names []string, followLast bool) (filesystem.Attr, error) {
	root, err := v.Stat(ctx, filesystem.Root)
	trail := []filesystem.Attr{root}
	for links := 0; err == nil && len(names) > 0; {
		name, here := names[0], trail[len(trail)-1]
		switch names = names[1:]; {
		case !here.IsDir():
			err = syscall.ENOTDIR
		case name == "" || name == ".":
		case name == ".." && len(trail) == 1:
			err = errOutside
		case name == "..":
			trail = trail[:len(trail)-1]
		default:
			if here, err = v.Lookup(ctx, here.Ino, name); here.Kind() != filesystem.Symlink || len(names) == 0 && !followLast {
				trail = append(trail, here)
			} else if links++; links > maxLinks {
				err = syscall.ELOOP
			} else if gopath.IsAbs(here.Target) {
				err = errOutside
			} else {
				names = slices.Concat(strings.Split(here.Target, "/"), names)
			}
		}
	}
	return trail[len(trail)-1], err
}

func (t *tree) stat(op, name string, follow bool) (fs.FileInfo, error) {
	attr, err := t.resolve(op, name, follow)
	if err != nil {
		return nil, err
	}
	return info{gopath.Base(name), attr}, nil
}

func (t *tree) Stat(name string) (fs.FileInfo, error)  { return t.stat("stat", name, true) }
func (t *tree) Lstat(name string) (fs.FileInfo, error) { return t.stat("lstat", name, false) }

func (t *tree) ReadLink(name string) (string, error) {
	attr, err := t.resolve("readlink", name, false)
	if err == nil && attr.Kind() != filesystem.Symlink {
		err = t.fault("readlink", name, fs.ErrInvalid)
	}
	return attr.Target, err
}

func (t *tree) Open(name string) (fs.File, error) {
	for restarts := 0; ; restarts++ {
		attr, err := t.resolve("open", name, true)
		if err != nil {
			return nil, err
		}
		f := &file{tree: t, name: name, attr: attr}
		if attr.Kind() != filesystem.Regular {
			return f, nil
		}
		if f.opened, err = t.service.openFile(t.ctx, t.session, t.bucket, attr.Ino); err == nil {
			return f, nil
		}
		// It may just have been replaced.
		if !isAbsent(err) || restarts == maxRestarts {
			return nil, t.fault("open", name, err)
		}
	}
}
