//go:build unix

package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/durable"
	"github.com/ringstore/ringstore/internal/base/gctune"
	"github.com/ringstore/ringstore/node"
)

// tokenPoll is the pause between tries to write or to read a file with a token.
const tokenPoll = 500 * time.Millisecond

// startCommand is init and node in one, for a container, which has one command and no shell.
func startCommand(a *app) *cobra.Command {
	var inviteFile, joinFile string
	command := initCommand(a)
	command.Use, command.Short = "start --dir FOLDER", "Set up a node unless that is done, and run it"
	command.Long = `Do what "ringstore init" does if FOLDER has no node.yaml, and then run the node. At
later starts node.yaml counts, and the flags of init do not. Nodes that share a
file form a ring by themselves.`
	command.Example = `  ringstore start --dir a --listen 192.168.1.10:7400 --invite-file shared/token
  ringstore start --dir b --listen 192.168.1.11:7400 --join-file shared/token`
	flags := command.Flags()
	flags.StringVar(&inviteFile, "invite-file", "", "found a ring, and at each start write a token that is good for an hour to this `FILE`")
	flags.StringVar(&joinFile, "join-file", "", "join with the token in this `FILE`, and wait for that if it is not there")
	exclusive(command, "invite-file", "join-file", "join")
	setUp := command.RunE
	command.RunE = func(command *cobra.Command, args []string) error {
		ctx, dir := command.Context(), flags.Lookup("dir").Value.String()
		_, err := os.Stat(filepath.Join(dir, "node.yaml"))
		if errors.Is(err, fs.ErrNotExist) {
			if err = a.awaitToken(command, joinFile); err == nil {
				err = setUp(command, args)
			}
		}
		if err != nil {
			return err
		}
		config, err := node.LoadConfig(dir)
		if err != nil {
			return err
		}
		// The token in node.yaml may have expired before the node has joined.
		if token, err := os.ReadFile(joinFile); err == nil {
			config.Join = strings.TrimSpace(string(token))
		}
		if inviteFile != "" {
			if err := os.Remove(inviteFile); err != nil && !errors.Is(err, fs.ErrNotExist) {
				return err
			}
			go a.leaveToken(ctx, filepath.Join(dir, "client.yaml"), inviteFile)
		}
		gctune.Tune(ctx, config.MemoryLimit())
		return a.runNode(ctx, config, &node.StartOptions{})
	}
	return command
}

// awaitToken sets --join from a file, if there is a path.
func (a *app) awaitToken(command *cobra.Command, path string) error {
	for tries := 0; path != ""; tries++ {
		token, err := os.ReadFile(path)
		if text := strings.TrimSpace(string(token)); text != "" {
			return command.Flags().Set("join", text)
		} else if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		if tries == 0 {
			a.warnf("waiting for a token in %s", path)
		}
		select {
		case <-command.Context().Done():
			return command.Context().Err()
		case <-time.After(tokenPoll):
		}
	}
	return nil
}

// leaveToken goes on trying until the node runs and its ring has a quorum.
func (a *app) leaveToken(ctx context.Context, profile, path string) {
	write := func() error {
		c, err := client.Open(ctx, profile, nil)
		if err != nil {
			return err
		}
		defer c.Close()
		token, err := c.Invite(ctx, nil)
		if err != nil {
			return err
		}
		return durable.WriteFile(path, fmt.Appendln(nil, token))
	}
	err := write()
	for ; errors.Is(err, client.ErrUnavailable); err = write() {
		time.Sleep(tokenPoll)
	}
	if err != nil && ctx.Err() == nil {
		a.warnf("cannot leave a token in %s: %v", path, err)
	}
}
