package client

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

// Store is one node's storage.
type Store struct {
	Node string `json:"node"`
	// Engine is "pool" or "badger".
	Engine string `json:"engine"`
	// Capacity is what the store could hold if it had its disks to itself.
	Capacity int64    `json:"capacity"`
	Devices  []Device `json:"devices"`
}

// Device is a file or block device of a pool, or Badger's folder.
type Device struct {
	Path string `json:"path"`
	// Size is the most that is used of it, or zero for all there is.
	Size int64 `json:"size"`
	// State is "active", "draining", or "lost" until its data is mirrored again.
	State string `json:"state"`
	Used  int64  `json:"used"`
	Free  int64  `json:"free"`
}

// Devices describes a node's store. Like the other calls on devices, it needs an
// administrator's key, and the node must be up.
func (c *Client) Devices(ctx context.Context, node string) (Store, error) {
	member, err := c.session.State().Resolve(node)
	if err != nil {
		return Store{}, err
	}
	devices, err := session.AskNode(ctx, c.session, api.DevicesMethod, member.ID, api.Query{})
	return storeOf(member.Name, devices, err)
}

// nodesAtOnce bounds the nodes that AllDevices asks together.
const nodesAtOnce = 64

// AllDevices describes the store of each of Members, in that order. If only some
// nodes answer, it returns their stores together with an error that names the others.
func (c *Client) AllDevices(ctx context.Context) ([]Store, error) {
	type answer struct {
		store Store
		err   error
	}
	members := c.Members()
	answers := sched.Map(c.session.Runtime(), nodesAtOnce, members, func(m Member) answer {
		store, err := c.Devices(ctx, m.PeerID)
		return answer{store, err}
	})
	var stores []Store
	var failures []error
	for i, a := range answers {
		if a.err == nil {
			stores = append(stores, a.store)
		} else {
			failures = append(failures, fmt.Errorf("%s: %w", members[i].Name, a.err))
		}
	}
	if len(stores) == 0 {
		// What stops every node, such as a denied key, need be said only once.
		return nil, failures[0]
	}
	return stores, errors.Join(failures...)
}

// AddDeviceOptions are the choices for AddDevice.
type AddDeviceOptions struct {
	// Size is the most to use of the device, or zero for all there is.
	Size int64
	// Format destroys what the device holds. Without it, that is refused.
	Format bool
}

// AddDevice adds a file or block device to a node's pool. The path is on the node's
// machine, and a relative one is within its folder. The node's weight stays as it is.
func (c *Client) AddDevice(ctx context.Context, node, path string, options *AddDeviceOptions) (Store, error) {
	member, err := c.session.State().Resolve(node)
	if err != nil {
		return Store{}, err
	}
	o := orZero(options)
	devices, err := session.AskNode(ctx, c.session, api.AddDeviceMethod, member.ID, api.AddDevice{Path: path, Size: o.Size, Format: o.Format})
	return storeOf(member.Name, devices, err)
}

// DrainDevice moves a device's data to the node's other devices and takes it out of
// the pool, while the node serves. Progress is in bytes. If the context ends, the
// drain goes on, and another call waits for it.
func (c *Client) DrainDevice(ctx context.Context, node, path string, options *PassOptions) (Store, error) {
	member, err := c.session.State().Resolve(node)
	if err != nil {
		return Store{}, err
	}
	for request := (api.DrainDevice{Path: path, ID: rand.Uint64()}); ; {
		drain, err := session.AskNode(ctx, c.session, api.DrainDeviceMethod, member.ID, request)
		if err != nil {
			return Store{}, err
		}
		if progress := orZero(options).Progress; progress != nil {
			progress(Work{Kind: "drain", Done: drain.Moved, Total: drain.Total, Bytes: drain.Moved})
		}
		if drain.Finished {
			return c.Devices(ctx, node)
		}
	}
}

func storeOf(node string, devices *api.Devices, err error) (Store, error) {
	if err != nil {
		return Store{}, err
	}
	return Store{Node: node, Engine: devices.Engine, Capacity: devices.Capacity, Devices: convert(devices.Devices, func(d api.Device) Device { return Device(d) })}, nil
}
