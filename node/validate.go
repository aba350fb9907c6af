package node

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/ringstore/ringstore/internal/base/units"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/profile"
	"github.com/ringstore/ringstore/ring"
	"github.com/ringstore/ringstore/storage/pool"
)

func (c Config) validate() error {
	if c.Dir == "" {
		return wire.Errorf(wire.Invalid, "a node needs a folder")
	}
	err := cmp.Or(c.validateAddresses(), c.validateHTTP(), c.validateStore(c.Store), c.validateTraits(), c.validateConfine())
	switch {
	case err != nil:
	case c.Cache < minCache:
		err = fmt.Errorf("cache: %d bytes are too few: the least is 1MiB", c.Cache)
	case c.BackgroundRate != 0 && c.BackgroundRate < minRate:
		err = fmt.Errorf("background_rate: %d bytes a second are too few: write it like 100MiB, or 0 for no limit", c.BackgroundRate)
	case c.ScrubEvery != 0 && c.ScrubEvery < minScrubPeriod:
		err = fmt.Errorf("scrub_every: %s is too short: write it like 7d, or 0 for never", c.ScrubEvery)
	}
	if err != nil {
		return wire.Errorf(wire.Invalid, "%v", err)
	}
	return nil
}

func (c Config) validateAddresses() error {
	listen, err := parseAddress("listen", c.Listen)
	if err != nil {
		return err
	}
	if c.HTTP != "" {
		http, err := parseAddress("http", c.HTTP)
		if err != nil {
			return err
		}
		if http.port == listen.port && http.port != 0 && (http.host == listen.host || http.wild() || listen.wild()) {
			return fmt.Errorf("listen and http both have the port %d: each needs its own", http.port)
		}
	}
	switch {
	case c.BehindNAT && c.Relay:
		return errors.New("relay and behind_nat exclude each other: a relay is a node that all can dial")
	case c.BehindNAT && len(c.Advertise) > 0:
		return errors.New("advertise and behind_nat exclude each other: a node with a forwarded port needs only advertise")
	}
	for _, text := range c.Advertise {
		if advertised, err := parseAddress("advertise", text); err != nil {
			return err
		} else if advertised.wild() || advertised.port == 0 {
			return fmt.Errorf("advertise: %q names no host and port that others could dial", text)
		}
	}
	return nil
}

var dnsName = regexp.MustCompile(`^[a-z0-9]([a-z0-9.-]{0,251}[a-z0-9])?$`)

func (c Config) validateHTTP() error {
	if (c.TLS.CertFile == "") != (c.TLS.KeyFile == "") {
		return errors.New("tls_cert and tls_key go together: set both, or neither")
	}
	if _, err := parseAddress("profiling", c.Profiling); err != nil && c.Profiling != "" {
		return err
	}
	if c.S3.Region != "" && !dnsName.MatchString(c.S3.Region) {
		return fmt.Errorf("s3_region: %q is not lower-case letters, digits and hyphens, such as us-east-1", c.S3.Region)
	}
	for _, domain := range c.S3.Domains {
		if !dnsName.MatchString(domain) {
			return fmt.Errorf("s3_domains: %q is not a host name in lower case, with no port, such as s3.example.com", domain)
		}
	}
	for _, domain := range c.S3.SiteDomains {
		if _, err := netip.ParseAddr(domain); err == nil || !dnsName.MatchString(domain) {
			return fmt.Errorf("site_domains: %q is not a host name in lower case, with no port, such as sites.example.net", domain)
		}
		for _, taken := range append([]string{"localhost"}, c.S3.Domains...) {
			if strings.HasSuffix("."+taken, "."+domain) {
				return fmt.Errorf("site_domains: %q would take %s away from S3: give sites host names of their own", domain, taken)
			}
		}
	}
	_, err := c.proxies()
	return err
}

func (c Config) validateStore(store Store) error {
	switch {
	case store.Engine != Pool && store.Engine != Badger:
		return fmt.Errorf("engine: there is no engine %q: choose pool or badger", store.Engine)
	case store.Engine == Badger && (len(store.Devices) > 1 || store.Mirror || store.KeyFile != ""):
		return errors.New("several devices, mirroring and encryption need the pool engine: Badger takes one folder")
	case store.Mirror && len(store.Devices) == 0:
		return errors.New("mirror: a mirrored pool needs two devices or more")
	case store.KeyFile != "" && c.isOwnFile(store.KeyFile):
		return fmt.Errorf("key_file: %s is one of the node's own files", store.KeyFile)
	}
	for _, device := range store.Devices {
		if err := c.validateDevice(store.Engine, device); err != nil {
			return err
		}
	}
	return nil
}

func (c Config) validateDevice(engine Engine, device Device) error {
	least := int64(pool.MinDeviceBytes)
	if engine == Badger {
		least = minBadgerBytes
	}
	switch {
	case device.Path == "":
		return errors.New("a device has no path")
	case c.isOwnFile(device.Path):
		return fmt.Errorf("device %s: that is the node's folder, or one of its own files", device.Path)
	case engine == Pool && isFolder(c.path(device.Path)):
		return fmt.Errorf("device %s: it is a folder: name a file in it, such as %s", device.Path, filepath.Join(device.Path, "ringstore.pool"))
	case device.Size != 0 && device.Size < least:
		return fmt.Errorf("device %s: a size of %s is too small: the least is %s", device.Path, units.FormatSize(device.Size), units.FormatSize(least))
	}
	return nil
}

// validateTraits tries them on a ring of their own, so that the rules are the ring's.
func (c Config) validateTraits() error {
	if slices.Contains(c.Traits.IDs, "") {
		return errors.New("ids: an ID is empty")
	}
	member := ringstate.Member{ID: "new", Traits: c.traits(0)}
	member.Witness = false
	id, secret := profile.NewKey()
	_, err := ringstate.Found("trial", ring.SectorBits, member, ringstate.Key{ID: id, Name: adminName, Secret: secret})
	return err
}
