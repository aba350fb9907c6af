package node

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/ringstore/ringstore/node/internal/engines"
	"github.com/ringstore/ringstore/storage/pool"
)

// openStore opens the node's store, and replaces one that has been deleted.
func (n *Node) openStore(degraded bool) (*engines.Store, error) {
	spec := n.folder.spec()
	spec.Degraded, spec.Logger = degraded, n.log
	store, err := engines.Open(spec)
	if errors.Is(err, engines.ErrAbsent) {
		if err := n.folder.mayReplace(err); err != nil {
			return nil, err
		}
		n.log.Warn("the store is gone, so a new one is made, to be filled from the other nodes", "path", spec.Devices[0].Path)
		store, err = engines.Create(spec, false)
	}
	if err != nil {
		return nil, n.folder.adviseOnStore(err)
	}
	if err := store.Claim(spec.Owner); err != nil {
		return nil, errors.Join(err, store.Close())
	}
	return store, nil
}

// mayReplace says why a store that is absent must not be made anew unasked.
func (f *folder) mayReplace(absent error) error {
	c := f.config
	for _, engine := range []Engine{Pool, Badger} {
		if other := c.path(defaultDevices(engine)[0].Path); engine != c.Store.Engine && exists(other) {
			return fmt.Errorf("%w, but there is one at %s: set the engine back to %s, and change it with `ringstore store migrate`", absent, other, engine)
		}
	}
	known, err := f.members()
	if err != nil {
		return err
	}
	if known != nil && len(f.others(known.Nodes)) == 0 {
		return fmt.Errorf("%w, and %w", absent, errAlone)
	}
	// Outside the folder, the likelier cause is a disk that is not mounted.
	if slices.ContainsFunc(f.spec().Devices, func(d engines.Device) bool { return filepath.IsAbs(c.portable(d.Path)) }) {
		return fmt.Errorf("%w: mount its disk; or, if it is lost, run `ringstore store reset --dir %s`, and the node rebuilds from the others", absent, c.Dir)
	}
	return nil
}

var errAlone = errors.New("this node was its ring's only member, so no other has its data: " +
	"put the store back from a backup, or found a new ring with `ringstore init` in an empty folder")

// adviseOnStore adds the remedy to a failure to open the store.
func (f *folder) adviseOnStore(err error) error {
	reset := fmt.Sprintf("run `ringstore store reset --dir %s`, and the node rebuilds from the others", f.config.Dir)
	switch {
	case errors.Is(err, pool.ErrMissing) && f.config.Store.Mirror:
		return fmt.Errorf("%w\nput the device back; or, if it is lost, start once with --degraded, and then add another", err)
	case errors.Is(err, pool.ErrMissing):
		return fmt.Errorf("%w\nput the device back; or, if it is lost, correct the devices in %s, %s", err, settingsFile, reset)
	case errors.Is(err, pool.ErrForeign):
		return fmt.Errorf("%w\ncheck the devices in %s; a new one is added with `ringstore device add`, while the node runs", err, settingsFile)
	case errors.Is(err, pool.ErrNoKey):
		return fmt.Errorf("%w\nput the key file back; or, if it is lost, %s", err, reset)
	case isDamage(err):
		return fmt.Errorf("%w\n%s", err, reset)
	}
	return err
}
