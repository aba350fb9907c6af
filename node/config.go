package node

import (
	"cmp"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/base/units"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/node/internal/engines"
	"github.com/ringstore/ringstore/ring"
)

const (
	minCache       = 1 << 20
	minRate        = 1 << 10
	minScrubPeriod = time.Second
	minBadgerBytes = 16 << 20
	// chunkCacheBytes bounds the copies of other nodes' chunks in the store.
	chunkCacheBytes = 64 << 20
	// workingMemory is what a busy node needs besides its cache.
	workingMemory = 224 << 20
)

// Config is a node's settings, which its node.yaml holds. Begin with DefaultConfig
// or LoadConfig.
type Config struct {
	// Dir is the node's folder. Relative paths below are within it.
	Dir string

	// Listen is where nodes and Go clients connect, and HTTP is the HTTP port, if
	// there is to be one. Both are HOST:PORT.
	Listen, HTTP string
	// Advertise is where others reach the node, if not where it listens.
	Advertise []string
	// Relay has the node, which all can dial, carry traffic for members that are
	// BehindNAT, which none can. Either takes the UDP port of Listen too.
	Relay, BehindNAT bool
	// Join is a token from `ringstore invite`.
	Join string

	TLS TLS
	S3  S3
	// TrustedProxies are the addresses and ranges whose X-Forwarded-For and X-Forwarded-Proto are believed.
	TrustedProxies []string

	Traits Traits
	Store  Store
	// Confine has CLASS=DEVICE pairs. A class that is named is kept only on the devices that go with it.
	Confine []string

	// Cache is the engine's cache, in bytes.
	Cache int64
	// BackgroundRate limits handover, repair and scrubs, in bytes a second. Zero
	// means no limit.
	BackgroundRate int64
	// ScrubEvery is the time between checks of all data, or zero for none.
	ScrubEvery time.Duration
	LogLevel   slog.Level
	// LogJSON writes the log as JSON, one object a line.
	LogJSON bool
	// Profiling, if set, is the HOST:PORT at which Go's profiler answers anyone.
	Profiling string
}

// TLS has the HTTP port speak HTTPS, if its files are set. They are in PEM, and are read
// again when they change.
type TLS struct{ CertFile, KeyFile string }

// S3 is how the HTTP port presents itself to S3's clients.
type S3 struct {
	// Region is by default us-east-1.
	Region string
	// Domains are the host names, besides localhost, under which BUCKET.DOMAIN names a bucket.
	Domains []string
	// SiteDomains are those, besides s3-website.localhost, under which BUCKET.DOMAIN is a bucket's
	// static site. Each is also the site of the bucket of its own name. Such hosts serve nothing else.
	SiteDomains []string
}

// Traits are what a node says of itself when it joins. From then on the ring has
// them, and a client changes them there.
type Traits struct {
	// Name is by default the host's name and the port.
	Name string
	// Zone names the nodes that fail together.
	Zone string
	// Weight sets the node's share, in MiB. Zero stands for its store's capacity.
	Weight uint64
	// Witness marks a node that votes, and stores no chunks.
	Witness bool
	// Labels are KEY=VALUE pairs, and Clearance the classes that it may hold.
	Labels, Clearance []string
	// IDs, if any, are its places on the ring: each an ID, or a string to hash.
	IDs []string
}

// Engine names a storage engine.
type Engine string

// The engines.
const (
	Pool   = Engine(engines.Pool)
	Badger = Engine(engines.Badger)
)

// Store says where a node keeps its data.
type Store struct {
	Engine Engine
	// Devices are a pool's files and block devices, or Badger's one folder. With
	// none, the store grows in the node's folder.
	Devices []Device
	// Mirror keeps everything on two of a pool's devices.
	Mirror bool
	// KeyFile, if set, holds the keys with which a pool is encrypted.
	KeyFile string
}

