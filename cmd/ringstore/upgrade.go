package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/client"
)

func upgradeCommand(a *app) *cobra.Command {
	var yes bool
	command := &cobra.Command{
		Use:   "upgrade",
		Short: "Raise the ring's level, once every node runs a newer program",
		Long: `The ring's level says which formats it stores and sends. Replace the program on
every node first. Until the level is raised you can go back to the older program,
and afterwards you cannot. Older clients keep working.

Without --yes it says what the next level brings and who is not ready, changes
nothing, and exits with 1. It exits with 0 if the ring is at the highest level.`,
		Args: arguments(0, 0),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, _ []string) error {
			upgrade, err := c.Upgrade(ctx, &client.UpgradeOptions{DryRun: !yes})
			if upgrade.Level == 0 {
				return err
			}
			err = errors.Join(err, a.report(upgrade, func(w io.Writer) { printUpgrade(w, upgrade) }))
			switch {
			case err != nil || yes || upgrade.Level == upgrade.Highest:
				return err
			case len(upgrade.NotReady) > 0:
				return errors.New("nothing was changed: once every member is ready, run it again with --yes")
			}
			return errors.New("nothing was changed: if you will not go back to the older program, run it again with --yes")
		}),
	}
	command.Flags().BoolVar(&yes, "yes", false, "raise the level, for good")
	return command
}

func printUpgrade(w io.Writer, u client.Upgrade) {
	switch {
	case u.Raised:
		fmt.Fprintf(w, "The ring is now at level %d.\n", u.Level)
	case u.Level == u.Highest:
		fmt.Fprintf(w, "The ring is at level %d, which is the highest.\n", u.Level)
	default:
		fmt.Fprintf(w, "The ring is at level %d. The next is level %d.\n", u.Level, u.Level+1)
	}
	for _, gain := range u.Brings {
		fmt.Fprintf(w, "  %s\n", gain)
	}
	if len(u.NotReady) > 0 {
		fmt.Fprintln(w, "Not ready:")
	} else if u.Level < u.Highest && !u.Raised {
		fmt.Fprintln(w, "Every member is ready.")
	}
	for _, name := range u.NotReady {
		if slices.Contains(u.Down, name) {
			fmt.Fprintf(w, "  %s is down: start it, or remove it.\n", name)
		} else {
			fmt.Fprintf(w, "  %s runs an older program: replace that, and restart the node.\n", name)
		}
	}
}
