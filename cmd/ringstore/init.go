//go:build unix

package main

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/internal/base/units"
	"github.com/ringstore/ringstore/node"
)

func initCommand(a *app) *cobra.Command {
	config := node.DefaultConfig("")
	var options node.InitOptions
	command := &cobra.Command{
		Use:   "init --dir FOLDER",
		Short: "Set up a node, and found a ring or prepare to join one",
		Long: `Write FOLDER/node.yaml and the node's identity, and create its empty store. Without
--join this founds a ring, and writes the administrator's profile, FOLDER/client.yaml.
With --join the node joins when it is first started. If the ring has encrypted stores,
a joining node's store is encrypted too, unless --encrypt=false is given.`,
		Example: `  ringstore init --dir ring/a --listen 192.168.1.10:7400
  ringstore init --dir ring/b --listen 192.168.1.11:7400 --join TOKEN --device /mnt/disk/ring.pool:2TB`,
		Args: arguments(0, 0),
		RunE: func(command *cobra.Command, _ []string) error {
			setup, err := node.Init(config, &options)
			if err != nil {
				return err
			}
			config.Listen, config.HTTP = setup.Listen, setup.HTTP
			for _, warning := range config.AddressWarnings(command.Context()) {
				a.warnf("%s", warning)
			}
			return a.report(setup, func(w io.Writer) { printSetup(w, config, setup) })
		},
	}
	dirFlag(command, &config.Dir)
	flags, traits := command.Flags(), &config.Traits
	flags.SortFlags = false
	flags.StringVar(&config.Listen, "listen", config.Listen, "the `HOST:PORT` for nodes and clients; the port 0 picks a free one")
	flags.StringVar(&config.HTTP, "http", config.HTTP, "the `HOST:PORT` for S3 and other HTTP, or \"\" for none")
	flags.Var(parsed(&config.TLS.CertFile, absolutePath), "tls-cert", "speak HTTPS there, with the certificate in this `FILE`")
	flags.Var(parsed(&config.TLS.KeyFile, absolutePath), "tls-key", "the `FILE` with the certificate's key")
	flags.StringVar(&config.S3.Region, "s3-region", "", "the `REGION` that S3 clients are told (default us-east-1)")
	flags.StringSliceVar(&config.S3.Domains, "s3-domain", nil, "a `DOMAIN` under which BUCKET.DOMAIN names a bucket (repeats)")
	flags.StringSliceVar(&config.S3.SiteDomains, "site-domain", nil, "a `DOMAIN` under which BUCKET.DOMAIN is a static site (repeats)")
	flags.StringSliceVar(&config.TrustedProxies, "trusted-proxy", nil, "the `ADDRESS` or range of a proxy whose word on a client's address is believed (repeats)")
	flags.StringSliceVar(&config.Advertise, "advertise", nil, "the `HOST:PORT` at which others reach the node, if it differs (repeats)")
	flags.BoolVar(&config.Relay, "relay", false, "carry traffic for members that are behind NAT")
	flags.BoolVar(&config.BehindNAT, "behind-nat", false, "nobody can dial this node: reach it through relays and punched holes")
	flags.StringVar(&config.Join, "join", "", "join a ring with this `TOKEN` from \"ringstore invite\"")
	flags.StringVar(&traits.Name, "name", "", "the node's `NAME` (default its host's name and its port)")
	flags.StringVar(&traits.Zone, "zone", "", "the `ZONE` of the nodes that fail together with this one")
	flags.Var(parsed(&traits.Weight, units.ParseWeight), "weight", "the node's share, as a `SIZE` or a number of GiB (default its capacity)")
	flags.BoolVar(&traits.Witness, "witness", false, "vote, and store no chunks")
	flags.StringSliceVar(&traits.Labels, "label", nil, "a `KEY=VALUE` pair, by which buckets choose nodes (repeats)")
	flags.StringSliceVar(&traits.Clearance, "clearance", nil, "a `CLASS` of data that the node may hold (repeats)")
	flags.StringArrayVar(&traits.IDs, "id", nil, "a fixed place on the ring: an `ID`, or a string to hash (repeats)")
	storeFlags(command, &config.Store, &options.Format)
	flags.StringArrayVar(&config.Confine, "confine", nil, "keep a class only on the devices that go with it, each given as `CLASS=DEVICE` (repeats)")
	check(command, func([]string) error {
		options.Unencrypted = flags.Changed("encrypt") && flags.Lookup("encrypt").Value.String() == "false"
		// An unset shell variable must not found a second ring.
		if flags.Changed("join") && strings.TrimSpace(config.Join) == "" {
			return errors.New("--join is empty: give it the token that \"ringstore invite\" prints")
		}
		// No hole can be punched from loopback.
		if config.BehindNAT && !flags.Changed("listen") {
			_, port, _ := net.SplitHostPort(config.Listen)
			config.Listen = net.JoinHostPort("0.0.0.0", port)
		}
		return nil
	})
	return command
}

