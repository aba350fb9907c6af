//go:build unix

package main

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/internal/base/gctune"
	"github.com/ringstore/ringstore/internal/tools/drill"
	"github.com/ringstore/ringstore/internal/tools/sim"
	"github.com/ringstore/ringstore/internal/tools/swarm"
)

func simulateCommand(a *app) *cobra.Command {
	options := drill.Options{Nodes: drill.DefaultNodes}
	var replay sim.Options
	command := &cobra.Command{
		Use:   "simulate [PATH]",
		Short: "Put a folder through failures, joins and leaves on a throwaway ring",
		Long: `Store the files of PATH, or generated ones, in a throwaway swarm of real nodes. Make
nodes fail, return, join, leave and die. Then read everything back, and report shares,
hops, bytes moved and files verified. PATH is only read. The exit code is 1 if
anything differs.

With --seed, run the deterministic simulation instead: the same protocols on a
simulated clock, network and disk, where a seed replays a run exactly.`,
		Args: arguments(0, 1),
	}
	flags := command.Flags()
	flags.Var(parsed(&options.Nodes, parseSwarmSize), "nodes", fmt.Sprintf("the `NUMBER` of nodes to begin with (default %d)", drill.DefaultNodes))
	flags.Uint64Var(&replay.Seed, "seed", 0, "run the deterministic simulation with this `SEED`")
	trace := flags.Bool("trace", false, "with --seed, log each fault, ring version and call")
	exclusive(command, "seed", "nodes")
	check(command, func(args []string) error {
		switch {
		case flags.Changed("seed") && len(args) > 0:
			return errors.New("--seed takes no PATH: the seed chooses the data, the nodes and the faults")
		case *trace && !flags.Changed("seed"):
			return errors.New("--trace goes with --seed")
		}
		return nil
	})
	command.RunE = func(command *cobra.Command, args []string) error {
		if *trace {
			replay.Log = a.stderr
		}
		if flags.Changed("seed") {
			report, err := sim.Run(replay)
			return a.reportOutcome(report, err)
		}
		if len(args) > 0 {
			options.Source = args[0]
		}
		return a.runTrial(command.Context(), options)
	}
	return command
}

func (a *app) runTrial(ctx context.Context, options drill.Options) error {
	gctune.Tune(ctx, swarm.MemoryLimit(options.Nodes))
	p := a.startProgress("listing the files", false)
	options.Logger, options.Progress = a.warningLogger(), func(step string) { p.show(step, 0, 0) }
	report, err := drill.Run(ctx, options)
	if p.end(); report == nil || ctx.Err() != nil {
		return err
	}
	return a.reportOutcome(report, err)
}

// reportOutcome gives every failure the exit code 1: what a throwaway ring did not
// find or allow says nothing about the command line.
func (a *app) reportOutcome(report fmt.Stringer, failure error) error {
	err := a.report(report, func(w io.Writer) { fmt.Fprintln(w, report) })
	if failure != nil {
		return errors.New(failure.Error())
	}
	return err
}
