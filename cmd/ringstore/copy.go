package main

import (
	"context"
	"errors"
	"mime"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/tools/folder"
)

// pairOf makes a command on two objects, or with -r on two folders.
func (a *app) pairOf(command *cobra.Command, doing, done string,
	one func(ctx context.Context, c *client.Client, from, to address) (client.Object, error),
	many func(ctx context.Context, c *client.Client, from, to folder.Folder, observer folder.Observer) (folder.Summary, error),
) *cobra.Command {
	var from, to address
	recursive := command.Flags().BoolP("recursive", "r", false, "take all that is under KEY/, or with BUCKET alone all that is in it")
	command.Args, command.ValidArgsFunction = arguments(2, 2), completeEach(a.completeObjects, a.completeObjects)
	command.RunE = a.withClient(func(ctx context.Context, c *client.Client, _ []string) error {
		p := a.startProgress(doing, *recursive)
		if *recursive {
			summary, err := many(ctx, c, from.folder(), to.folder(), p.observer())
			p.end()
			return a.reportTree(done, summary, err)
		}
		object, err := one(ctx, c, from, to)
		p.end()
		return a.reportWritten(object, err)
	})
	exclusive(command, "recursive", "revision", "if-revision")
	check(command, func(args []string) error {
		return errors.Join(from.parse(args[0], *recursive), to.parse(args[1], *recursive))
	})
	return command
}

func cpCommand(a *app) *cobra.Command {
	var options client.CopyOptions
	command := a.pairOf(&cobra.Command{
		Use:   "cp [-r] BUCKET/KEY BUCKET/KEY",
		Short: "Copy an object, or a folder of them, within the ring",
		Long:  "Make the second object a copy of the first. Between buckets of one policy no data\nmoves. The copy keeps the metadata, unless --meta gives other.",
	}, "copying", "copied", func(ctx context.Context, c *client.Client, from, to address) (client.Object, error) {
		return c.Copy(ctx, from.bucket, from.name, to.bucket, to.name, &options)
	}, func(ctx context.Context, c *client.Client, from, to folder.Folder, observer folder.Observer) (folder.Summary, error) {
		return folder.Copy(ctx, c, from, to, options, observer)
	})
	command.Flags().Var(revisionValue(&options.Revision), "revision", "copy an earlier `REVISION` of the source")
	command.Flags().Var(parsed(&options.ContentType, parseContentType), "content-type", "give the copy this content `TYPE`")
	conditionFlags(command, &options.If, true)
	attributeFlags(command, &options.Metadata, &options.TTL)
	return command
}

func mvCommand(a *app) *cobra.Command {
	var condition client.Condition
	command := a.pairOf(&cobra.Command{
		Use:   "mv [-r] BUCKET/KEY BUCKET/KEY",
		Short: "Move an object, or a folder of them, within the ring",
		Long:  "Give an object another name, in one atomic step. Its earlier revisions stay under the\nold name. With -r each object moves by itself, and a second run moves what is left.",
	}, "moving", "moved", func(ctx context.Context, c *client.Client, from, to address) (client.Object, error) {
		return c.Move(ctx, from.bucket, from.name, to.bucket, to.name, &condition)
	}, func(ctx context.Context, c *client.Client, from, to folder.Folder, observer folder.Observer) (folder.Summary, error) {
		return folder.Move(ctx, c, from, to, condition, observer)
	})
	conditionFlags(command, &condition, true)
	return command
}

func parseContentType(text string) (string, error) {
	if media, _, err := mime.ParseMediaType(text); err != nil || !strings.Contains(media, "/") || strings.ContainsFunc(text, isControl) {
		return "", errors.New("write a content type such as text/html or image/png")
	}
	return text, nil
}
