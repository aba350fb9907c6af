package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/sdk/profile"
)

func inviteCommand(a *app) *cobra.Command {
	var options client.InviteOptions
	command := &cobra.Command{
		Use:   "invite",
		Short: "Print a token with which new nodes can join",
		Long:  "Print a token for \"ringstore init --join\", and nothing else. Whoever has it can\nadd a node, and so read the ring's data: pass it on as you would a password.",
		Args:  arguments(0, 0),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, _ []string) error {
			token, err := c.Invite(ctx, &options)
			if err != nil {
				return err
			}
			return a.report(struct {
				Token string `json:"token"`
			}{token}, func(w io.Writer) { fmt.Fprintln(w, token) })
		}),
	}
	command.Flags().Var(durationValue(&options.TTL), "ttl", "the token is good for this `TIME` (default 1h)")
	command.Flags().BoolVar(&options.Once, "once", false, "the token admits only one node")
	check(command, func([]string) error {
		if command.Flags().Changed("ttl") && options.TTL == 0 {
			return errors.New("every token expires: give --ttl a time above zero, of at most a year")
		}
		return nil
	})
	command.AddCommand(inviteListCommand(a), inviteRemoveCommand(a))
	return command
}

func inviteListCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use: "ls", Short: "List the invitations that have not expired", Args: arguments(0, 0),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, _ []string) error {
			invitations, err := c.Invitations(ctx)
			if err != nil {
				return err
			}
			return a.report(invitations, func(w io.Writer) {
				t := newTable(w, "ID", "EXPIRES", "ADMITS")
				for _, i := range invitations {
					admits := "any number of nodes"
					if i.UsedBy != "" {
						admits = "no more: used by " + i.UsedBy
					} else if i.Once {
						admits = "one node"
					}
					t.row(i.ID, localTime(i.Expires), admits)
				}
				t.end()
			})
		}),
	}
}

func inviteRemoveCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use: "rm ID", Short: "Withdraw an invitation, given by its ID or its token", Args: arguments(1, 1), ValidArgsFunction: cobra.NoFileCompletions,
		RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) error {
			if err := c.Withdraw(ctx, args[0]); err != nil {
				return err
			}
			token, _ := profile.ParseToken(args[0]) // a token has a secret, which is not to be shown
			return a.report(deletedReport{cmp.Or(token.ID, args[0])}, nil)
		}),
	}
}
