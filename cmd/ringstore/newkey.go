package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/client"
)

// profileFlag adds --write-profile, whose file must not be there yet.
func profileFlag(command *cobra.Command, path *string) {
	command.Flags().StringVar(path, "write-profile", "", "write a profile for the key to this new `FILE`")
	run := command.RunE
	command.RunE = func(command *cobra.Command, args []string) error {
		if _, err := os.Lstat(*path); *path != "" && !errors.Is(err, fs.ErrNotExist) {
			return fmt.Errorf("cannot write a profile to %s: %w: choose another file", *path, cmp.Or(errors.Unwrap(err), fs.ErrExist))
		}
		return run(command, args)
	}
}

// reportKey prints the secret first, so that it is not lost with the profile.
func (a *app) reportKey(key client.Key, profile client.Profile, path string) error {
	err := a.report(key, func(w io.Writer) {
		if fmt.Fprintf(w, "access key  %s\n", key.AccessKey); key.SecretKey != "" {
			fmt.Fprintf(w, "secret key  %s\n", key.SecretKey)
		}
		if !key.Expires.IsZero() {
			fmt.Fprintf(w, "expires     %s\n", localTime(key.Expires))
		}
		if !key.OverlapEnds.IsZero() {
			fmt.Fprintf(w, "The former secret works until %s.\n", localTime(key.OverlapEnds))
		}
	})
	if path == "" {
		return err
	}
	profile.AccessKey, profile.SecretKey = key.AccessKey, cmp.Or(key.SecretKey, profile.SecretKey)
	return errors.Join(err, profile.Save(path))
}

func keyFlags(a *app, command *cobra.Command, options *client.KeyOptions) {
	flags := command.Flags()
	flags.BoolVar(&options.Admin, "admin", false, "let the key do everything")
	flags.BoolVar(&options.CreatesBuckets, "create-buckets", false, "let the key create buckets, in which it then has all rights")
	flags.Var(durationValue(&options.TTL), "ttl", "the key expires after this `TIME`")
	path := flags.String("policy", "", "give the key the access policy in this `FILE`")
	exclusive(command, "admin", "policy")
	check(command, func([]string) (err error) {
		if flags.Changed("ttl") && options.TTL == 0 {
			return errors.New("give --ttl a time above zero, or leave it out for a key that does not expire")
		}
		if flags.Changed("policy") {
			options.Policy, err = a.readPolicy(*path, "")
		}
		return err
	})
}

func keyCreateCommand(a *app) *cobra.Command {
	var options client.KeyOptions
	var path string
	command := &cobra.Command{
		Use:               "create NAME",
		Short:             "Create an access key",
		Long:              "Create an access key, and print its secret, which is never shown again. The key\nhas no rights until \"ringstore key allow\" or a policy gives it some.",
		Args:              arguments(1, 1),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) error {
			key, err := c.CreateKey(ctx, args[0], &options)
			if err != nil {
				return err
			}
			return a.reportKey(key, c.Profile(), path)
		}),
	}
	keyFlags(a, command, &options)
	profileFlag(command, &path)
	return command
}

func keyImportCommand(a *app) *cobra.Command {
	var options client.KeyOptions
	var path, accessKey, secretKey string
	command := &cobra.Command{
		Use:   "import NAME [ACCESS_KEY [SECRET]]",
		Short: "Bring an access key and its secret over from another store",
		Long: `Create a key that programs have already. Without ACCESS_KEY, it and its secret come
from AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY. Without SECRET, that is read
from standard input, which keeps it out of your shell's history.`,
		Args:              arguments(1, 3),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) error {
			key, err := c.ImportKey(ctx, args[0], accessKey, secretKey, &options)
			if err != nil {
				return err
			}
			profile := c.Profile()
			profile.SecretKey, key.SecretKey = key.SecretKey, ""
			return a.reportKey(key, profile, path)
		}),
	}
	keyFlags(a, command, &options)
	profileFlag(command, &path)
	check(command, func(args []string) (err error) {
		switch len(args) {
		case 1:
			accessKey, secretKey = os.Getenv("AWS_ACCESS_KEY_ID"), os.Getenv("AWS_SECRET_ACCESS_KEY")
		case 2:
			accessKey = args[1]
			secretKey, err = a.prompt("Secret key", true)
		default:
			accessKey, secretKey = args[1], args[2]
		}
		if err == nil && (accessKey == "" || secretKey == "") {
			return errors.New("give the access key and its secret, or set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
		}
		return err
	})
	return command
}

func keyRotateCommand(a *app) *cobra.Command {
	var path string
	overlap := 24 * time.Hour
	command := &cobra.Command{
		Use:               "rotate KEY",
		Short:             "Give a key a new secret",
		Long:              "Give a key a new secret, and print it. The present one goes on working for the\noverlap, so that programs can be changed one by one. Use --overlap 0 for a secret\nthat has leaked.",
		Args:              arguments(1, 1),
		ValidArgsFunction: completeEach(a.completeKeys),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) error {
			key, err := c.RotateKey(ctx, args[0], overlap)
			if err != nil {
				return err
			}
			if key.AccessKey == c.Profile().AccessKey && path == "" {
				a.warnf("this is your profile's own key: put the new secret into the profile before the overlap ends")
			}
			return a.reportKey(key, c.Profile(), path)
		}),
	}
	command.Flags().Var(durationValue(&overlap), "overlap", "the present secret works for this `TIME` (default 1d)")
	profileFlag(command, &path)
	return command
}
