package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/serve/access"
	"github.com/ringstore/ringstore/internal/serve/core"
	"github.com/ringstore/ringstore/node/internal/engines"
	"github.com/ringstore/ringstore/storage/pool"
)

// drainPatience is how long a request waits for a drain to end.
const drainPatience = 500 * time.Millisecond

var errNotPool = wire.Errorf(wire.Conflict, "this node's engine is Badger, which has one folder: stop the node, and move it to the pool with `ringstore store migrate`")

// deviceKeeper changes the devices of a running node. The pool's own list is the
// truth: node.yaml follows it, and the pool opens from a list that a crash has left
// one step behind.
type deviceKeeper struct {
	node  *Node
	core  *core.Core
	store *engines.Store

	mu sync.Mutex
	// saved is what node.yaml lists.
	saved []Device
	// drain is the latest, if there has been one.
	drain *drain
}

type drain struct {
	id    uint64
	path  string
	total int64
	// done closes once err is set.
	done chan struct{}
	err  error
}

func serveDevices(n *Node, c *core.Core, store *engines.Store) {
	config := n.folder.config
	k := &deviceKeeper{node: n, core: c, store: store, saved: config.settledStore(config.Store).Devices}
	access.Handle(c.Guard, api.DevicesMethod, func(ctx context.Context, query *api.Query) (*api.Devices, error) {
		if err := k.asAdmin(ctx, &query.Sender); err != nil {
			return nil, err
		}
		return k.describe(), nil
	})
	access.Handle(c.Guard, api.AddDeviceMethod, k.add)
	access.Handle(c.Guard, api.DrainDeviceMethod, k.awaitDrain)
	// A stand-in is damaged from the start, and must not be listed.
	if store.Pool != nil && store.Damage() == nil {
		if err := k.save(); err != nil {
			n.log.Warn("node.yaml does not list the pool's devices as they are", "error", err)
		}
	}
}

func (k *deviceKeeper) asAdmin(ctx context.Context, sender *api.Sender) error {
	_, err := access.Current(ctx, k.core.Catalog, func(state *ringstate.State) error { return access.Admin(state, sender) })
	return err
}

func (k *deviceKeeper) describe() *api.Devices {
	store, spec := k.store, k.node.folder.spec()
	described := &api.Devices{Engine: string(spec.Kind)}
	if store.Pool == nil {
		usage, folder := store.Usage(), spec.Devices[0]
		described.Devices = []api.Device{{Path: folder.Path, Size: folder.Size, State: string(pool.Active), Used: usage.Used, Free: usage.Free}}
	} else {
		spec.Devices = nil
		for _, d := range store.Pool.Devices() {
			described.Devices = append(described.Devices, api.Device{Path: d.Path, Size: d.Size, State: string(d.State), Used: d.Used, Free: d.Free})
			if d.State != pool.Lost {
				spec.Devices = append(spec.Devices, engines.Device{Path: d.Path, Size: d.Size})
			}
		}
	}
	// A device that cannot be measured leaves the capacity unknown, and is listed.
	described.Capacity, _ = engines.Capacity(spec)
	return described
}

// save makes node.yaml list the pool's devices. The caller holds mu.
func (k *deviceKeeper) save() error {
	config := k.node.folder.config
	store := config.Store
	store.Devices = nil
	for _, d := range k.store.Pool.Devices() {
		if d.State != pool.Lost {
			store.Devices = append(store.Devices, Device{Path: config.portable(d.Path), Size: d.Size})
		}
	}
	unsaved := func(d Device) bool { return !slices.Contains(k.saved, d) }
	if len(store.Devices) == len(k.saved) && !slices.ContainsFunc(store.Devices, unsaved) {
		return nil
	}
	if err := saveStore(config, store); err != nil {
		return err
	}
	k.saved = store.Devices
	return nil
}

