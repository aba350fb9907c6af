package node

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/base/durable"
	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/peer"
	"github.com/ringstore/ringstore/internal/sdk/profile"
	"github.com/ringstore/ringstore/internal/serve/core"
	"github.com/ringstore/ringstore/node/internal/engines"
	"github.com/ringstore/ringstore/ring"
)

// adminName is the name of a ring's first access key.
const adminName = "admin"

// DefaultKeyFile is the usual Store.KeyFile, in the node's folder.
const DefaultKeyFile = "store.key"

// InitOptions are the choices for Init.
type InitOptions struct {
	// Format destroys what the devices hold.
	Format bool
	// Unencrypted leaves a store without a key file unencrypted, even if the token is
	// from a ring that has encrypted stores.
	Unencrypted bool
}

// Setup is what Init made.
type Setup struct {
	Name   string `json:"name"`
	PeerID string `json:"peer_id"`
	Listen string `json:"listen"`
	HTTP   string `json:"http,omitempty"`
	// Settings is the path of node.yaml. Profile is that of the administrator's
	// profile, if a ring was founded.
	Settings string `json:"settings"`
	Profile  string `json:"profile,omitempty"`
	// KeyFile is the path of the store's keys, if it is encrypted.
	KeyFile string `json:"key_file,omitempty"`
}

// Init sets up a new node in config.Dir: its settings, its identity and its empty
// store. Without config.Join it founds a ring. A port 0 is replaced by a free one.
// With a token from a ring that has encrypted stores, the key file is by default
// DefaultKeyFile. Init refuses a folder that has a node, and undoes its work if it fails.
func Init(config Config, options *InitOptions) (Setup, error) {
	options = cmp.Or(options, &InitOptions{})
	if !options.Unencrypted && config.exposesRing() {
		if config.Store.Engine == Badger {
			return Setup{}, wire.Errorf(wire.Invalid, "the ring has encrypted stores, and Badger cannot encrypt: use the pool engine, or accept objects and secret keys in the clear with --encrypt=false")
		}
		config.Store.KeyFile = DefaultKeyFile
	}
	if err := cmp.Or(config.validate(), checkInvitation(config)); err != nil {
		return Setup{}, err
	}
	if config.TLS != (TLS{}) {
		if _, err := loadCertificate(config, nil); err != nil {
			return Setup{}, wire.Errorf(wire.Invalid, "%v", err)
		}
	}
	config, err := config.settled()
	if err != nil {
		return Setup{}, err
	}
	if err := durable.MkdirAll(config.Dir); err != nil {
		return Setup{}, err
	}
	f, err := lockFolder(config)
	if err != nil {
		return Setup{}, err
	}
	defer f.close()
	if err := f.requireUnused(options.Format); err != nil {
		return Setup{}, err
	}
	if err := f.fill(options.Format); err != nil {
		return Setup{}, errors.Join(err, f.undoInit())
	}
	setup := Setup{Name: config.Traits.Name, PeerID: string(f.self()), Listen: config.Listen, HTTP: config.HTTP, Settings: config.path(settingsFile)}
	if config.Join == "" {
		setup.Profile = config.path(profileFile)
	}
	setup.KeyFile = f.spec().KeyFile
	return setup, nil
}

// exposesRing reports whether the node would join a ring that has encrypted stores
// with one that is not.
func (c Config) exposesRing() bool {
	token, err := profile.ParseToken(c.Join)
	return err == nil && token.Encrypted && c.Store.KeyFile == ""
}

func checkInvitation(config Config) error {
	if config.Join == "" {
		if config.Traits.Witness {
			return wire.Errorf(wire.Invalid, "a witness cannot found a ring, because it stores no data: give it --join")
		}
		if config.BehindNAT {
			return wire.Errorf(wire.Invalid, "a node behind NAT cannot found a ring, because nobody could reach it: found it with --relay on a machine that all can dial, and give this one --join")
		}
		return nil
	}
	token, err := profile.ParseToken(config.Join)
	if err != nil {
		return wire.Errorf(wire.Invalid, "%v", err)
	}
	if now := time.Now(); now.After(token.Expires) {
		return wire.Errorf(wire.Denied, "the token expired at %s, and this machine's clock says %s: get a new one from `ringstore invite`, or correct the clock",
			token.Expires.UTC().Format(time.RFC3339), now.UTC().Format(time.RFC3339))
	}
	return nil
}

