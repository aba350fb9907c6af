package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/units"
)

// onFilesystem makes a command whose one argument names a file system.
func (a *app) onFilesystem(use, short string, run func(ctx context.Context, c *client.Client, bucket, path string) error) *cobra.Command {
	command := &cobra.Command{
		Use: use, Short: short, Args: arguments(1, 1), ValidArgsFunction: completeEach(a.completeBuckets),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) error {
			bucket, path, _ := strings.Cut(args[0], "/")
			return run(ctx, c, bucket, strings.Trim(path, "/"))
		}),
	}
	check(command, func(args []string) error {
		if strings.Contains(strings.TrimSuffix(args[0], "/"), "/") && !strings.Contains(use, "PATH") {
			return errors.New("this is for a whole file system, and takes no path")
		}
		return nil
	})
	return command
}

func mountsCommand(a *app) *cobra.Command {
	return a.onFilesystem("mounts BUCKET", "List who has a file system mounted for writing", func(ctx context.Context, c *client.Client, bucket, _ string) error {
		mounts, err := c.Mounts(ctx, bucket)
		if err != nil {
			return err
		}
		return a.report(mounts, func(w io.Writer) {
			t := newTable(w, "HOST", "ON", "SINCE")
			for _, m := range mounts {
				t.row(cmp.Or(m.Host, "-"), cmp.Or(m.Dir, "-"), localTime(m.Since))
			}
			t.end()
		})
	})
}

func fsckCommand(a *app) *cobra.Command {
	return a.onFilesystem("fsck BUCKET", "Check a file system's tree, while it is in use", func(ctx context.Context, c *client.Client, bucket, _ string) error {
		found, err := c.CheckFilesystem(ctx, bucket)
		if err != nil {
			return err
		}
		err = a.report(found, func(w io.Writer) {
			fmt.Fprintf(w, "%s, %s and %d deleted, with %s of data\n", counted(found.Directories, "folder"), counted(found.Files, "file"), found.Trashed, units.FormatSize(found.Size))
			fmt.Fprintln(w, cmp.Or(strings.Join(found.Problems, "\n"), "No problems."))
		})
		if len(found.Problems) > 0 {
			return fmt.Errorf("the file system has %s", counted(len(found.Problems), "problem"))
		}
		return err
	})
}

func trashCommand(a *app) *cobra.Command {
	command := &cobra.Command{Use: "trash", Short: "List, restore and free what has been deleted from a file system"}
	command.AddCommand(a.onFilesystem("ls BUCKET[/PATH]", "List the trash, oldest first", a.listTrash),
		a.onFilesystem("restore BUCKET[/PATH]", "Bring back what was deleted at a path, and beneath it", func(ctx context.Context, c *client.Client, bucket, path string) error {
			done, err := c.RestoreTrash(ctx, bucket, path)
			if err == nil {
				err = a.report(done, func(w io.Writer) { fmt.Fprintf(w, "restored %d\n", done.Restored) })
			}
			if err == nil && done.Taken > 0 {
				return fmt.Errorf("%d stay in the trash, since other files have their paths now: move those away, and restore again", done.Taken)
			}
			return err
		}),
		a.onFilesystem("empty BUCKET", "Free all that is in the trash, for good", func(ctx context.Context, c *client.Client, bucket, _ string) error {
			if err := c.EmptyTrash(ctx, bucket); err != nil {
				return err
			}
			return a.report(emptiedReport{bucket}, nil)
		}))
	return command
}

func (a *app) listTrash(ctx context.Context, c *client.Client, bucket, path string) error {
	listed := []client.Trashed{}
	for t, err := range c.Trash(ctx, bucket) {
		if err != nil {
			return err
		}
		if path == "" || strings.HasPrefix(t.Path+"/", path+"/") {
			listed = append(listed, t)
		}
	}
	return a.report(listed, func(w io.Writer) {
		rows := newTable(w, "DELETED", "SIZE", "PATH")
		for _, t := range listed {
			if t.IsDir {
				rows.row(localTime(t.Deleted), "-", displayName(t.Path+"/"))
			} else {
				rows.row(localTime(t.Deleted), units.FormatSize(t.Size), displayName(t.Path))
			}
		}
		rows.end()
	})
}
