package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/units"
	"github.com/ringstore/ringstore/internal/tools/folder"
)

// lsRequest is what ls's command line asks for.
type lsRequest struct {
	at                            address
	when                          moment
	recursive, long, all, deleted bool
}

func lsCommand(a *app) *cobra.Command {
	var r lsRequest
	command := &cobra.Command{
		Use:   "ls [-r] BUCKET[/PREFIX]",
		Short: "List the names that begin with a prefix",
		Long: `List the names in BUCKET that begin with PREFIX, in order, one a line. Without -r,
names that go on past a further slash are folded into one line that ends with it.
A name with control characters is shown in quotes, with escapes.`,
		Args:              arguments(1, 1),
		ValidArgsFunction: completeEach(a.completeObjects),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, _ []string) error {
			out := bufio.NewWriter(a.stdout)
			return errors.Join(a.list(ctx, c, r, out), out.Flush())
		}),
	}
	flags := command.Flags()
	flags.BoolVarP(&r.recursive, "recursive", "r", false, "list every object, however deep")
	flags.BoolVarP(&r.long, "long", "l", false, "show sizes, times and revisions")
	flags.BoolVarP(&r.all, "all", "a", false, "also list the objects that stand for empty folders")
	flags.BoolVar(&r.deleted, "deleted", false, "also list deleted objects that can be restored")
	atFlag(command, &r.when, "list")
	exclusive(command, "at", "deleted")
	check(command, func(args []string) error { return r.at.parse(args[0], true) })
	return command
}

// list prints as it goes, so JSON that an error cut short is left unclosed.
func (a *app) list(ctx context.Context, c *client.Client, r lsRequest, out io.Writer) error {
	options := client.ListOptions{Prefix: r.at.name, Delimiter: "/", Deleted: r.deleted, At: r.when.at(c.Now())}
	if r.recursive {
		options.Delimiter = ""
	}
	opening, closing := "[\n  ", "[]\n"
	for entry, err := range c.List(ctx, r.at.bucket, &options) {
		hidden := false
		if err == nil && !r.all {
			hidden, err = folder.IsFolderMark(ctx, c, entry, options.At)
		}
		var line string
		switch {
		case err != nil || hidden:
		case a.json:
			line, err = encodeJSON(entry, "")
			line, opening, closing = opening+line, ",\n  ", "\n]\n"
		default:
			line = entryLine(entry, r.long) + "\n"
		}
		if err == nil {
			_, err = io.WriteString(out, line)
		}
		if err != nil {
			return err
		}
	}
	if a.json {
		fmt.Fprint(out, closing)
	}
	return nil
}

func entryLine(entry client.Entry, long bool) string {
	const layout = "%10s  %-19s  %-16s  %s"
	name := displayName(entry.Name)
	switch {
	case entry.Deleted && !long:
		return name + "\t(deleted)"
	case !long:
		return name
	case entry.Deleted:
		return fmt.Sprintf(layout, "deleted", "", "", name)
	case entry.IsPrefix:
		return fmt.Sprintf(layout, "", "", "", name)
	}
	return fmt.Sprintf(layout, units.FormatSize(entry.Size), localTime(entry.Modified), entry.Revision, name)
}

func localTime(t time.Time) string { return t.Local().Format(time.DateTime) }
