package node_test

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/node"
)

func (m *machine) wantDevices(want ...node.Device) {
	m.t.Helper()
	if got := m.config().Store.Devices; !slices.Equal(got, want) {
		m.t.Fatalf("node.yaml lists %v, want %v", got, want)
	}
}

func TestDevicesComeAndGo(t *testing.T) {
	t.Parallel()
	c, machines := newRing(t)
	ctx, m := t.Context(), machines[0]
	first, second := node.Device{Path: "store.pool"}, node.Device{Path: filepath.Join(t.TempDir(), "new: disk"), Size: 64 << 20}
	_, err := c.DrainDevice(ctx, m.Name(), first.Path, nil)
	wantError(t, err, "only device")
	_, err = c.AddDevice(ctx, m.Name(), "identity.pem", &client.AddDeviceOptions{Format: true})
	wantError(t, err, "own files")
	if _, err = c.DrainDevice(ctx, m.Name(), second.Path, nil); !errors.Is(err, client.ErrNotFound) {
		t.Errorf("draining no device gives %v", err)
	}

	before := m.read("node.yaml")
	_, err = c.AddDevice(ctx, m.Name(), second.Path, &client.AddDeviceOptions{Size: second.Size})
	must(t, err)
	m.wantDevices(first, second)
	_, err = c.AddDevice(ctx, m.Name(), second.Path, &client.AddDeviceOptions{Format: true})
	wantError(t, err, "already")
	// A crash before node.yaml was rewritten leaves the earlier one.
	m.stop()
	m.write("node.yaml", before)
	m.start().wantDevices(first, second)

	before, c = m.read("node.yaml"), m.connect()
	store, err := c.DrainDevice(ctx, m.Name(), first.Path, nil)
	if must(t, err); len(store.Devices) != 1 || store.Capacity != second.Size {
		t.Errorf("after the drain: %+v", store)
	}
	m.wantDevices(second)
	m.stop()
	m.write("node.yaml", before)
	must(t, os.Remove(m.path(first.Path)))
	m.start().wantDevices(second)
	verify(t, m.connect(), nil)
}

func TestAllDevicesListsTheNodesThatAnswer(t *testing.T) {
	t.Parallel()
	c, machines := newRing(t, node.Pool)
	members := c.Members()
	stores, err := c.AllDevices(t.Context())
	if must(t, err); len(stores) != 2 || stores[0].Node != members[0].Name || stores[1].Node != members[1].Name {
		t.Errorf("the stores of %+v are %+v", members, stores)
	}
	up, down := machines[0].Name(), machines[1].Name()
	machines[1].stop()
	stores, err = c.AllDevices(t.Context())
	if wantError(t, err, down+": "); !errors.Is(err, client.ErrUnavailable) || len(stores) != 1 || stores[0].Node != up {
		t.Errorf("with %s down, got %+v and %v", down, stores, err)
	}
}

func TestDevicesNeedAnAdministrator(t *testing.T) {
	t.Parallel()
	m := setUp(t, newConfig(t)).start()
	ctx, admin := t.Context(), m.connect()
	key, err := admin.CreateKey(ctx, "user", nil)
	must(t, err)
	p := admin.Profile()
	p.AccessKey, p.SecretKey = key.AccessKey, key.SecretKey
	user, err := client.Connect(ctx, p, nil)
	must(t, err)
	defer user.Close()
	_, listing := user.Devices(ctx, m.Name())
	_, listingAll := user.AllDevices(ctx)
	_, adding := user.AddDevice(ctx, m.Name(), "more", nil)
	_, draining := user.DrainDevice(ctx, m.Name(), "store.pool", nil)
	for _, err := range []error{listing, listingAll, adding, draining} {
		if !errors.Is(err, client.ErrDenied) {
			t.Errorf("got %v, want a denial", err)
		}
	}
}

func TestAMirrorOutlivesADevice(t *testing.T) {
	t.Parallel()
	config := newConfig(t)
	config.Store.Mirror, config.Store.Devices = true, []node.Device{{Path: "a"}, {Path: "b"}}
	m := setUp(t, config).start()
	fill(t, m.connect())
	m.stop()
	must(t, os.Remove(m.path("a")))
	wantError(t, m.tryStart(), "--degraded")
	must(t, m.try(t.Context(), m.config(), true))
	m.stop()

	c := m.start().connect()
	_, err := c.AddDevice(t.Context(), m.Name(), "c", nil)
	must(t, err)
	m.wantDevices(node.Device{Path: "b"}, node.Device{Path: "c"})
	verify(t, c, nil)
}
