//go:build unix

package main

import (
	"cmp"
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/node"
)

func keyRecoverCommand(a *app) *cobra.Command {
	var path, name string
	command := withConfig(&cobra.Command{
		Use:   "recover --dir FOLDER --write-profile FILE",
		Short: "Make a new administrator's key, on a member's machine",
		Long:  "Make a new administrator's key without having one. This needs the right to read\nthe folder of a node that is running. The other keys stay as they are.",
	}, func(ctx context.Context, config node.Config) error {
		name = cmp.Or(name, "recovered-"+time.Now().UTC().Format("20060102-150405.000"))
		profile, err := node.RecoverKey(ctx, config, name)
		if err != nil {
			return err
		}
		return a.reportKey(client.Key{Name: name, AccessKey: profile.AccessKey, SecretKey: profile.SecretKey, KeyOptions: client.KeyOptions{Admin: true}}, profile, path)
	})
	command.Flags().StringVar(&name, "name", "", "the key's `NAME` (default recovered- and the time)")
	profileFlag(command, &path)
	return command
}
