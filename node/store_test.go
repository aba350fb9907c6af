package node_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/node"
)

func (m *machine) migrate(to node.Store, options *node.MigrateOptions) error {
	return node.MigrateStore(m.t.Context(), m.config(), to, options)
}

func (m *machine) check() node.StoreReport {
	m.t.Helper()
	report, err := node.CheckStore(m.t.Context(), m.config())
	must(m.t, err)
	return report
}

func TestMigrationBothWays(t *testing.T) {
	t.Parallel()
	_, machines := newRing(t)
	m := machines[0]
	m.stop()
	m.write("node.yaml", m.read("node.yaml")+"# my remark\n")
	keys := m.check().Keys
	wantError(t, m.migrate(node.Store{Engine: node.Pool}, nil), "already")

	must(t, m.migrate(node.Store{Engine: node.Badger}, nil))
	if report := m.check(); m.has("store.pool") || report.Keys != keys || report.Damaged != 0 {
		t.Errorf("on Badger, of %d keys: %+v", keys, report)
	}
	verify(t, m.start().connect(), nil)
	m.stop()

	must(t, m.migrate(node.Store{Engine: node.Pool, KeyFile: "keys"}, nil))
	if m.has("store.badger") || strings.Contains(m.read("store.pool"), string(contents(objects - 1)[:64])) {
		t.Error("the data is still there in the clear")
	}
	wantError(t, m.migrate(node.Store{Engine: node.Badger}, nil), "--decrypt")
	verify(t, m.start().connect(), nil)
	if !strings.Contains(m.read("node.yaml"), "# my remark\n") {
		t.Error("node.yaml has lost a comment")
	}
}

func TestAMigrationThatFailsKeepsTheOldStore(t *testing.T) {
	t.Parallel()
	_, machines := newRing(t)
	m := machines[0]
	m.stop()
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	wantError(t, node.MigrateStore(ctx, m.config(), node.Store{Engine: node.Badger}, nil), "keeps its old store")
	m.write("photos", "not to be lost")
	wantError(t, m.migrate(node.Store{Engine: node.Pool, Devices: []node.Device{{Path: "photos"}}}, nil), "--format")
	if m.has("store.badger") || m.has("migration.yaml") || m.read("photos") != "not to be lost" {
		t.Error("the folder is not as it was")
	}
	verify(t, m.start().connect(), nil)
}

func TestACrashedMigrationLeavesOneStore(t *testing.T) {
	t.Parallel()
	_, machines := newRing(t)
	m := machines[0]
	m.stop()
	oldSettings, oldStore := m.read("node.yaml"), m.read("store.pool")
	must(t, m.migrate(node.Store{Engine: node.Badger}, nil))
	crash := func(copied bool) {
		m.write("store.pool", oldStore)
		m.write("migration.yaml", fmt.Sprintf("format: 1\ncopied: %t\n", copied)+
			"from: {engine: pool, devices: [{path: store.pool}]}\nto: {engine: badger, devices: [{path: store.badger}]}\n")
	}

	crash(false)
	if wantError(t, m.tryStart(), "cut short"); !m.has("store.pool") {
		t.Fatal("the old store was deleted for a copy that is not known to be whole")
	}
	crash(true)
	if verify(t, m.start().connect(), nil); m.has("store.pool") {
		t.Error("after the switch, the old store stays")
	}
	m.stop()
	crash(true)
	m.write("node.yaml", oldSettings)
	if verify(t, m.start().connect(), nil); m.has("store.badger") || m.has("migration.yaml") {
		t.Error("before the switch, the copy stays")
	}
}

func TestCheckFindsDamageAndScrubRepairsIt(t *testing.T) {
	t.Parallel()
	c, machines := newRing(t, node.Pool)
	m := machines[1]
	m.stop()
	if report := m.check(); report.Damaged != 0 {
		t.Fatalf("before the damage: %+v", report)
	}
	sample := string(contents(objects - 1)[5000:5064])
	m.write("store.pool", strings.Replace(m.read("store.pool"), sample, strings.Repeat("x", len(sample)), 1))
	if report := m.check(); report.Damaged != 1 || !strings.Contains(report.Problems[0], "store.pool") {
		t.Fatalf("after the damage: %+v", report)
	}
	m.start()
	if scrubbed, err := c.Scrub(t.Context(), nil); err != nil || scrubbed.Repaired == 0 || scrubbed.Lost != 0 {
		t.Fatalf("the scrub gave %+v, %v", scrubbed, err)
	}
	if m.stop(); m.check().Damaged != 0 {
		t.Error("the damage is still there")
	}
}

func TestARestoredStoreForgetsWhatWasDeleted(t *testing.T) {
	t.Parallel()
	c, machines := newRing(t, node.Pool, node.Badger)
	_, err := c.Put(t.Context(), bucket, "secret", strings.NewReader("x"), nil)
	must(t, err)
	m := machines[1]
	m.stop()
	backup := m.read("store.pool")
	m.start()
	_, err = c.Delete(t.Context(), bucket, "secret", nil)
	must(t, err)
	_, err = c.Collect(t.Context(), nil)
	must(t, err)
	m.stop()

	m.write("store.pool", backup)
	must(t, node.ResetStore(m.config(), &node.ResetOptions{DryRun: true}))
	if m.check().Keys < objects {
		t.Fatal("a dry run emptied the store")
	}
	must(t, node.ResetStore(m.config(), nil))
	m.start()
	machines[2].stop()
	must(t, node.ResetStore(machines[2].config(), nil))
	machines[2].start()
	machines[0].stop()
	if _, err := c.Stat(t.Context(), bucket, "secret", nil); !errors.Is(err, client.ErrNotFound) {
		t.Errorf("the deleted object gives %v", err)
	}
	verifyAlone(t, c, m, machines)
}

func TestALostDeviceNeedsAReset(t *testing.T) {
	t.Parallel()
	c, machines := newRing(t, node.Pool)
	config, disk := newConfig(t), &machine{t: t, dir: t.TempDir()}
	config.Join, config.Store.Devices = invite(t, c), []node.Device{{Path: disk.path("a")}, {Path: disk.path("b")}}
	m := setUp(t, config).start()
	m.stop()
	must(t, os.Remove(disk.path("a")))
	wantError(t, m.tryStart(), disk.path("a"), "store reset")
	must(t, os.Remove(disk.path("b")))
	wantError(t, m.tryStart(), "mount its disk")

	disk.write("a", "not to be lost")
	if wantError(t, node.ResetStore(m.config(), nil), "--format"); disk.read("a") != "not to be lost" {
		t.Fatal("other data was destroyed")
	}
	must(t, node.ResetStore(m.config(), &node.ResetOptions{Format: true}))
	verifyAlone(t, machines[0].connect(), m.start(), append(machines, m))
}

func TestAnotherNodesStoreIsRefused(t *testing.T) {
	t.Parallel()
	for _, engine := range []node.Engine{node.Pool, node.Badger} {
		first, second := newConfig(t), newConfig(t)
		first.Store.Engine, second.Store.Engine = engine, engine
		setUp(t, first)
		m := setUp(t, second)
		config := m.config()
		config.Store.Devices[0].Path = filepath.Join(first.Dir, config.Store.Devices[0].Path)
		wantError(t, m.try(t.Context(), config, false), "its owner is")
		wantError(t, node.ResetStore(config, nil), "its owner is")
	}
}