func (k *deviceKeeper) add(ctx context.Context, request *api.AddDevice) (*api.Devices, error) {
	if err := k.asAdmin(ctx, &request.Sender); err != nil {
		return nil, err
	}
	config, p := k.node.folder.config, k.store.Pool
	if p == nil {
		return nil, errNotPool
	}
	if err := config.validateDevice(Pool, Device{Path: request.Path, Size: request.Size}); err != nil {
		return nil, wire.Errorf(wire.Invalid, "%v", err)
	}
	path := config.path(request.Path)
	if err := engines.RequireFolderOf(path); err != nil {
		return nil, err
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	if err := k.requireIdle(); err != nil {
		return nil, err
	}
	if _, member := k.find(path); member {
		return nil, wire.Errorf(wire.Conflict, "%s is a device of this node already: to change its size, edit %s and restart the node", path, settingsFile)
	}
	if err := p.AddDevice(pool.Device{Path: path, Size: request.Size, Format: request.Format}); err != nil {
		return nil, engines.AdviseFormat(err)
	}
	k.node.log.Info("added a device", "path", path)
	if err := k.save(); err != nil {
		return nil, fmt.Errorf("the device is in use, and will be found again at its path, but %s does not list it yet: %w", settingsFile, err)
	}
	return k.describe(), nil
}

// find looks for a device under any of its names.
func (k *deviceKeeper) find(path string) (pool.DeviceStatus, bool) {
	given, _ := os.Stat(path)
	for _, d := range k.store.Pool.Devices() {
		if member, _ := os.Stat(d.Path); d.State != pool.Lost && (d.Path == path || os.SameFile(given, member)) {
			return d, true
		}
	}
	return pool.DeviceStatus{}, false
}

func (k *deviceKeeper) requireIdle() error {
	if k.store.Damage() != nil {
		return wire.Errorf(wire.Conflict, "the store is damaged, and its devices stay as they are until it has been rebuilt: see `ringstore doctor`")
	}
	if k.drain != nil && !k.drain.ended() {
		return wire.Errorf(wire.Conflict, "%s is being drained: wait for that to end", k.drain.path)
	}
	return nil
}

func (d *drain) ended() bool {
	select {
	case <-d.done:
		return true
	default:
		return false
	}
}

func (k *deviceKeeper) awaitDrain(ctx context.Context, request *api.DrainDevice) (*api.Drain, error) {
	if err := k.asAdmin(ctx, &request.Sender); err != nil {
		return nil, err
	}
	if k.store.Pool == nil {
		return nil, errNotPool
	}
	d, err := k.beginDrain(request.ID, k.node.folder.config.path(request.Path))
	if err != nil {
		return nil, err
	}
	select {
	case <-d.done:
		return &api.Drain{Finished: true, Moved: d.total, Total: d.total}, d.err
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-time.After(drainPatience):
	}
	left, _ := k.find(d.path)
	return &api.Drain{Moved: max(0, d.total-left.Used), Total: d.total}, nil
}

// beginDrain returns the drain that a request is about, which may be a new one.
func (k *deviceKeeper) beginDrain(id uint64, path string) (*drain, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if d := k.drain; d != nil && d.path == path && (d.id == id || !d.ended()) {
		d.id = id
		return d, nil
	}
	if err := cmp.Or(k.requireIdle(), k.node.folder.config.checkUnconfined(path)); err != nil {
		return nil, err
	}
	device, member := k.find(path)
	if !member {
		return nil, wire.Errorf(wire.NotFound, "%s is no device of %s: `ringstore device ls` lists them", path, k.node.Name())
	}
	d := &drain{id: id, path: path, total: device.Used, done: make(chan struct{})}
	k.drain = d
	k.node.runtime.Go(func() {
		err := k.store.Pool.DrainDevice(k.node.life, device.Path)
		k.mu.Lock()
		defer k.mu.Unlock()
		if d.err = errors.Join(err, k.save()); d.err != nil {
			k.node.log.Warn("a drain has stopped", "path", path, "error", d.err)
		} else {
			k.node.log.Info("drained a device", "path", path)
		}
		close(d.done)
	})
	return d, nil
}
