//go:build unix

package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/units"
	"github.com/ringstore/ringstore/node"
)

func deviceCommand(a *app) *cobra.Command {
	command := &cobra.Command{
		Use:   "device",
		Short: "Add, drain and list the disks of a running node",
		Long:  "Add, drain and list the disks of a running node. --node or --dir says which, unless\nthe ring has only one. Paths are on that node's machine.",
	}
	command.AddCommand(deviceAddCommand(a), deviceDrainCommand(a), deviceListCommand(a))
	return command
}

// onChosenNode gives a command --dir, and a RunE that gets the node which that or
// --node names, or else "".
func (a *app) onChosenNode(command *cobra.Command, run func(ctx context.Context, c *client.Client, node string) error) *cobra.Command {
	dir := command.Flags().String("dir", "", "the node that has this `FOLDER`, whose client.yaml is then the default profile")
	exclusive(command, "dir", "node")
	command.RunE = func(command *cobra.Command, _ []string) (err error) {
		chosen, path := a.via, a.profile
		if *dir != "" {
			if chosen, err = node.PeerID(*dir); err != nil {
				return err
			}
			own := filepath.Join(*dir, "client.yaml")
			if _, err := os.Stat(own); err == nil {
				path = cmp.Or(path, own)
			}
		}
		c, err := client.Open(command.Context(), path, nil)
		if err != nil {
			return err
		}
		defer c.Close()
		return run(command.Context(), c, chosen)
	}
	return command
}

// onOneNode is onChosenNode for a command that needs a node. In a ring of one, that is clear.
func (a *app) onOneNode(command *cobra.Command, run func(ctx context.Context, c *client.Client, node string) error) *cobra.Command {
	return a.onChosenNode(command, func(ctx context.Context, c *client.Client, chosen string) error {
		members := c.Members()
		if chosen == "" && len(members) > 1 {
			return usagef("the ring has %d nodes: say which with --node NAME or --dir FOLDER", len(members))
		}
		return run(ctx, c, cmp.Or(chosen, members[0].Name))
	})
}

func deviceAddCommand(a *app) *cobra.Command {
	var device node.Device
	command := &cobra.Command{Use: "add PATH[:SIZE]", Short: "Add a file or block device to a node's pool", Args: arguments(1, 1)}
	format := command.Flags().Bool("format", false, "destroy what the device holds")
	check(command, func(args []string) (err error) {
		device, err = parseDevice(args[0])
		return err
	})
	return a.onOneNode(command, func(ctx context.Context, c *client.Client, name string) error {
		store, err := c.AddDevice(ctx, name, device.Path, &client.AddDeviceOptions{Size: device.Size, Format: *format})
		return a.reportNewStore(store, err)
	})
}

func deviceDrainCommand(a *app) *cobra.Command {
	var path string
	command := &cobra.Command{
		Use:   "drain PATH",
		Short: "Move a device's data to the node's others, and take it out",
		Long:  "Move a device's data to the node's other devices, and take it out of the pool. The\nnode serves meanwhile, and goes on draining if this command is interrupted.",
		Args:  arguments(1, 1),
	}
	check(command, func(args []string) (err error) {
		path, err = absolutePath(args[0])
		return err
	})
	return a.onOneNode(command, func(ctx context.Context, c *client.Client, name string) error {
		p := a.startProgress("drain", true)
		store, err := c.DrainDevice(ctx, name, path, p.ofPass())
		p.end()
		return a.reportNewStore(store, err)
	})
}

func (a *app) reportNewStore(store client.Store, err error) error {
	if err != nil {
		return err
	}
	return a.report(store, func(w io.Writer) {
		printStores(w, store)
		fmt.Fprintf(w, "\nThe node's capacity is now %s. For its share to follow:\n  ringstore member set %s --weight %dMiB\n",
			units.FormatSize(store.Capacity), shellWord(store.Node), units.WeightOf(store.Capacity))
	})
}

type storesReport struct {
	Nodes []client.Store `json:"nodes"`
}

func deviceListCommand(a *app) *cobra.Command {
	command := &cobra.Command{Use: "ls", Short: "List the devices of one node, or of all", Args: arguments(0, 0)}
	return a.onChosenNode(command, func(ctx context.Context, c *client.Client, chosen string) error {
		stores, err := listStores(ctx, c, chosen)
		if len(stores) == 0 {
			return err
		}
		return errors.Join(err, a.report(storesReport{stores}, func(w io.Writer) { printStores(w, stores...) }))
	})
}

func listStores(ctx context.Context, c *client.Client, chosen string) ([]client.Store, error) {
	if chosen == "" {
		return c.AllDevices(ctx)
	}
	store, err := c.Devices(ctx, chosen)
	if err != nil {
		return nil, err
	}
	return []client.Store{store}, nil
}

func printStores(w io.Writer, stores ...client.Store) {
	t := newTable(w, "NODE", "ENGINE", "DEVICE", "STATE", "LIMIT", "USED", "FREE")
	for _, store := range stores {
		for _, d := range store.Devices {
			limit := "none"
			if d.Size != 0 {
				limit = units.FormatSize(d.Size)
			}
			t.row(store.Node, store.Engine, d.Path, d.State, limit, units.FormatSize(d.Used), units.FormatSize(d.Free))
		}
	}
	t.end()
}
