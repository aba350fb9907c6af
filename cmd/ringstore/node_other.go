//go:build !unix

package main

import (
	"fmt"

	"github.com/spf13/cobra"
)

func nodeCommands(*app) (commands []*cobra.Command) {
	for _, name := range []string{"swarm", "simulate", "init", "node", "start", "ready", "device", "store"} {
		commands = append(commands, needsLinux(name))
	}
	return commands
}

func keyRecoverCommand(*app) *cobra.Command { return needsLinux("recover") }

// needsLinux stands for a command that runs a node, or works on a node's files.
func needsLinux(name string) *cobra.Command {
	return &cobra.Command{
		Use: name, Short: "Needs Linux", DisableFlagParsing: true,
		RunE: func(command *cobra.Command, _ []string) error {
			return fmt.Errorf("`%s` needs Linux: on this system, ringstore is only the client of a ring", command.CommandPath())
		},
	}
}
