package folder

import (
	"context"
	"errors"
	"strings"

	"github.com/ringstore/ringstore/client"
)

// Remove deletes every object in the folder, and counts links as Files, since a
// listing does not tell them apart. Moved hears of each one's size.
func Remove(ctx context.Context, c *client.Client, f Folder, observer Observer) (Summary, error) {
	return forEach(ctx, c, f, observer, func(ctx context.Context, name string) error {
		_, err := c.Delete(ctx, f.Bucket, name, nil)
		return err
	})
}

// forEach does something to every object in the folder, and passes over those that have gone meanwhile.
func forEach(ctx context.Context, c *client.Client, f Folder, observer Observer, do func(ctx context.Context, name string) error) (Summary, error) {
	return run(ctx, c, observer, func(j *job) error {
		found := false
		for entry, err := range c.List(j.ctx, f.Bucket, &client.ListOptions{Prefix: f.Prefix}) {
			if found = true; err != nil {
				return err
			}
			err = j.start(f.Bucket+"/"+entry.Name, 0, func() (kind, int64, error) {
				err := do(j.ctx, entry.Name)
				if errors.Is(err, client.ErrNotFound) {
					return 0, 0, nil // someone else was first
				}
				if observer.moved(entry.Size); entry.Size == 0 && strings.HasSuffix(entry.Name, "/") {
					return folder, 0, err
				}
				return regular, entry.Size, err
			})
			if err != nil {
				return err
			}
		}
		if !found && f.Prefix != "" {
			return NothingUnder(f)
		}
		return nil
	})
}

// CheckKept reports a folder, other than a whole bucket, that has neither objects nor history.
func CheckKept(ctx context.Context, c *client.Client, f Folder) error {
	for _, err := range c.List(ctx, f.Bucket, &client.ListOptions{Prefix: f.Prefix, Deleted: true}) {
		return err
	}
	if f.Prefix != "" {
		return NothingUnder(f)
	}
	return nil
}
