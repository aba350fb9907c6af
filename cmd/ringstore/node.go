//go:build unix

package main

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/coreos/go-systemd/v22/daemon"
	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/internal/base/gctune"
	"github.com/ringstore/ringstore/node"
)

func nodeCommands(a *app) []*cobra.Command {
	return []*cobra.Command{swarmCommand(a), simulateCommand(a), initCommand(a), nodeCommand(a), startCommand(a), readyCommand(a), deviceCommand(a), storeCommand(a)}
}

// dirFlag adds --dir, without which the command does not run.
func dirFlag(command *cobra.Command, dir *string) {
	command.Flags().StringVar(dir, "dir", "", "the node's `FOLDER`")
	_ = command.MarkFlagDirname("dir") // fails only for a flag that is not there
	check(command, func([]string) error {
		if *dir == "" {
			return errors.New("--dir must name the node's folder")
		}
		return nil
	})
}

// withConfig gives a command --dir, and a RunE that gets that node's settings.
func withConfig(command *cobra.Command, run func(ctx context.Context, config node.Config) error) *cobra.Command {
	var dir string
	dirFlag(command, &dir)
	command.Args = arguments(0, 0)
	command.RunE = func(command *cobra.Command, _ []string) error {
		config, err := node.LoadConfig(dir)
		if err != nil {
			return err
		}
		gctune.Tune(command.Context(), config.MemoryLimit())
		return run(command.Context(), config)
	}
	return command
}

var shellSafe = regexp.MustCompile(`^[\w@%+=:,./-]+$`)

// shellWord is text as it must be typed, in a command that is shown to be copied.
func shellWord(text string) string {
	if shellSafe.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(escapeControls(text), "'", `'\''`) + "'"
}

func nodeCommand(a *app) *cobra.Command {
	var options node.StartOptions
	var token string
	command := &cobra.Command{
		Use:   "node --dir FOLDER",
		Short: "Run a node",
		Long: `Run the node that "ringstore init" has set up, until it is interrupted or leaves the
ring. It joins at its first start. On its HTTP port, /readyz is 200 once it is a
full member.`,
	}
	command.Flags().StringVar(&token, "join", "", "use this `TOKEN` in place of the one in node.yaml")
	command.Flags().BoolVar(&options.Degraded, "degraded", false, "give up, for good, one missing device of a mirrored pool")
	command.Flags().BoolVar(&options.TrustStore, "trust-store", false, "take a store that has gone back in time as it is, when every node was restored from a backup")
	return withConfig(command, func(ctx context.Context, config node.Config) error {
		if token != "" {
			config.Join = token
		}
		return a.runNode(ctx, config, &options)
	})
}

func (a *app) runNode(ctx context.Context, config node.Config, options *node.StartOptions) error {
	n, err := node.Start(ctx, config, options)
	var unclean error
	if err == nil {
		// A joiner serves long before it has its share, and systemd must not time that out.
		a.notify(daemon.SdNotifyReady)
		err = n.Wait(ctx)
		a.notify(daemon.SdNotifyStopping)
		unclean = n.Close()
	}
	switch {
	case errors.Is(err, node.ErrLeft):
		fmt.Fprintf(a.stdout, "This node has left the ring, and its data is with the others. Its folder %s can be deleted.\n", shellWord(config.Dir))
	case ctx.Err() == nil:
		return errors.Join(err, unclean)
	}
	return unclean
}
