package mount

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/sdk/filesystem"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

const (
	kernelAge = time.Second
	subtype   = "ringstore"
	// requestsAtOnce bounds the kernel's reads ahead and writes back, and requestBytes the memory of all requests.
	requestsAtOnce, requestBytes = 32, 32 << 20
)

// Serve mounts a bucket, calls ready, and returns once it has been unmounted and all is written back.
// The end of the context unmounts it.
func Serve(ctx context.Context, s *session.Session, o Options, ready func()) (err error) {
	if o.Dir, err = preparePoint(o.Dir); err != nil {
		return err
	}
	view, err := s.Hello(ctx, true)
	if err != nil {
		return err
	}
	life := context.WithoutCancel(ctx)
	var served fuse.RawFileSystem
	if b, absent := view.State.NamedBucket(o.Bucket); absent == nil && !b.Settings.Filesystem {
		if !o.ReadOnly {
			return wire.Errorf(wire.Conflict, "the bucket %q is not a file system, so it mounts only with --read-only: `ringstore bucket create NAME --filesystem` makes one that takes writes", o.Bucket)
		}
		served, err = newObjects(life, s, o, b.Created)
	} else {
		var files *files
		if files, err = openFiles(life, s, o); err == nil {
			defer func() {
				if lost := files.close(); lost != nil {
					err = errors.Join(err, fmt.Errorf("some changes were not written back: %w", lost))
				}
			}()
		}
		served = files
	}
	if err != nil {
		return err
	}
	server, err := fuse.NewServer(served, o.Dir, o.forKernel())
	if err != nil {
		return explainFailure(err, o)
	}
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		server.Serve()
	}()
	if err := server.WaitMount(); err != nil {
		return errors.Join(err, detach(o.Dir))
	}
	widenReadAhead(o.Dir)
	ready()
	select {
	case <-ended:
	case <-ctx.Done():
		if server.Unmount() != nil {
			o.Logger.Warn("the mount is still in use, so it is detached, and its open files fail")
			return detach(o.Dir)
		}
	}
	return nil
}

func (o Options) forKernel() *fuse.MountOptions {
	flags := append([]string{"default_permissions", "noatime"}, o.Flags...)
	if o.ReadOnly {
		flags = append(flags, "ro")
	}
	return &fuse.MountOptions{
		Name: subtype, FsName: path.Join(o.Bucket, o.Path), AllowOther: o.AllowOther, Options: flags, DirectMount: os.Geteuid() == 0,
		MaxWrite: filesystem.BlockBytes, MaxBackground: requestsAtOnce, MaxInflightRequestBytes: requestBytes, DisableSplice: true,
		// Without a session, locks can only be the kernel's own.
		EnableLocks: !o.ReadOnly, EnableSymlinkCaching: true, ExtraCapabilities: fuse.CAP_DIRECT_IO_ALLOW_MMAP,
		Logger: slog.NewLogLogger(o.Logger.Handler(), slog.LevelDebug),
	}
}
