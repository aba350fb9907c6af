package main

import (
	"context"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/units"
	"github.com/ringstore/ringstore/internal/tools/folder"
)

func blobCommand(a *app) *cobra.Command {
	command := &cobra.Command{
		Use:   "blob",
		Short: "Store and fetch data by its hash",
		Long:  "A blob is data that never changes, named by its multihash. It lives in a bucket for\nas long as it is pinned, or another blob there links to it.",
	}
	command.AddCommand(blobPutCommand(a), blobGetCommand(a), blobStatCommand(a), blobListCommand(a), blobPinCommand(a),
		a.onBlob("unpin", "Let a blob go as soon as no other links to it", func(ctx context.Context, c *client.Client, bucket string, id client.BlobID, _ []string) error {
			return c.UnpinBlob(ctx, bucket, id)
		}))
	return command
}

// onBlob makes a command whose first argument is BUCKET/HASH.
func (a *app) onBlob(name, short string, run func(ctx context.Context, c *client.Client, bucket string, id client.BlobID, rest []string) error) *cobra.Command {
	var at address
	command := &cobra.Command{
		Use: name + " BUCKET/HASH", Short: short, Args: arguments(1, 1), ValidArgsFunction: cobra.NoFileCompletions,
		RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) error {
			return run(ctx, c, at.bucket, client.BlobID(at.name), args[1:])
		}),
	}
	check(command, func(args []string) error { return at.parse(args[0], false) })
	return command
}

func blobPutCommand(a *app) *cobra.Command {
	var links []string
	command := &cobra.Command{
		Use: "put SOURCE BUCKET", Short: "Store and pin a file, or - for standard input, and print its hash",
		Args: arguments(2, 2), ValidArgsFunction: completeEach(completeFiles, a.completeBuckets),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) error {
			if info, err := os.Stat(args[0]); err == nil && info.IsDir() {
				return usagef("%s is a folder, and a blob is one file", args[0])
			}
			source, _, err := a.openSource(ctx, args[0])
			if err != nil {
				return err
			}
			defer source.Close()
			ids := make([]client.BlobID, len(links))
			for i, link := range links {
				ids[i] = client.BlobID(link)
			}
			id, err := c.PutBlob(ctx, args[1], source, ids...)
			if err != nil {
				return err
			}
			return a.report(map[string]client.BlobID{"id": id}, func(w io.Writer) { fmt.Fprintln(w, id) })
		}),
	}
	command.Flags().StringArrayVar(&links, "link", nil, "keep the blob with this `HASH` alive (repeats)")
	return command
}

func blobGetCommand(a *app) *cobra.Command {
	command := a.onBlob("get", "Fetch a blob into a file, or - for standard output", func(ctx context.Context, c *client.Client, bucket string, id client.BlobID, rest []string) error {
		fill := func(w io.Writer) error { return c.GetBlob(ctx, bucket, id, w) }
		if rest[0] == "-" {
			return fill(a.stdout)
		}
		return folder.WriteFile(rest[0], fill)
	})
	command.Use, command.Args, command.ValidArgsFunction = command.Use+" TARGET", arguments(2, 2), nil
	return command
}

func blobStatCommand(a *app) *cobra.Command {
	return a.onBlob("stat", "Describe a blob", func(ctx context.Context, c *client.Client, bucket string, id client.BlobID, _ []string) error {
		blob, err := c.StatBlob(ctx, bucket, id)
		if err != nil {
			return err
		}
		return a.report(blob, func(w io.Writer) {
			t := newTable(w)
			t.row("size", fmt.Sprintf("%d (%s)", blob.Size, units.FormatSize(blob.Size)))
			t.row("created", localTime(blob.Created))
			t.row("pinned", fmt.Sprint(blob.Pinned))
			if blob.Copies > 0 {
				t.row("copies", fmt.Sprint("at least ", blob.Copies))
			}
			t.row("referrers", fmt.Sprint(blob.Referrers))
			for _, link := range blob.Links {
				t.row("link", string(link))
			}
			t.end()
		})
	})
}

func blobPinCommand(a *app) *cobra.Command {
	var copies int
	command := a.onBlob("pin", "Keep a blob until it is unpinned", func(ctx context.Context, c *client.Client, bucket string, id client.BlobID, _ []string) error {
		return c.PinBlob(ctx, bucket, id, copies)
	})
	command.Flags().IntVar(&copies, "copies", 0, "keep its data as safe as `N` copies, whatever the bucket's policy")
	return command
}

func blobListCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use: "ls BUCKET", Short: "List a bucket's blobs", Args: arguments(1, 1), ValidArgsFunction: completeEach(a.completeBuckets),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) error {
			ids := []client.BlobID{}
			for id, err := range c.Blobs(ctx, args[0]) {
				if err == nil && a.json {
					ids = append(ids, id)
				} else if err == nil {
					_, err = fmt.Fprintln(a.stdout, id)
				}
				if err != nil {
					return err
				}
			}
			return a.report(ids, nil)
		}),
	}
}
