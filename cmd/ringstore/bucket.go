package main

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/client"
)

func bucketCommand(a *app) *cobra.Command {
	command := &cobra.Command{Use: "bucket", Short: "Create, list, change and delete buckets"}
	command.AddCommand(bucketCreateCommand(a), bucketListCommand(a), bucketSetCommand(a), bucketPolicyCommand(a), bucketEmptyCommand(a), bucketRemoveCommand(a))
	return command
}

func bucketCreateCommand(a *app) *cobra.Command {
	var options client.ChangeOptions
	var policy client.Policy
	var feeds *feedFlags
	command := &cobra.Command{
		Use:               "create NAME",
		Short:             "Create a bucket",
		Long:              "Create a bucket. By default it keeps three clones, or one a node until the ring\nhas three, and no history.",
		Args:              arguments(1, 1),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) error {
			made, err := feeds.resolve(ctx, a, c, args[0], &options)
			if err != nil {
				return err
			}
			change, err := c.CreateBucket(ctx, args[0], policy, &options)
			if err != nil {
				return err
			}
			return a.reportPolicy(ctx, c, args[0], policy, change, options, made)
		}),
	}
	edits := policyFlags(command)
	settingsFlags(command, &options)
	feeds = newFeedFlags(command)
	command.Flags().BoolVar(&options.DryRun, "dry-run", false, "say what the bucket would survive, and change nothing")
	check(command, func([]string) error {
		edits.apply(&policy)
		return policy.Validate()
	})
	return command
}

func bucketSetCommand(a *app) *cobra.Command {
	var options client.ChangeOptions
	command := &cobra.Command{
		Use:   "set NAME",
		Short: "Change a bucket's policy or settings",
		Long: `Change the parts of a bucket's policy that the flags name. A limit of 0 is none, and
an empty list clears one. The data follows in the background, and
"ringstore status --wait" returns when it has.`,
		Args:              arguments(1, 1),
		ValidArgsFunction: completeEach(a.completeBuckets),
	}
	edits := policyFlags(command)
	changesPolicy := anyGiven(command)
	settingsFlags(command, &options)
	feeds := newFeedFlags(command)
	needChange(command)
	changeFlags(command, &options, "go ahead even if a node would be overfilled")
	command.RunE = a.withClient(func(ctx context.Context, c *client.Client, args []string) error {
		made, err := feeds.resolve(ctx, a, c, args[0], &options)
		if err != nil {
			return err
		}
		if !changesPolicy() && options.Settings != nil {
			return a.configure(ctx, c, args[0], options, made)
		}
		var policy client.Policy
		change, err := c.EditPolicy(ctx, args[0], func(present *client.Policy) error {
			edits.apply(present)
			policy = *present
			return policy.Validate()
		}, &options)
		if err != nil {
			return err
		}
		return a.reportPolicy(ctx, c, args[0], policy, change, options, made)
	})
	return command
}

func (a *app) configure(ctx context.Context, c *client.Client, name string, options client.ChangeOptions, made secretReport) error {
	if err := c.Configure(ctx, name, *options.Settings, &options); err != nil {
		return err
	}
	b, err := c.Bucket(ctx, name)
	if err != nil {
		return err
	}
	return a.report(struct {
		client.Bucket
		secretReport
	}{b, made}, func(w io.Writer) {
		fmt.Fprintf(w, "%s: %s\n", name, escapeControls(describeBucket(b)))
		made.print(w)
	})
}

// needChange insists on one of the flags that the command has so far.
func needChange(command *cobra.Command) {
	given := anyGiven(command)
	check(command, func([]string) error {
		if !given() {
			return errors.New("say with a flag what is to change")
		}
		return nil
	})
}

func (a *app) reportPolicy(ctx context.Context, c *client.Client, name string, policy client.Policy, change client.Change, options client.ChangeOptions, made secretReport) error {
	description, dryRun := describePolicy(policy), options.DryRun
	if options.Settings != nil && !dryRun {
		// The change is made, so a failure to show its settings is no error.
		if b, err := c.Bucket(ctx, name); err == nil {
			description = escapeControls(describeBucket(b))
		}
	}
	return a.report(struct {
		Name   string        `json:"name"`
		Policy client.Policy `json:"policy"`
		changeReport
		secretReport
	}{name, policy, changeReport{change, dryRun}, made}, func(w io.Writer) {
		fmt.Fprintf(w, "%s: %s\n", name, description)
		if change.Survives != nil {
			fmt.Fprintf(w, "It survives the failure of %s.\n", describeSurvival(*change.Survives))
		}
		printMoves(w, change, dryRun)
		made.print(w)
	})
}

func bucketListCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "ls",
		Short: "List the buckets, with their policies",
		Args:  arguments(0, 0),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, _ []string) error {
			buckets, err := c.Buckets(ctx)
			if err != nil {
				return err
			}
			return a.report(buckets, func(w io.Writer) {
				t := newTable(w, "BUCKET", "SURVIVES", "POLICY")
				for _, b := range buckets {
					t.row(b.Name, describeSurvival(b.Survives), describeBucket(b))
				}
				t.end()
			})
		}),
	}
}

// deletedReport is the JSON of a deleted bucket or key.
type deletedReport struct {
	Deleted string `json:"deleted"`
}

func bucketEmptyCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:               "empty NAME",
		Short:             "Have the nodes delete all of a bucket's objects",
		Long:              "Have the nodes delete all of a bucket's objects, and wait for that. They go on if\nthis command is interrupted. Blobs, tables and the history of objects stay.",
		Args:              arguments(1, 1),
		ValidArgsFunction: completeEach(a.completeBuckets),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) error {
			task, err := c.EmptyBucket(ctx, args[0])
			if err != nil {
				return err
			}
			if err := c.WaitTask(ctx, task); err != nil {
				return err
			}
			return a.report(emptiedReport{args[0]}, nil)
		}),
	}
}

type emptiedReport struct {
	Emptied string `json:"emptied"`
}

func bucketRemoveCommand(a *app) *cobra.Command {
	var options client.ChangeOptions
	command := &cobra.Command{
		Use:               "rm NAME",
		Short:             "Delete an empty bucket",
		Args:              arguments(1, 1),
		ValidArgsFunction: completeEach(a.completeBuckets),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) error {
			if err := c.DeleteBucket(ctx, args[0], &options); err != nil {
				return err
			}
			return a.report(deletedReport{args[0]}, nil)
		}),
	}
	command.Flags().BoolVar(&options.Force, "force", false, "delete its objects and their history with it, for good")
	return command
}
