package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/ring"
)

func lookupCommand(a *app) *cobra.Command {
	var at address
	var id ring.ID
	command := &cobra.Command{
		Use:               "lookup {BUCKET/KEY | --id ID}",
		Short:             "Show where an object lives, and the route to it",
		Args:              arguments(0, 1),
		ValidArgsFunction: completeEach(a.completeObjects),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) (err error) {
			var location client.Location
			if len(args) == 1 {
				location, err = c.Lookup(ctx, at.bucket, at.name)
			} else {
				location, err = c.LookupID(ctx, id)
			}
			if err != nil {
				return err
			}
			return a.report(location, func(w io.Writer) { printLocation(w, location) })
		}),
	}
	command.Flags().Var(parsed(&id, ring.ParseID), "id", "look up this `ID`: a multihash, or 64 hex digits")
	check(command, func(args []string) error {
		if command.Flags().Changed("id") == (len(args) == 1) {
			return errors.New("give either BUCKET/KEY or --id")
		}
		if len(args) == 0 {
			return nil
		}
		return at.parse(args[0], false)
	})
	return command
}

func printLocation(w io.Writer, location client.Location) {
	fmt.Fprintf(w, "ID     %s\nroute  client -> %s\n\n", location.ID, strings.Join(location.Route, " -> "))
	t := newTable(w, "NODE", "REVISION", "CLONE ID", "POSITION", "RANGE")
	for _, clone := range location.Clones {
		revision := clone.Revision.String()
		if !clone.Reached {
			revision = "no answer"
		} else if clone.Revision == 0 {
			revision = "none"
		}
		// A range ends on a sector's boundary, so the leading digits say it all.
		t.row(clone.Node, revision, clone.ID.String(), fmt.Sprintf("%x", clone.ID[:2]), fmt.Sprintf("(%x, %x]", clone.RangeAfter[:2], clone.RangeThrough[:2]))
	}
	t.end()
}
