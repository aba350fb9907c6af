package main

import (
	"context"
	"errors"
	"io"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/tools/folder"
)

func getCommand(a *app) *cobra.Command {
	var from address
	var recursive bool
	var when moment
	options := client.GetOptions{Range: &client.Range{Length: client.ToEnd}}
	command := &cobra.Command{
		Use:   "get [-r] BUCKET/KEY TARGET",
		Short: "Fetch an object, or a folder of them",
		Long: `Fetch BUCKET/KEY into TARGET, which is a file or - for standard output. A file is
written under a temporary name, and takes its place only when it is whole.

With -r, TARGET is a folder that receives what is under KEY/. Nothing is written
outside it. Objects whose names cannot be paths there are reported, and the exit
code is then 1.`,
		Args:              arguments(2, 2),
		ValidArgsFunction: completeEach(a.completeObjects, completeFiles),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) error {
			if options.At = when.at(c.Now()); !recursive {
				return a.getOne(ctx, c, from, args[1], options)
			}
			p := a.startProgress(args[0], true)
			summary, err := folder.Get(ctx, c, from.folder(), args[1], options.At, p.observer())
			p.end()
			return a.reportTree("fetched", summary, err)
		}),
	}
	flags := command.Flags()
	flags.BoolVarP(&recursive, "recursive", "r", false, "fetch all that is under KEY/")
	flags.Var(sizeValue(&options.Range.Offset), "offset", "begin at this `OFFSET`")
	flags.Var(sizeValue(&options.Range.Length), "length", "fetch at most this `SIZE`")
	flags.Var(revisionValue(&options.Revision), "revision", "fetch an earlier `REVISION`")
	flags.BoolVar(&options.Stale, "stale", false, "without a quorum, accept the newest copy within reach")
	atFlag(command, &when, "fetch")
	exclusive(command, "at", "revision", "stale")
	exclusive(command, "recursive", "offset", "length", "revision", "stale")
	check(command, func(args []string) error {
		switch target := args[1]; {
		case target == "":
			return errors.New("TARGET is empty: name a file or folder")
		case target == "-" && recursive:
			return errors.New("-r needs a folder, not standard output")
		case target == "-" && a.json:
			return errors.New("standard output cannot take both the data and --json")
		}
		return from.parse(args[0], recursive)
	})
	return command
}

func (a *app) getOne(ctx context.Context, c *client.Client, from address, target string, options client.GetOptions) error {
	p := a.startProgress(from.name, true)
	defer p.end()
	options.Begin = func(_ client.Object, length int64) error {
		p.total.Store(length)
		return nil
	}
	if target == "-" {
		if terminalWidth(a.stdout) > 0 {
			p.end()
		}
		_, err := c.Get(ctx, from.bucket, from.name, io.MultiWriter(a.stdout, p.observer()), &options)
		return err
	}
	object, err := folder.GetFile(ctx, c, from.bucket, from.name, target, options, p.observer())
	if p.end(); err != nil {
		return err
	}
	return a.report(object, nil)
}
