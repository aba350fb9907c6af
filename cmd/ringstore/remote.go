package main

import (
	"cmp"
	"errors"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/internal/sdk/remote"
)

func remoteCommand(a *app) *cobra.Command {
	command := &cobra.Command{Use: "remote", Short: "Name other S3 stores, to copy from and to"}
	command.AddCommand(remoteAddCommand(a), remoteListCommand(a), remoteRemoveCommand(a))
	return command
}

func remoteAddCommand(a *app) *cobra.Command {
	var r remote.Remote
	var replace bool
	command := &cobra.Command{
		Use:   "add NAME --endpoint URL",
		Short: "Name another S3 store",
		Long: `Name another S3 store, so that NAME:BUCKET stands for a bucket there. Its key comes from
AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or else from standard input, a line for each.
It is kept in ringstore/remotes.yaml in your configuration folder, or in $RINGSTORE_REMOTES.`,
		Args:              arguments(1, 1),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(_ *cobra.Command, args []string) error {
			r.Name = args[0]
			r.Region = cmp.Or(r.Region, os.Getenv("AWS_REGION"), os.Getenv("AWS_DEFAULT_REGION"), remote.DefaultRegion)
			if err := a.askRemoteKey(&r); err != nil {
				return err
			}
			if err := remote.Add(r, replace); err != nil {
				return err
			}
			return a.report(r, nil)
		},
	}
	flags := command.Flags()
	flags.StringVar(&r.Endpoint, "endpoint", "", "the store's `URL`, such as https://s3.example.org:9000")
	flags.StringVar(&r.Region, "region", "", "the store's `REGION` (default $AWS_REGION, or else us-east-1)")
	flags.BoolVar(&replace, "replace", false, "change the remote if it exists")
	check(command, func(args []string) error {
		if r.Endpoint == "" {
			return errors.New("--endpoint must give the store's URL")
		}
		return cmp.Or(remote.CheckName(args[0]), remote.CheckEndpoint(r.Endpoint))
	})
	return command
}

func (a *app) askRemoteKey(r *remote.Remote) (err error) {
	r.AccessKey, r.SecretKey, r.SessionToken = os.Getenv("AWS_ACCESS_KEY_ID"), os.Getenv("AWS_SECRET_ACCESS_KEY"), os.Getenv("AWS_SESSION_TOKEN")
	if r.AccessKey == "" {
		r.SecretKey, r.SessionToken = "", "" // They belong to some other key.
		r.AccessKey, err = a.prompt("Access key", false)
	}
	if err == nil && r.SecretKey == "" {
		r.SecretKey, err = a.prompt("Secret key", true)
	}
	if err == nil && (r.AccessKey == "" || r.SecretKey == "") {
		return usagef("give the access key and its secret, or set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
	}
	return err
}

func remoteListCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use: "ls", Short: "List the remotes, without their secrets", Args: arguments(0, 0),
		RunE: func(*cobra.Command, []string) error {
			remotes, err := remote.All()
			if err != nil {
				return err
			}
			return a.report(append([]remote.Remote{}, remotes...), func(w io.Writer) {
				t := newTable(w, "NAME", "ENDPOINT", "REGION", "ACCESS KEY")
				for _, r := range remotes {
					t.row(r.Name, r.Endpoint, r.Region, r.AccessKey)
				}
				t.end()
			})
		},
	}
}

func remoteRemoveCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use: "rm NAME", Short: "Forget a remote and its key", Args: arguments(1, 1), ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(_ *cobra.Command, args []string) error {
			if err := remote.Remove(args[0]); err != nil {
				return err
			}
			return a.report(deletedReport{args[0]}, nil)
		},
	}
}
