//go:build unix

package main

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/internal/base/units"
	"github.com/ringstore/ringstore/node"
)

func storeCommand(a *app) *cobra.Command {
	command := &cobra.Command{Use: "store", Short: "Check, migrate or reset the store of a stopped node"}
	command.AddCommand(storeCheckCommand(a), storeMigrateCommand(a), emptyStore(a, &cobra.Command{
		Use:   "reset --dir FOLDER --yes",
		Short: "Start over with an empty store, after damage or the loss of a device",
		Long: `Replace a stopped node's store by an empty one, on the devices that node.yaml lists
now. At its next start the node rebuilds from the others, and has no vote until then.
Reset one node at a time, and only while the others are sound.`,
	}), emptyStore(a, &cobra.Command{
		Use:   "restored --dir FOLDER --yes",
		Short: "Make a node safe to start after it was restored from a backup",
		Long: `Run this before starting a node whose store was restored from a backup or a snapshot.
Such a store has forgotten later writes and promises: its vote could undo a write, or
bring back what was deleted. The other members notice that in most cases, but not in
all. So it is emptied, and the node, which keeps its identity and its place, rebuilds
from the others.

Do not run it if you are restoring every node of the ring: see docs/operations.md.`,
	}))
	return command
}

func storeCheckCommand(a *app) *cobra.Command {
	return withConfig(&cobra.Command{
		Use:   "check --dir FOLDER",
		Short: "Audit the store",
		Long:  "Verify every checksum in a stopped node's store, and in a pool that every block is\neither free or used once. A mirrored pool is repaired. The exit code is 1 if damage is left.",
	}, func(ctx context.Context, config node.Config) error {
		p := a.startProgress("checking", false)
		report, err := node.CheckStore(ctx, config)
		if p.end(); err != nil {
			return err
		}
		err = a.report(report, func(w io.Writer) {
			for _, problem := range report.Problems {
				fmt.Fprintln(w, escapeControls(problem))
			}
			fmt.Fprintf(w, "Checked %s (%s): %d repaired, %d damaged.\n", counted(report.Keys, "key"), units.FormatSize(report.Bytes), report.Repaired, report.Damaged)
		})
		if report.Damaged > 0 {
			return errors.New("the store is damaged: start the node and run \"ringstore scrub\", which replaces data from the other nodes; for what that leaves, \"ringstore store reset\"")
		}
		return err
	})
}

type storeReport struct {
	Dir    string      `json:"dir"`
	Engine node.Engine `json:"engine"`
}

func storeMigrateCommand(a *app) *cobra.Command {
	var to node.Store
	var options node.MigrateOptions
	command := &cobra.Command{
		Use:   "migrate --dir FOLDER [--engine pool|badger]",
		Short: "Move the store to the other engine, or to other devices",
		Long: `Copy a stopped node's store into a new one, compare the two, rewrite node.yaml and
delete the old store. That needs room for both. After a crash the node has one of
them, whole. The new store is in FOLDER unless --device is given, and on the other
engine unless --engine is.`,
	}
	storeFlags(command, &to, &options.Format)
	command.Flags().BoolVar(&options.Decrypt, "decrypt", false, "accept that an encrypted store becomes a plain one")
	return withConfig(command, func(ctx context.Context, config node.Config) error {
		if to.Engine == "" {
			to.Engine = map[node.Engine]node.Engine{node.Pool: node.Badger, node.Badger: node.Pool}[config.Store.Engine]
		}
		p := a.startProgress("copying and comparing", false)
		err := node.MigrateStore(ctx, config, to, &options)
		if p.end(); err != nil {
			return err
		}
		return a.report(storeReport{config.Dir, to.Engine}, func(w io.Writer) {
			fmt.Fprintf(w, "The node has its new store, on the %s engine, and the old one is deleted.\n", to.Engine)
		})
	})
}

// emptyStore makes a command reset the store.
func emptyStore(a *app, command *cobra.Command) *cobra.Command {
	var options node.ResetOptions
	yes := command.Flags().Bool("yes", false, "go ahead, and destroy this node's copy of the data")
	command.Flags().BoolVar(&options.Format, "format", false, "also destroy data on the devices that is not this node's")
	return withConfig(command, func(_ context.Context, config node.Config) error {
		options.DryRun = !*yes
		if err := node.ResetStore(config, &options); err != nil {
			return err
		}
		if !*yes {
			return usagef("this destroys the node's copy of the data, which it then fetches from the others: make sure that they are sound, and add --yes")
		}
		return a.report(storeReport{config.Dir, config.Store.Engine}, func(w io.Writer) {
			fmt.Fprintf(w, "The store is empty. The node rebuilds it when you start it:\n  ringstore node --dir %s\n", shellWord(config.Dir))
		})
	})
}
