package node_test

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/node"
)

var mirror = node.Store{Engine: node.Pool, Mirror: true, Devices: []node.Device{{Path: "a"}, {Path: "b"}}}

// ringWith is a filled ring of three, whose last machine has the given store.
func ringWith(t *testing.T, store node.Store) (*client.Client, []*machine) {
	t.Helper()
	c, machines := newRing(t, node.Pool)
	config := newConfig(t)
	config.Join, config.Store = invite(t, c), store
	machines = append(machines, setUp(t, config).start())
	_, err := c.WaitHealthy(t.Context(), nil)
	must(t, err)
	return c, machines
}

func await(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("never saw %s", what)
		}
	}
}

func TestEveryKindOfStoreIsRenewed(t *testing.T) {
	t.Parallel()
	for name, store := range map[string]node.Store{
		"badger": {Engine: node.Badger}, "encrypted": {Engine: node.Pool, KeyFile: "keys"}, "mirror": mirror,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c, machines := ringWith(t, store)
			m := machines[2]
			await(t, "a new store", m.Condemn())
			_, err := c.WaitHealthy(t.Context(), nil)
			must(t, err)
			m.stop()
			if store.KeyFile != "" && strings.Contains(m.read("store.pool"), string(contents(objects - 1)[:64])) {
				t.Error("the new store is not encrypted")
			}
			verifyAlone(t, c, m.start(), machines)
		})
	}
}

func TestANodeThatIsStoppedAsItRenewsStillRebuilds(t *testing.T) {
	t.Parallel()
	c, machines := ringWith(t, node.Store{Engine: node.Pool})
	m := machines[2]
	await(t, "a new store", m.Condemn())
	m.stop()
	verifyAlone(t, c, m.start(), machines)
}

func TestHalfAMirrorIsKeptAndTheAdviceWorks(t *testing.T) {
	t.Parallel()
	c, machines := ringWith(t, mirror)
	m := machines[2]
	m.stop()
	must(t, os.Remove(m.path("a")))
	must(t, m.try(t.Context(), m.config(), true))
	replaced := m.Condemn()
	await(t, "advice on the mirror", func() bool {
		status, err := c.Status(t.Context())
		must(t, err)
		for _, n := range status.Nodes {
			if n.Trouble != nil && strings.Contains(n.Trouble.Remedy, "one device left") {
				return true
			}
		}
		return false
	})
	if m.stop(); replaced() || m.check().Keys < objects {
		t.Fatal("the store was given up")
	}
	config := m.config()
	config.Store.Devices = []node.Device{{Path: "b"}, {Path: "c"}}
	must(t, node.ResetStore(config, nil))
	must(t, m.try(t.Context(), config, false))
	must(t, m.WaitReady(t.Context()))
	verifyAlone(t, c, m, machines)
}
