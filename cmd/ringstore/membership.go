package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/units"
)

func ringCommands(a *app) []*cobra.Command {
	return []*cobra.Command{
		statusCommand(a), doctorCommand(a), dashboardCommand(a), lookupCommand(a), bucketCommand(a), keyCommand(a),
		targetCommand(a), kmsCommand(a), securityCommand(a), auditCommand(a),
		inviteCommand(a), leaveCommand(a), removeCommand(a), memberCommand(a), recoverCommand(a), gcCommand(a), scrubCommand(a),
		upgradeCommand(a),
	}
}

// changeReport is the JSON of a change to the ring.
type changeReport struct {
	client.Change
	DryRun bool `json:"dry_run"`
}

func changeFlags(command *cobra.Command, options *client.ChangeOptions, force string) {
	command.Flags().BoolVar(&options.DryRun, "dry-run", false, "show what would move, and change nothing")
	command.Flags().BoolVar(&options.Force, "force", false, force)
}

func printMoves(w io.Writer, change client.Change, dryRun bool) {
	moves := slices.DeleteFunc(slices.Clone(change.Moves), func(m client.Move) bool { return m.Gains == 0 && m.Loses == 0 && m.Share == m.NextShare })
	if len(moves) > 0 {
		t := newTable(w, "NODE", "SHARE", "THEN", "GAINS", "LOSES")
		for _, m := range moves {
			t.row(m.Node, percent(m.Share), percent(m.NextShare), units.FormatSize(m.Gains), units.FormatSize(m.Loses))
		}
		t.end()
	}
	if dryRun && len(moves) == 0 {
		fmt.Fprintln(w, "No ranges would move.")
	}
	if dryRun {
		fmt.Fprintln(w, "Nothing was changed.")
	}
}

// memberChange changes one node's place in the ring.
type memberChange func(c *client.Client, ctx context.Context, node string, options *client.ChangeOptions) (client.Change, error)

// handOver completes a command that changes a node and waits for the handover.
// The text done is a format for the node.
func (a *app) handOver(command *cobra.Command, change memberChange, force, done string) *cobra.Command {
	var options client.ChangeOptions
	var noWait bool
	var timeout time.Duration
	changeFlags(command, &options, force)
	command.Flags().BoolVar(&noWait, "no-wait", false, "return once the handover has begun")
	timeoutFlag(command, &timeout)
	command.Args, command.ValidArgsFunction = arguments(1, 1), completeEach(a.completeNodes)
	command.RunE = a.withClient(func(ctx context.Context, c *client.Client, args []string) error {
		changed, err := change(c, ctx, args[0], &options)
		if err != nil {
			return err
		}
		if !a.json {
			printMoves(a.stdout, changed, options.DryRun)
		}
		if !options.DryRun && !noWait {
			if _, err := a.waitFor(ctx, timeout, c.WaitHandover); err != nil {
				a.warnf("the change is made, and its handover goes on: `ringstore status` shows how far it is")
				return err
			}
		}
		return a.report(changeReport{changed, options.DryRun}, func(w io.Writer) {
			switch {
			case options.DryRun:
			case noWait:
				fmt.Fprintln(w, "The handover has begun, and `ringstore status` shows how far it is.")
			default:
				fmt.Fprintf(w, done+"\n", args[0])
			}
		})
	})
	return command
}

func leaveCommand(a *app) *cobra.Command {
	return a.handOver(&cobra.Command{
		Use:   "leave NODE",
		Short: "Hand a live node's ranges over, and take it out of the ring",
		Long:  "Hand NODE's ranges to the other nodes, with no loss of redundancy, and wait until\nthat is done. NODE is a name, a peer ID or an address. Keep it running meanwhile.",
	}, (*client.Client).Leave, "accept less redundancy or room than the buckets need", "%s has left the ring.")
}

func removeCommand(a *app) *cobra.Command {
	return a.handOver(&cobra.Command{
		Use:   "remove NODE",
		Short: "Give a dead node up, and refill its ranges from the other clones",
		Long:  "Take NODE out of the ring for good, and wait until the others have made up for it.\nNODE is a name, a peer ID or an address. Its key is refused from then on.",
	}, (*client.Client).Remove, "remove a node that still answers, and accept less redundancy or room than the buckets need", "%s has been removed.")
}

func recoverCommand(a *app) *cobra.Command {
	var yes bool
	command := &cobra.Command{
		Use:   "recover [NODE...]",
		Short: "Carry on after a quorum is lost for good",
		Long: `Carry on without the named nodes, when too few are left for "ringstore remove".
Nodes that are up with an empty store need not be named. Every other member must
be up, and the lost ones must never run again.

This can lose acknowledged writes, and bring deleted objects back. Without --yes
it says how much is at stake, changes nothing, and exits with 1.`,
		ValidArgsFunction: a.completeNodes,
		RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) error {
			change, err := c.Recover(ctx, args, &client.ChangeOptions{DryRun: !yes})
			if err != nil {
				return err
			}
			err = a.report(changeReport{change, !yes}, func(w io.Writer) {
				printLosses(w, change.Losses)
				if yes {
					fmt.Fprintln(w, "The ring carries on. `ringstore status --wait` returns when what is left has its redundancy.")
				}
			})
			if err == nil && !yes {
				err = errors.New("nothing was changed: if the nodes are gone for good and you accept this, run it again with --yes")
			}
			return err
		}),
	}
	command.Flags().BoolVar(&yes, "yes", false, "accept the losses, and recover")
	return command
}

func printLosses(w io.Writer, losses []client.Loss) {
	if len(losses) > 0 {
		t := newTable(w, "BUCKET", "MAY LACK RECENT WRITES AND DELETES", "LOST")
		for _, loss := range losses {
			t.row(loss.Bucket, percent(loss.Outdated), percent(loss.Gone))
		}
		t.end()
	}
	fmt.Fprintln(w, "Recent changes to buckets, keys and members may be lost too: check them afterwards.")
}
