package main

import (
	"context"
	"io"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/client"
)

// app is one run of the program: its streams and its global flags.
type app struct {
	stdin          io.Reader
	stdout, stderr io.Writer

	profile string
	json    bool
	// via is the node that --node names.
	via string
}

// open connects to the ring that the profile names.
func (a *app) open(ctx context.Context) (*client.Client, error) {
	return client.Open(ctx, a.profile, &client.Options{Via: a.via})
}

// withClient makes a RunE of a function that needs the ring. Whatever can be
// checked without the ring belongs in Args or PreRunE, whose errors are wrong usage.
func (a *app) withClient(run func(ctx context.Context, c *client.Client, args []string) error) func(*cobra.Command, []string) error {
	return func(command *cobra.Command, args []string) error {
		c, err := a.open(command.Context())
		if err != nil {
			return err
		}
		defer c.Close()
		return run(command.Context(), c, args)
	}
}