// Device is a place for data.
type Device struct {
	Path string
	// Size is the most to use of it, or zero for all there is.
	Size int64
}

// DefaultConfig is the settings of a node that only this machine can reach.
func DefaultConfig(dir string) Config {
	return Config{
		Dir: dir, Listen: "127.0.0.1:7400", HTTP: "127.0.0.1:7480", Store: Store{Engine: Pool},
		Cache: 64 << 20, BackgroundRate: 100 << 20, ScrubEvery: 7 * 24 * time.Hour, LogLevel: slog.LevelInfo,
	}
}

func (c Config) logger() *slog.Logger {
	options := &slog.HandlerOptions{Level: c.LogLevel}
	if c.LogJSON {
		return slog.New(slog.NewJSONHandler(os.Stderr, options))
	}
	return slog.New(slog.NewTextHandler(os.Stderr, options))
}

// MemoryLimit is a soft limit, for runtime/debug, on a process that runs the node.
func (c Config) MemoryLimit() int64 { return workingMemory + c.Cache + c.Cache/2 }

// ParseDevice reads PATH or PATH:SIZE. A path may have colons of its own, as long
// as no digit follows the last.
func ParseDevice(text string) (Device, error) {
	device := Device{Path: text}
	at := strings.LastIndexByte(text, ':')
	// The names of disks by their bus, such as pci-0000:00:1f.2-ata-1, have both.
	if size := strings.TrimSpace(text[at+1:]); at >= 0 && size != "" && strings.ContainsAny(size[:1], "0123456789.-") && !strings.Contains(size, "/") {
		parsed, err := units.ParseSize(size)
		if err == nil && !exists(text) {
			device = Device{Path: text[:at], Size: parsed}
		} else if !exists(text) {
			return Device{}, fmt.Errorf("the device %q is not PATH or PATH:SIZE: %w", text, err)
		}
	}
	if device.Path == "" {
		return Device{}, fmt.Errorf("the device %q has no path", text)
	}
	return device, nil
}

// path makes a path of the settings usable.
func (c Config) path(path string) string {
	if path == "" {
		return ""
	}
	if !filepath.IsAbs(path) {
		path = filepath.Join(c.Dir, path)
	}
	if absolute, err := filepath.Abs(path); err == nil {
		return absolute
	}
	return path
}

// portable makes a path within the folder relative, so that the folder can move.
func (c Config) portable(path string) string {
	if inner, err := filepath.Rel(c.path("."), c.path(path)); err == nil && filepath.IsLocal(inner) {
		return inner
	}
	return c.path(path)
}

func defaultDevices(engine Engine) []Device { return []Device{{Path: "store." + string(engine)}} }

// spec describes a store of this node to package engines.
func (c Config) spec(store Store, owner ring.NodeID) engines.Spec {
	spec := engines.Spec{Kind: engines.Kind(store.Engine), Mirror: store.Mirror, KeyFile: c.path(store.KeyFile), Owner: string(owner), CacheBytes: c.Cache}
	if len(store.Devices) == 0 {
		store.Devices = defaultDevices(store.Engine)
	}
	for _, device := range store.Devices {
		spec.Devices = append(spec.Devices, engines.Device{Path: c.path(device.Path), Size: device.Size})
	}
	return spec
}

// traits fills in the defaults, for a node with the given capacity.
func (c Config) traits(capacity int64) ringstate.Traits {
	t := c.Traits
	traits := ringstate.Traits{
		Name: cmp.Or(t.Name, defaultName(c.Listen)), Weight: cmp.Or(t.Weight, units.WeightOf(capacity)), Zone: t.Zone,
		Witness: t.Witness, Labels: slices.Compact(slices.Sorted(slices.Values(t.Labels))), Clearance: t.Clearance,
	}
	for _, text := range t.IDs {
		traits.FixedIDs = append(traits.FixedIDs, ring.ParseOrHashID(text))
	}
	return traits
}
