package client

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"time"

	"github.com/ringstore/ringstore/internal/sdk/filesystem"
)

func withVolume[T any](ctx context.Context, c *Client, bucket string, use func(*filesystem.Volume) (T, error)) (result T, err error) {
	v, err := filesystem.Open(ctx, c.session, bucket, filesystem.Options{})
	if err != nil {
		return result, err
	}
	result, err = use(v)
	return result, cmp.Or(err, v.Close(ctx))
}

// FilesystemCheck is what CheckFilesystem has found.
type FilesystemCheck struct {
	Directories int64 `json:"directories"`
	// Files counts all that is no directory, and Trashed what is deleted and not yet freed.
	Files   int64 `json:"files"`
	Trashed int64 `json:"trashed"`
	// Slices are the objects that have the files' data, of Size bytes in all.
	Slices int64 `json:"slices"`
	Size   int64 `json:"size"`
	// Problems is empty for a sound tree.
	Problems []string `json:"problems"`
}

// CheckFilesystem checks a file system's tree, links and use of space, while it is in use. It changes nothing.
func (c *Client) CheckFilesystem(ctx context.Context, bucket string) (FilesystemCheck, error) {
	r, err := withVolume(ctx, c, bucket, func(v *filesystem.Volume) (filesystem.Report, error) { return v.Check(ctx) })
	return FilesystemCheck{r.Directories, r.Files, r.Trashed, r.Slices, r.Bytes, append([]string{}, r.Problems...)}, err
}

// Mount is a user of a file system that may write to it.
type Mount struct {
	ID string `json:"id"`
	// Host and Dir are as it has named them itself.
	Host  string    `json:"host"`
	Dir   string    `json:"dir"`
	Since time.Time `json:"since"`
}

// Mounts lists those of a file system.
func (c *Client) Mounts(ctx context.Context, bucket string) ([]Mount, error) {
	mounts, err := withVolume(ctx, c, bucket, func(v *filesystem.Volume) ([]filesystem.Mount, error) { return v.Mounts(ctx) })
	return convert(mounts, func(m filesystem.Mount) Mount { return Mount{m.ID, m.Host, m.Label, m.Since.UTC()} }), err
}

// Trashed is something that has been deleted from a file system, and can be restored.
type Trashed struct {
	Path    string    `json:"path"`
	IsDir   bool      `json:"directory,omitempty"`
	Size    int64     `json:"size"`
	Deleted time.Time `json:"deleted"`
}

// Trash yields what a file system's trash has, oldest first.
func (c *Client) Trash(ctx context.Context, bucket string) iter.Seq2[Trashed, error] {
	return func(yield func(Trashed, error) bool) {
		if _, err := withVolume(ctx, c, bucket, func(v *filesystem.Volume) (bool, error) {
			for t, err := range v.Trash(ctx) {
				if err != nil {
					return true, err
				} else if !yield(Trashed{t.Path, t.IsDir(), t.Size, t.Deleted.UTC()}, nil) {
					return true, errStopped
				}
			}
			return true, nil
		}); err != nil && !errors.Is(err, errStopped) {
			yield(Trashed{}, err)
		}
	}
}

var errStopped = errors.New("the caller wants no more")

// Untrashed counts what RestoreTrash has brought back, and what it has left because its path is taken.
type Untrashed struct {
	Restored int `json:"restored"`
	Taken    int `json:"taken"`
}

// RestoreTrash brings back the latest of what was deleted at a path, and at each path beneath it. It replaces nothing.
func (c *Client) RestoreTrash(ctx context.Context, bucket, path string) (Untrashed, error) {
	return withVolume(ctx, c, bucket, func(v *filesystem.Volume) (u Untrashed, err error) {
		u.Restored, u.Taken, err = v.Restore(ctx, path)
		return u, err
	})
}

// EmptyTrash has the nodes free all that is in a file system's trash now.
func (c *Client) EmptyTrash(ctx context.Context, bucket string) error {
	_, err := withVolume(ctx, c, bucket, func(v *filesystem.Volume) (bool, error) { return true, v.EmptyTrash(ctx) })
	return err
}
