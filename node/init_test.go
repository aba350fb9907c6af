package node_test

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/sdk/profile"
	"github.com/ringstore/ringstore/node"
	"github.com/ringstore/ringstore/ring"
)

func TestInitOverwritesNothing(t *testing.T) {
	t.Parallel()
	config := newConfig(t)
	m := setUp(t, config)
	identity, store := m.read("identity.pem"), m.read("store.pool")
	_, err := node.Init(config, &node.InitOptions{Format: true})
	wantError(t, err, "has a node already")
	must(t, os.Remove(m.path("node.yaml")))
	_, err = node.Init(config, &node.InitOptions{Format: true})
	wantError(t, err, "identity.pem exists already")

	other := newConfig(t)
	other.Store.Devices = []node.Device{{Path: m.path("store.pool")}}
	_, err = node.Init(other, nil)
	wantError(t, err, "a pool is there", "--format")
	if m.read("identity.pem") != identity || m.read("store.pool") != store {
		t.Error("the first node was changed")
	}
}

func TestInitFormatsOnlyWhenAsked(t *testing.T) {
	t.Parallel()
	disk := &machine{t: t, dir: t.TempDir()}
	disk.write("photos", "not to be lost")
	config := newConfig(t)
	config.Store = node.Store{Engine: node.Badger, Devices: []node.Device{{Path: disk.dir}}}
	_, err := node.Init(config, &node.InitOptions{Format: true})
	wantError(t, err, "holds photos")

	config.Store = node.Store{Engine: node.Pool, Devices: []node.Device{{Path: disk.path("photos"), Size: 8 << 20}}}
	_, err = node.Init(config, nil)
	if wantError(t, err, "--format"); disk.read("photos") != "not to be lost" {
		t.Fatal("the file was changed")
	}
	_, err = node.Init(config, &node.InitOptions{Format: true})
	must(t, err)
}

func TestAnInterruptedInitCanBeRepeated(t *testing.T) {
	t.Parallel()
	for _, engine := range []node.Engine{node.Pool, node.Badger} {
		config := newConfig(t)
		config.Store.Engine = engine
		m := setUp(t, config)
		must(t, os.Rename(m.path("node.yaml"), m.path("node.yaml.init")))
		_, err := node.LoadConfig(m.dir)
		wantError(t, err, "ringstore init")
		fill(t, setUp(t, config).start().connect())
	}
}

func TestInitRefusesBadSettingsBeforeItWrites(t *testing.T) {
	t.Parallel()
	token := profile.Token{ID: "a", Secret: "b", Expires: time.Now().Add(-time.Minute), Nodes: []profile.Node{{ID: "c", Addresses: []string{"127.0.0.1:1"}}}}.String()
	for phrase, spoil := range map[string]func(*node.Config){
		"expired":       func(c *node.Config) { c.Join = token },
		"cut short":     func(c *node.Config) { c.Join = token[:len(token)-3] },
		"not a token":   func(c *node.Config) { c.Join = "hello" },
		"HOST:PORT":     func(c *node.Config) { c.Listen = "7400" },
		"its own":       func(c *node.Config) { c.Listen, c.HTTP = "127.0.0.1:7", "127.0.0.1:7" },
		"could dial":    func(c *node.Config) { c.Advertise = []string{"0.0.0.0:7400"} },
		"KEY=VALUE":     func(c *node.Config) { c.Traits.Labels = []string{"ssd"} },
		"same sector":   func(c *node.Config) { c.Traits.IDs = []string{"a", "a"} },
		"cannot found":  func(c *node.Config) { c.Traits.Witness = true },
		"behind NAT":    func(c *node.Config) { c.BehindNAT = true },
		"two devices":   func(c *node.Config) { c.Store.Mirror = true },
		"own files":     func(c *node.Config) { c.Store.Devices = []node.Device{{Path: "identity.pem"}} },
		"too small":     func(c *node.Config) { c.Store.Devices = []node.Device{{Path: "a", Size: 100}} },
		"is a folder":   func(c *node.Config) { c.Store.Devices = []node.Device{{Path: t.TempDir()}} },
		"need the pool": func(c *node.Config) { c.Store = node.Store{Engine: node.Badger, KeyFile: "keys"} },
	} {
		config := newConfig(t)
		config.Dir = filepath.Join(config.Dir, "new")
		spoil(&config)
		_, err := node.Init(config, nil)
		wantError(t, err, phrase)
		if _, err := os.Stat(config.Dir); err == nil {
			t.Errorf("%s: the folder was made", phrase)
		}
	}
}

func TestTraitsReachTheRing(t *testing.T) {
	t.Parallel()
	config := newConfig(t)
	config.Traits = node.Traits{Name: "attic", Zone: "1.10", Labels: []string{"disk=ssd"}, IDs: []string{"north"}}
	config.Store = node.Store{Engine: node.Pool, Mirror: true, Devices: []node.Device{{Path: "a", Size: 100 << 20}, {Path: "b", Size: 20 << 20}, {Path: "c", Size: 10 << 20}}}
	got := setUp(t, config).start().connect().Members()[0]
	// A mirror holds no more than its lesser devices together.
	if got.Name != "attic" || got.Zone != "1.10" || got.Labels[0] != "disk=ssd" || got.IDs[0] != ring.HashID([]byte("north")) || got.Weight != 30 {
		t.Errorf("the member is %+v", got)
	}
}
