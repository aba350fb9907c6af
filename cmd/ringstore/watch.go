package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/client"
)

func watchCommand(a *app) *cobra.Command {
	var at address
	var exact bool
	command := &cobra.Command{
		Use:   "watch BUCKET[/PREFIX]",
		Short: "Print changes to objects as they happen",
		Long: `Print a line for each change to a name that begins with PREFIX, until interrupted.
"ready" comes once the watch has begun. "missed" means that changes may have gone
unreported, to the name that follows or else to any. With --json each line is an
object.`,
		Args:              arguments(1, 1),
		ValidArgsFunction: completeEach(a.completeObjects),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, _ []string) error {
			for event, err := range c.Watch(ctx, at.bucket, at.name) {
				if err == nil && (!exact || event.Name == "" || event.Name == at.name) {
					err = a.printEvent(event)
				}
				if err != nil && ctx.Err() == nil {
					return err
				}
			}
			return nil
		}),
	}
	command.Flags().BoolVar(&exact, "exact", false, "watch only the object with this very name")
	check(command, func(args []string) error { return at.parse(args[0], !exact) })
	return command
}

func (a *app) printEvent(event client.Event) (err error) {
	line := string(event.Kind)
	if event.Revision != 0 {
		line += " " + event.Revision.String()
	}
	if event.Name != "" {
		line += " " + displayName(event.Name)
	}
	if a.json {
		line, err = encodeJSON(event, "")
	}
	if err == nil {
		_, err = fmt.Fprintln(a.stdout, line)
	}
	return err
}
