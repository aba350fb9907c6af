package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/units"
	"github.com/ringstore/ringstore/ring"
)

func memberCommand(a *app) *cobra.Command {
	command := &cobra.Command{Use: "member", Short: "List and change the members' names, weights, zones and labels"}
	command.AddCommand(memberListCommand(a), memberSetCommand(a), autoRemoveCommand(a))
	return command
}

func memberListCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "ls",
		Short: "List the members, with their traits",
		Args:  arguments(0, 0),
		RunE: a.withClient(func(_ context.Context, c *client.Client, _ []string) error {
			members := c.Members()
			return a.report(members, func(w io.Writer) {
				list := func(words []string) string { return cmp.Or(strings.Join(words, ","), "-") }
				t := newTable(w, "NODE", "WEIGHT", "ZONE", "LABELS", "CLEARANCE", "IDS", "PEER ID")
				for _, m := range members {
					ids := "by weight"
					if len(m.IDs) > 0 {
						ids = fmt.Sprintf("%d fixed", len(m.IDs))
					}
					t.row(m.Name, units.FormatWeight(m.Weight), cmp.Or(m.Zone, "-"), list(m.Labels), list(m.Clearance), ids, m.PeerID)
				}
				t.end()
			})
		}),
	}
}

func memberSetCommand(a *app) *cobra.Command {
	type traits = client.Traits
	command := &cobra.Command{
		Use:   "set NODE",
		Short: "Change a live node's traits",
		Long:  "Change the traits of NODE that the flags name, and wait for the data to follow.\nA list replaces the one before it, and \"\" clears it.",
	}
	e := &edits[traits]{}
	editFlag(command, e, "name", "the node's `NAME`", asText, func(t *traits, v string) { t.Name = v })
	editFlag(command, e, "weight", "the `WEIGHT` that sets its share, such as 2TB", units.ParseWeight, func(t *traits, v uint64) { t.Weight = v })
	editFlag(command, e, "zone", "the `ZONE` of the nodes that it may fail together with", asText, func(t *traits, v string) { t.Zone = v })
	listFlag(command, e, "label", "its `KEY=VALUE` labels", asText, func(t *traits, v []string) { t.Labels = v })
	listFlag(command, e, "clearance", "the `CLASSES` of data that it may hold", asText, func(t *traits, v []string) { t.Clearance = v })
	listFlag(command, e, "id", "its places on the ring: each an `ID`, or any other text to hash", placeOnRing, func(t *traits, v []ring.ID) { t.IDs = v })
	needChange(command)
	return a.handOver(command, func(c *client.Client, ctx context.Context, node string, options *client.ChangeOptions) (client.Change, error) {
		member, err := c.Member(ctx, node)
		if err != nil {
			return client.Change{}, err
		}
		e.apply(&member.Traits)
		return c.SetTraits(ctx, member.PeerID, member.Traits, options)
	}, "accept less redundancy or room than the buckets need", "%s has its new traits.")
}

func placeOnRing(text string) (ring.ID, error) { return ring.ParseOrHashID(text), nil }

func autoRemoveCommand(a *app) *cobra.Command {
	var after time.Duration
	command := &cobra.Command{
		Use:               "auto-remove [TIME|off]",
		Short:             "Show or set how long a node may be dead before the ring removes it",
		Args:              arguments(0, 1),
		ValidArgsFunction: completeEach(cobra.FixedCompletions([]string{"off"}, cobra.ShellCompDirectiveNoFileComp)),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) (err error) {
			if len(args) == 1 {
				err = c.SetAutoRemove(ctx, after)
			} else {
				var status client.Status
				status, err = c.Status(ctx)
				after = status.AutoRemove
			}
			if err != nil {
				return err
			}
			return a.report(struct {
				After time.Duration `json:"auto_remove_ns"`
			}{after}, func(w io.Writer) {
				if after == 0 {
					fmt.Fprintln(w, "A dead node stays a member until `ringstore remove`.")
				} else {
					fmt.Fprintf(w, "A node that is dead for %s is removed.\n", units.FormatDuration(after))
				}
			})
		}),
	}
	check(command, func(args []string) error {
		if len(args) == 0 || args[0] == "off" {
			return nil
		}
		return durationValue(&after).Set(args[0])
	})
	return command
}