// settled fixes the defaults that must not change later.
func (c Config) settled() (_ Config, err error) {
	if c.Listen, err = withPort(c.Listen); err != nil {
		return c, err
	}
	if c.HTTP, err = withPort(c.HTTP); err != nil {
		return c, err
	}
	c.Traits.Name = cmp.Or(c.Traits.Name, defaultName(c.Listen))
	c.Join = strings.Join(strings.Fields(c.Join), "")
	c.Store = c.settledStore(c.Store)
	return c, nil
}

// settledStore is a store as node.yaml is to list it.
func (c Config) settledStore(store Store) Store {
	if store.Devices = slices.Clone(store.Devices); len(store.Devices) == 0 {
		store.Devices = defaultDevices(store.Engine)
	}
	for i, device := range store.Devices {
		store.Devices[i].Path = c.portable(device.Path)
	}
	if store.KeyFile != "" {
		store.KeyFile = c.portable(store.KeyFile)
	}
	return store
}

func defaultName(listen string) string {
	const longest = 24
	host, _ := os.Hostname()
	host, _, _ = strings.Cut(strings.ToLower(host), ".")
	at, _ := parseAddress("listen", listen)
	return fmt.Sprintf("%s-%d", cmp.Or(strings.ToValidUTF8(host[:min(len(host), longest)], ""), "node"), at.port)
}

func (f *folder) requireUnused(format bool) error {
	c := f.config
	if exists(c.path(settingsFile)) {
		return fmt.Errorf("%s has a node already, and nothing was changed: run it with `ringstore node --dir %s`, or choose another folder", c.Dir, c.Dir)
	}
	if err := f.undoInit(); err != nil {
		return fmt.Errorf("clear away an earlier, unfinished init: %w", err)
	}
	mine := []string{identityFile, membersFile}
	if c.Join == "" {
		mine = append(mine, profileFile)
	}
	for _, name := range mine {
		if exists(c.path(name)) {
			return fmt.Errorf("%s exists already, and init overwrites nothing: put the node's %s back, or choose another folder", c.path(name), settingsFile)
		}
	}
	if format {
		return nil
	}
	return engines.RequireVacant(f.spec())
}

// fill writes the settings first, so that undoInit knows where to look, and gives
// them their name last.
func (f *folder) fill(format bool) error {
	c := f.config
	text, err := render(c)
	if err != nil {
		return err
	}
	if err := durable.WriteFile(c.path(initFile), text); err != nil {
		return err
	}
	f.identity = peer.NewIdentity()
	if err := f.identity.Save(c.path(identityFile)); err != nil {
		return err
	}
	store, err := engines.Create(f.spec(), format)
	if err != nil {
		return err
	}
	if err = store.Claim(string(f.self())); err == nil && c.Join == "" {
		err = f.found(store)
	}
	if err := errors.Join(err, store.Close()); err != nil {
		return err
	}
	return durable.Rename(c.path(initFile), c.path(settingsFile))
}

func (f *folder) found(store *engines.Store) error {
	capacity, err := engines.Capacity(f.spec())
	if err != nil {
		return err
	}
	listening, err := peer.Reachable(f.config.Listen)
	if err != nil {
		return err
	}
	founder := ringstate.Member{ID: f.self(), Traits: f.config.traits(capacity), Contact: f.config.contact(listening, f.config.HTTP)}
	id, secret := profile.NewKey()
	state, err := core.Found(new(sched.System), store, rand.Text(), ring.SectorBits, ringstate.HighestLevel, founder, ringstate.Key{ID: id, Secret: secret, Name: adminName})
	if err != nil {
		return err
	}
	admin, _ := profile.Profile{AccessKey: id, SecretKey: secret}.WithMembers(state, nil)
	return cmp.Or(f.saveMembers(admin.Ring, admin.Nodes), admin.Save(f.config.path(profileFile)))
}

// undoInit removes what an unfinished Init has made, if there is one.
func (f *folder) undoInit() error {
	pending := f.config.path(initFile)
	if !exists(pending) || exists(f.config.path(settingsFile)) {
		return nil
	}
	c, err := readConfig(f.config.Dir, pending, nil)
	if err != nil {
		return err
	}
	if identity, err := peer.LoadIdentity(c.path(identityFile)); err == nil {
		if err := engines.Destroy(c.spec(c.Store, identity.NodeID())); err != nil {
			return err
		}
	}
	made := []string{membersFile, identityFile, initFile}
	if c.Join == "" {
		made = slices.Insert(made, 0, profileFile)
	}
	for _, name := range made {
		if err := durable.Remove(c.path(name)); err != nil {
			return err
		}
	}
	return nil
}
