package main

import (
	"context"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/units"
)

func duCommand(a *app) *cobra.Command {
	var at address
	command := &cobra.Command{
		Use:               "du BUCKET[/PREFIX]",
		Short:             "Add up the objects under a prefix, and their history",
		Long:              "Count the objects whose names begin with PREFIX, and add up their sizes. The sizes of\nearlier revisions are shown apart. Both are before redundancy, and before any sharing of chunks.",
		Args:              arguments(1, 1),
		ValidArgsFunction: completeEach(a.completeObjects),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, _ []string) error {
			p := a.startProgress("counting", false)
			usage, err := c.Usage(ctx, at.bucket, at.name)
			if p.end(); err != nil {
				return err
			}
			return a.report(usage, func(w io.Writer) {
				fmt.Fprintf(w, "%s in %s, and %s of history\n", units.FormatSize(usage.Size), counted(usage.Objects, "object"), units.FormatSize(usage.HistorySize))
			})
		}),
	}
	check(command, func(args []string) error { return at.parse(args[0], true) })
	return command
}
