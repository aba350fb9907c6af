package main

import (
	"cmp"
	"context"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/client"
)

func keyCommand(a *app) *cobra.Command {
	command := &cobra.Command{Use: "key", Short: "Create, list and revoke access keys, and set their rights"}
	command.AddCommand(keyCreateCommand(a), keyListCommand(a), keyAllowCommand(a), keyPolicyCommand(a), keyExplainCommand(a),
		keyRotateCommand(a), keyImportCommand(a), keyRecoverCommand(a), keyRemoveCommand(a))
	return command
}

func keyListCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "ls",
		Short: "List the access keys, with their rights",
		Args:  arguments(0, 0),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, _ []string) error {
			keys, err := c.Keys(ctx)
			if err != nil {
				return err
			}
			return a.report(keys, func(w io.Writer) {
				t := newTable(w, "NAME", "ACCESS KEY", "RIGHTS")
				for _, key := range keys {
					t.row(key.Name, key.AccessKey, describeRights(key))
				}
				t.end()
			})
		}),
	}
}

func describeRights(key client.Key) string {
	var parts []string
	if key.Admin {
		parts, key.Rights = []string{"everything"}, nil
	} else if key.CreatesBuckets {
		parts = append(parts, "creates buckets")
	}
	for _, bucket := range slices.Sorted(maps.Keys(key.Rights)) {
		parts = append(parts, bucket+": "+key.Rights[bucket].String())
	}
	if key.HasPolicy {
		parts = append(parts, "by its policy")
	}
	text := cmp.Or(strings.Join(parts, "; "), "none")
	if !key.Expires.IsZero() {
		text += ", until " + localTime(key.Expires)
	}
	return text
}

func keyAllowCommand(a *app) *cobra.Command {
	var rights client.Rights
	command := &cobra.Command{
		Use:   "allow KEY BUCKET[/PREFIX] RIGHTS",
		Short: "Set a key's rights in a bucket, or under a prefix",
		Long: `Set the rights that KEY, a name or an access key, has in BUCKET, or for the names in it
that begin with PREFIX. RIGHTS replaces what the key had there. It is none, admin, or
some of the others with commas between.

  read    get, list and watch
  write   put, change and delete
  put     create objects; overwrite only where the old revision is kept for good
  list    list names
  delete  delete objects and their revisions
  admin   all of these, change and delete the bucket, and set rights in it`,
		Args: arguments(3, 3),
		ValidArgsFunction: completeEach(a.completeKeys, a.completeBuckets,
			cobra.FixedCompletions([]string{"read", "write", "read,write", "put", "read,put", "list", "delete", "admin", "none"}, cobra.ShellCompDirectiveNoFileComp)),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) error {
			if err := c.Allow(ctx, args[0], args[1], rights); err != nil {
				return err
			}
			return a.report(struct {
				Key    string        `json:"key"`
				Bucket string        `json:"bucket"`
				Rights client.Rights `json:"rights"`
			}{args[0], args[1], rights}, nil)
		}),
	}
	check(command, func(args []string) error { return rights.UnmarshalText([]byte(args[2])) })
	return command
}

func keyRemoveCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:               "rm KEY",
		Short:             "Revoke an access key",
		Args:              arguments(1, 1),
		ValidArgsFunction: completeEach(a.completeKeys),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) error {
			if err := c.DeleteKey(ctx, args[0]); err != nil {
				return err
			}
			return a.report(deletedReport{args[0]}, nil)
		}),
	}
}
