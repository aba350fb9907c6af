package node

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/node/internal/engines"
	"github.com/ringstore/ringstore/storage"
)

// homes has the paths of each confined class's devices.
func (c Config) homes() map[string][]string {
	homes := map[string][]string{}
	for _, pair := range c.Confine {
		class, path, _ := strings.Cut(pair, "=")
		homes[class] = append(homes[class], c.path(expandHome(path)))
	}
	return homes
}

func (c Config) validateConfine() error {
	devices := c.spec(c.Store, "").Devices
	for _, pair := range c.Confine {
		class, path, _ := strings.Cut(pair, "=")
		switch {
		case class == "" || path == "":
			return fmt.Errorf("confine: %q is not CLASS=DEVICE", pair)
		case c.Store.Engine != Pool:
			return errors.New("confine: that needs the pool engine")
		case !slices.ContainsFunc(devices, func(d engines.Device) bool { return d.Path == c.path(expandHome(path)) }):
			return fmt.Errorf("confine: %s is not one of the node's devices", path)
		case c.Store.Mirror && len(slices.Compact(c.homes()[class])) < 2:
			return fmt.Errorf("confine: a mirrored pool needs two devices for the class %q", class)
		}
	}
	return nil
}

// confine gives the pool the rules for the ring's classes, whose numbers only the ring knows.
func (c Config) confine(store *engines.Store, classes []string) error {
	if store.Pool == nil || store.Damage() != nil {
		return nil
	}
	homes := map[storage.Class][]string{}
	for class, paths := range c.homes() {
		if at := slices.Index(classes, class); at >= 0 {
			homes[storage.Class(at+1)] = paths
		}
	}
	return store.Pool.Confine(homes)
}

// checkUnconfined refuses to give up a device that the settings name for a class.
func (c Config) checkUnconfined(path string) error {
	for class, paths := range c.homes() {
		if slices.Contains(paths, c.path(path)) {
			return wire.Errorf(wire.Conflict, "the class %q is confined to %s: change confine in node.yaml, and restart the node first", class, path)
		}
	}
	return nil
}
