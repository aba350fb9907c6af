package api

import "github.com/ringstore/ringstore/internal/net/rpc"

// The commands on the devices of the node that gets them.
var (
	DevicesMethod     = rpc.Method[Query, Devices]{ID: 140, Audience: rpc.Anyone, Timeout: commandTimeout}
	AddDeviceMethod   = rpc.Method[AddDevice, Devices]{ID: 141, Audience: rpc.Anyone, Timeout: commandTimeout}
	DrainDeviceMethod = rpc.Method[DrainDevice, Drain]{ID: 142, Audience: rpc.Anyone, Timeout: commandTimeout}
)

// Devices describes a node's store.
type Devices struct {
	Engine  string   `cbor:"1,keyasint"`
	Devices []Device `cbor:"2,keyasint"`
	// Capacity is what the store could hold if it had its disks to itself.
	Capacity int64 `cbor:"3,keyasint,omitempty"`
}

// Device is one file, block device or folder of a store.
type Device struct {
	Path string `cbor:"1,keyasint"`
	// Size is the most that is used of it, or zero for all there is.
	Size int64 `cbor:"2,keyasint,omitempty"`
	// State is active, draining or lost.
	State string `cbor:"3,keyasint"`
	Used  int64  `cbor:"4,keyasint,omitempty"`
	Free  int64  `cbor:"5,keyasint,omitempty"`
}

// AddDevice adds a device to a pool.
type AddDevice struct {
	Sender `cbor:"1,keyasint"`
	Path   string `cbor:"2,keyasint"`
	Size   int64  `cbor:"3,keyasint,omitempty"`
	// Format destroys what the device holds.
	Format bool `cbor:"4,keyasint,omitempty"`
}

// DrainDevice starts to empty a device, or asks how that is going. It waits a
// little for the end. The drain goes on without its client.
type DrainDevice struct {
	Sender `cbor:"1,keyasint"`
	Path   string `cbor:"2,keyasint"`
	// ID is the same in all of one client's requests, so that it hears of a failure
	// and does not start over.
	ID uint64 `cbor:"3,keyasint"`
}

// Drain is how far a drain has come, in bytes.
type Drain struct {
	Finished bool  `cbor:"1,keyasint,omitempty"`
	Moved    int64 `cbor:"2,keyasint,omitempty"`
	Total    int64 `cbor:"3,keyasint,omitempty"`
}
