package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/units"
	"github.com/ringstore/ringstore/internal/tools/folder"
)

func objectCommands(a *app) []*cobra.Command {
	return []*cobra.Command{
		putCommand(a), getCommand(a), lsCommand(a), statCommand(a), rmCommand(a), cpCommand(a), mvCommand(a), duCommand(a), presignCommand(a),
		truncateCommand(a), historyCommand(a), restoreCommand(a), watchCommand(a), blobCommand(a), txnCommand(a), benchCommand(a),
		syncCommand(a), remoteCommand(a),
	}
}

// onObject makes a command whose one argument is BUCKET/KEY.
func (a *app) onObject(name, short string, run func(context.Context, *client.Client, address) error) *cobra.Command {
	var at address
	command := &cobra.Command{
		Use: name + " BUCKET/KEY", Short: short, Args: arguments(1, 1), ValidArgsFunction: completeEach(a.completeObjects),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, _ []string) error { return run(ctx, c, at) }),
	}
	check(command, func(args []string) error { return at.parse(args[0], false) })
	return command
}

func statCommand(a *app) *cobra.Command {
	var options client.StatOptions
	var when moment
	command := a.onObject("stat", "Describe an object", func(ctx context.Context, c *client.Client, at address) error {
		options.At = when.at(c.Now())
		object, err := c.Stat(ctx, at.bucket, at.name, &options)
		if err != nil {
			return err
		}
		return a.report(object, func(w io.Writer) {
			t := newTable(w)
			t.row("object", at.String())
			t.row("revision", object.Revision.String())
			t.row("size", fmt.Sprintf("%d (%s)", object.Size, units.FormatSize(object.Size)))
			t.row("modified", localTime(object.Modified))
			if !object.Expires.IsZero() {
				t.row("expires", localTime(object.Expires))
			}
			t.row("etag", object.ETag)
			if object.By != "" {
				t.row("by", object.By)
			}
			if object.Encryption != "" || object.CustomerKey {
				t.row("encrypted", "under "+cmp.Or(object.Encryption, "a customer's own key"))
			}
			if object.ContentType != "" {
				t.row("type", object.ContentType)
			}
			if object.RetentionMode != "" {
				t.row("retention", object.RetentionMode+" until "+localTime(object.RetainUntil))
			}
			if object.LegalHold {
				t.row("legal hold", "on")
			}
			for _, key := range slices.Sorted(maps.Keys(object.Metadata)) {
				t.row("meta", key+"="+object.Metadata[key])
			}
			t.end()
		})
	})
	command.Flags().Var(revisionValue(&options.Revision), "revision", "describe an earlier `REVISION`")
	command.Flags().BoolVar(&options.Stale, "stale", false, "without a quorum, accept the newest copy within reach")
	atFlag(command, &when, "describe")
	exclusive(command, "at", "revision", "stale")
	return command
}

func rmCommand(a *app) *cobra.Command {
	var at address
	var recursive bool
	var condition client.Condition
	command := &cobra.Command{
		Use:               "rm [-r] BUCKET/KEY",
		Short:             "Delete an object, or all that is under KEY/",
		Args:              arguments(1, 1),
		ValidArgsFunction: completeEach(a.completeObjects),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) error {
			if recursive {
				p := a.startProgress("deleting "+args[0], true)
				summary, err := folder.Remove(ctx, c, at.folder(), p.observer())
				p.end()
				return a.reportTree("deleted", summary, err)
			}
			deletion, err := c.Delete(ctx, at.bucket, at.name, &condition)
			if err != nil {
				return err
			}
			return a.report(deletion, nil)
		}),
	}
	command.Flags().BoolVarP(&recursive, "recursive", "r", false, "delete all that is under KEY/, or with BUCKET alone all that is in it")
	conditionFlags(command, &condition, false)
	exclusive(command, "recursive", "if-revision")
	check(command, func(args []string) error { return at.parse(args[0], recursive) })
	return command
}

func truncateCommand(a *app) *cobra.Command {
	var size int64
	var condition client.Condition
	command := a.onObject("truncate", "Cut an object to a size, or extend it with zeros", func(ctx context.Context, c *client.Client, at address) error {
		return a.reportWritten(c.Truncate(ctx, at.bucket, at.name, size, &condition))
	})
	command.Use, command.Args = command.Use+" SIZE", arguments(2, 2)
	conditionFlags(command, &condition, false)
	check(command, func(args []string) error { return sizeValue(&size).Set(args[1]) })
	return command
}

func historyCommand(a *app) *cobra.Command {
	return a.onObject("history", "List an object's revisions, newest first", func(ctx context.Context, c *client.Client, at address) error {
		history, err := c.History(ctx, at.bucket, at.name)
		if err != nil {
			return err
		}
		return a.report(history, func(w io.Writer) {
			t := newTable(w, "REVISION", "MODIFIED", "SIZE", "BY")
			for _, object := range history {
				size := units.FormatSize(object.Size)
				if object.Deleted {
					size = "deleted"
				}
				t.row(object.Revision.String(), localTime(object.Modified), size, cmp.Or(object.By, "-"))
			}
			t.end()
		})
	})
}
