package folder

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/ringstore/ringstore/client"
)

// GetFile fetches one object into the target, which is untouched if that fails.
// A target that is a folder gets a file with the last part of the object's name,
// and a device or a pipe is written to directly.
func GetFile(ctx context.Context, c *client.Client, bucket, name, target string, options client.GetOptions, observer Observer) (client.Object, error) {
	info, err := os.Stat(target)
	switch {
	case err == nil && info.IsDir():
		base := name[strings.LastIndex(name, "/")+1:]
		if base == "" || (file{path: base}).check() != nil {
			return client.Object{}, fmt.Errorf("%s is a folder, and the object's name does not end in a file's: name the file to write", target)
		}
		return getStaged(ctx, c, bucket, name, target, base, options, observer)
	case err == nil && (!info.Mode().IsRegular() || isDescriptor(target)):
		return getDirect(ctx, c, bucket, name, target, options, observer)
	case err == nil:
		// A link that the user named is written through, as by cp.
		if target, err = filepath.EvalSymlinks(target); err != nil {
			return client.Object{}, err
		}
	case !errors.Is(err, fs.ErrNotExist):
		return client.Object{}, cannotWrite(target, err)
	}
	dir, base := filepath.Split(target)
	if base == "" {
		return client.Object{}, fmt.Errorf("there is no folder %q: make it first, or name a file", target)
	}
	return getStaged(ctx, c, bucket, name, dir+".", base, options, observer)
}

// isDescriptor reports a name for a file that the process has open. Replacing
// the file behind it would cut it off from those who share it.
func isDescriptor(path string) bool {
	return path == "/dev/stdout" || path == "/dev/stderr" || strings.HasPrefix(path, "/dev/fd/") || strings.HasPrefix(path, "/proc/self/fd/")
}

func cannotWrite(target string, err error) error {
	return fmt.Errorf("cannot write %s: %w", target, WithoutPath(err))
}

func getStaged(ctx context.Context, c *client.Client, bucket, name, dir, base string, options client.GetOptions, observer Observer) (client.Object, error) {
	target := filepath.Join(dir, base)
	root, err := os.OpenRoot(dir)
	if err != nil {
		return client.Object{}, cannotWrite(target, err)
	}
	defer root.Close()
	out := &staged{root: root, path: base}
	defer out.discard()
	begin := options.Begin
	options.Begin = func(object client.Object, length int64) error {
		_, mode := modeOf(object)
		if err := out.create(mode); err != nil {
			return cannotWrite(target, err)
		}
		if begin != nil {
			return begin(object, length)
		}
		return nil
	}
	object, err := c.Get(ctx, bucket, name, io.MultiWriter(out, observer), &options)
	if err == nil {
		err = out.commit()
	}
	if failed := new(fs.PathError); errors.As(err, &failed) {
		err = cannotWrite(target, err)
	}
	return object, err
}

func openDirect(target string) (*os.File, error) {
	flags := os.O_WRONLY
	if isDescriptor(target) {
		flags |= os.O_APPEND
	}
	out, err := os.OpenFile(target, flags, 0)
	if err != nil {
		return nil, cannotWrite(target, err)
	}
	return out, nil
}

func getDirect(ctx context.Context, c *client.Client, bucket, name, target string, options client.GetOptions, observer Observer) (client.Object, error) {
	out, err := openDirect(target)
	if err != nil {
		return client.Object{}, err
	}
	object, err := c.Get(ctx, bucket, name, io.MultiWriter(out, observer), &options)
	return object, errors.Join(err, out.Close())
}
