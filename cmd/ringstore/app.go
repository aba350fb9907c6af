package main

import (
	"context"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/client"
)

// interruptGrace is how long an interrupted command may take to clean up. One that
// is stuck on a pipe would otherwise never end.
const interruptGrace = 3 * time.Second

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
		ctx := command.Context()
		c, err := a.open(ctx)
		if err != nil {
			return err
		}
		defer c.Close()
		return withGrace(ctx, func() error { return run(ctx, c, args) })
	}
}

// withGrace runs work, and after an interruption waits for it only briefly.
func withGrace(ctx context.Context, work func() error) error {
	ended := make(chan error, 1)
	go func() { ended <- work() }()
	select {
	case err := <-ended:
		return err
	case <-ctx.Done():
	}
	select {
	case err := <-ended:
		return err
	case <-time.After(interruptGrace):
		return ctx.Err()
	}
}