// storeFlags adds the flags that describe a new store.
func storeFlags(command *cobra.Command, store *node.Store, format *bool) {
	flags := command.Flags()
	flags.StringVar((*string)(&store.Engine), "engine", string(store.Engine), "the storage `ENGINE`: pool or badger")
	flags.Func("device", "a file or block device for the pool, or a folder for Badger, as `PATH[:SIZE]` (repeats)", func(text string) error {
		device, err := parseDevice(text)
		store.Devices = append(store.Devices, device)
		return err
	})
	flags.BoolVar(&store.Mirror, "mirror", false, "keep everything on two of the devices")
	encrypt := flags.Bool("encrypt", false, "encrypt the store, with keys in FOLDER/"+node.DefaultKeyFile)
	flags.Var(parsed(&store.KeyFile, absolutePath), "key-file", "encrypt the store, with keys in this `FILE`")
	flags.BoolVar(format, "format", false, "destroy what the devices hold")
	check(command, func([]string) error {
		if *encrypt && store.KeyFile == "" {
			store.KeyFile = node.DefaultKeyFile
		}
		return nil
	})
}

func absolutePath(path string) (string, error) {
	if path == "" {
		return "", errors.New("the path is empty")
	}
	return filepath.Abs(path)
}

// parseDevice takes a relative path as a shell would, and not as node.yaml does.
func parseDevice(text string) (node.Device, error) {
	device, err := node.ParseDevice(text)
	if err == nil {
		device.Path, err = absolutePath(device.Path)
	}
	return device, err
}

func printSetup(w io.Writer, config node.Config, setup node.Setup) {
	if setup.Profile == "" {
		fmt.Fprintf(w, "Set up the node %s. It joins the ring when you start it:\n", displayName(setup.Name))
	} else {
		fmt.Fprintf(w, "Founded a ring, with the node %s. Start it:\n", displayName(setup.Name))
	}
	fmt.Fprintf(w, "  ringstore node --dir %s\n", shellWord(config.Dir))
	if setup.Profile != "" {
		fmt.Fprintf(w, "Then use the administrator's profile, and keep a copy of it on another machine:\n  export RINGSTORE_PROFILE=%s\n  ringstore status\n", shellWord(setup.Profile))
	}
	host, _, _ := net.SplitHostPort(setup.Listen)
	if ip, _ := netip.ParseAddr(host); len(config.Advertise) == 0 && !config.BehindNAT && (ip.IsLoopback() || host == "localhost") {
		fmt.Fprintf(w, "Only this machine can reach %s. For a ring of several, change listen in %s.\n", setup.Listen, shellWord(setup.Settings))
	}
	if setup.KeyFile != "" {
		if config.Store.KeyFile == "" {
			fmt.Fprintln(w, "The store is encrypted, because the ring has encrypted stores.")
		}
		fmt.Fprintf(w, "The store cannot be read without its key file, %s. Keep that on another disk than the data.\n", shellWord(setup.KeyFile))
	}
}
