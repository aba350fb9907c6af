// Command ringstore runs a node of a ring, and is the client of one.
//
// It parses flags, prints results and chooses exit codes. The work is done by
// the packages node and client. Results go to standard output, and all else to
// standard error.
package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/internal/sdk/doctor"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// The first signal asks for a clean end, and a second one ends the process.
	context.AfterFunc(ctx, stop)
	a := &app{stdin: os.Stdin, stdout: os.Stdout, stderr: os.Stderr}
	os.Exit(a.run(ctx, commandLine(os.Args)))
}

// Help lists commands in the order in which a user needs them.
func init() { cobra.EnableCommandSorting = false }

// run runs one command line, and returns its exit code.
func (a *app) run(ctx context.Context, args []string) int {
	root := a.rootCommand()
	root.SetArgs(args)
	began := false
	noteBeginning(root, &began)
	command, err := root.ExecuteContextC(ctx)
	if err != nil && !began {
		err = &usageError{err}
	}
	return a.finish(ctx, command, err)
}

func (a *app) rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "ringstore",
		Short: "A peer-to-peer object store for the machines that you have",
		Long: `Ringstore turns any set of machines and disks into one object store.
"ringstore swarm" starts a ring on this machine to try it on.

Exit codes: 0 done, 1 failed, 2 wrong usage, 3 not found, 4 condition not met,
5 unavailable, 6 denied.`,
		Version:       doctor.Release(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetIn(a.stdin)
	root.SetOut(a.stdout)
	root.SetErr(a.stderr)
	flags := root.PersistentFlags()
	flags.StringVar(&a.profile, "profile", "", "the profile `FILE` (default $RINGSTORE_PROFILE, or else the one in your configuration folder)")
	flags.BoolVar(&a.json, "json", false, "report in JSON")
	flags.StringVar(&a.via, "node", "", "send commands through the `NODE` with this name, peer ID or address")
	_ = root.RegisterFlagCompletionFunc("node", a.completeNodes) // fails only for a flag that is not there

	addGroup(root, "Running nodes:", nodeCommands(a))
	addGroup(root, "Objects:", objectCommands(a))
	addGroup(root, "File systems:", []*cobra.Command{mountCommand(a), mountsCommand(a), trashCommand(a), fsckCommand(a)})
	addGroup(root, "The ring:", ringCommands(a))
	root.AddCommand(versionCommand(a))
	root.InitDefaultCompletionCmd()
	return root
}

func addGroup(root *cobra.Command, title string, commands []*cobra.Command) {
	root.AddGroup(&cobra.Group{ID: title, Title: title})
	for _, command := range commands {
		command.GroupID = title
		root.AddCommand(command)
	}
}

// noteBeginning tells the failures of a command's work from those of its
// parsing. It also makes a missing or unknown subcommand a wrong usage, which
// Cobra would answer with help and success.
func noteBeginning(command *cobra.Command, began *bool) {
	for _, child := range command.Commands() {
		noteBeginning(child, began)
	}
	if run := command.RunE; run != nil {
		command.RunE = func(command *cobra.Command, args []string) error {
			*began = true
			return run(command, args)
		}
	} else if command.HasParent() && !command.Runnable() {
		command.Args, command.RunE = cobra.ArbitraryArgs, needSubcommand
	}
}
