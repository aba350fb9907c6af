package dashboard_test

import (
	"io"
	"path/filepath"
	"testing"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/replica/catalog"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/node"
	"github.com/ringstore/ringstore/storage/pool"
)

// foundAtFirstLevel makes the folder of a swarm whose ring has not been upgraded.
func foundAtFirstLevel(t *testing.T) string {
	dir := t.TempDir()
	config := node.DefaultConfig(filepath.Join(dir, "node1"))
	config.Listen, config.HTTP, config.Traits.Name = "127.0.0.1:0", "127.0.0.1:0", "node1"
	_, err := node.Init(config, nil)
	must(t, err)
	id, err := node.PeerID(config.Dir)
	must(t, err)
	engine, err := pool.Open(pool.Options{Owner: id, Devices: []pool.Device{{Path: filepath.Join(config.Dir, "store.pool")}}})
	must(t, err)
	store, err := local.Open(new(sched.System), engine)
	must(t, err)
	state, err := catalog.Load(store)
	must(t, err)
	state.RaisedTo = 0
	must(t, catalog.Save(store, state))
	must(t, engine.Close())
	return dir
}

func TestUpgradeInABrowser(t *testing.T) {
	t.Parallel()
	b, r := openTab(t), startRingIn(t, foundAtFirstLevel(t), 2, io.Discard)
	b.signInBy(r.link(patience))
	b.see("#health", "An upgrade is waiting")
	b.shows("0", "Buckets", "No buckets yet", "Keys", "Administrator")
	b.shows("1", "Audit", "an administrator upgrades it on the Upkeep page")
	r.signInAdmin().expect(412, "POST upgrade?from=2", "")
	b.visit("Upkeep")
	b.press("Upgrade to level 2")
	b.see("dialog", "cannot be undone")
	b.confirm("Upgrade")
	b.see("#upgrade", "level 2, which is the highest")
	status, err := r.admin.Status(t.Context())
	if must(t, err); status.Level != 2 {
		t.Errorf("the ring is at level %d", status.Level)
	}
}
