package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/client"
)

func keyCommand(a *app) *cobra.Command {
	command := &cobra.Command{Use: "key", Short: "Create, list and revoke access keys, and set their rights"}
	command.AddCommand(keyCreateCommand(a), keyListCommand(a), keyAllowCommand(a), keyRemoveCommand(a))
	return command
}

func keyCreateCommand(a *app) *cobra.Command {
	var options client.KeyOptions
	var path string
	command := &cobra.Command{
		Use:               "create NAME",
		Short:             "Create an access key",
		Long:              "Create an access key, and print its secret, which is never shown again. The key\nhas no rights until \"ringstore key allow\" gives it some.",
		Args:              arguments(1, 1),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) error {
			if _, err := os.Lstat(path); path != "" && !errors.Is(err, fs.ErrNotExist) {
				return fmt.Errorf("cannot write a profile to %s: %w: choose another file", path, cmp.Or(errors.Unwrap(err), fs.ErrExist))
			}
			key, err := c.CreateKey(ctx, args[0], &options)
			if err != nil {
				return err
			}
			// The secret is printed first, so that it is not lost with the profile.
			err = a.report(key, func(w io.Writer) { fmt.Fprintf(w, "access key  %s\nsecret key  %s\n", key.AccessKey, key.SecretKey) })
			if path == "" {
				return err
			}
			profile := c.Profile()
			profile.AccessKey, profile.SecretKey = key.AccessKey, key.SecretKey
			return errors.Join(err, profile.Save(path))
		}),
	}
	flags := command.Flags()
	flags.BoolVar(&options.Admin, "admin", false, "let the key do everything")
	flags.BoolVar(&options.CreatesBuckets, "create-buckets", false, "let the key create buckets, in which it then has all rights")
	flags.StringVar(&path, "write-profile", "", "write a profile for the key to this new `FILE`")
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
	if key.Admin {
		return "everything"
	}
	var parts []string
	if key.CreatesBuckets {
		parts = append(parts, "creates buckets")
	}
	for _, bucket := range slices.Sorted(maps.Keys(key.Rights)) {
		parts = append(parts, bucket+": "+key.Rights[bucket].String())
	}
	return cmp.Or(strings.Join(parts, "; "), "none")
}

func keyAllowCommand(a *app) *cobra.Command {
	var rights client.Rights
	command := &cobra.Command{
		Use:   "allow KEY BUCKET RIGHTS",
		Short: "Set a key's rights in a bucket",
		Long: `Set the rights that KEY, a name or an access key, has in BUCKET. RIGHTS is read,
write, read,write, admin or none, and replaces what the key had. Admin adds to
reading and writing the right to change and delete the bucket, and to set rights in it.`,
		Args: arguments(3, 3),
		ValidArgsFunction: completeEach(a.completeKeys, a.completeBuckets,
			cobra.FixedCompletions([]string{"read", "write", "read,write", "admin", "none"}, cobra.ShellCompDirectiveNoFileComp)),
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
