package api

import (
	"time"

	"github.com/ringstore/ringstore/internal/base/background"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// Status is the state of the ring, as one node finds it.
type Status struct {
	Ring        uint64          `cbor:"1,keyasint"`
	Phase       ringstate.Phase `cbor:"2,keyasint,omitempty"`
	Nodes       []NodeStatus    `cbor:"3,keyasint"`
	Buckets     []BucketStatus  `cbor:"4,keyasint,omitempty"`
	RemoveAfter time.Duration   `cbor:"5,keyasint,omitempty"`
	// Waits are what holds the ring up, the gravest first.
	Waits []Wait `cbor:"6,keyasint,omitempty"`
	// Short is an upper bound on the bytes of data that lack some of their redundancy.
	Short int64 `cbor:"7,keyasint,omitempty"`
	// Planned is as in ringstate.State, or zero from the first release.
	Planned uint64 `cbor:"8,keyasint,omitempty"`
	// Detoured says that some sectors are to move once every member is up.
	Detoured bool `cbor:"9,keyasint,omitempty"`
	// Level is the ring's. It is zero from a node that knows nothing of levels.
	Level ringstate.Level `cbor:"30,keyasint,omitempty"`
	Feeds []FeedStatus    `cbor:"20,keyasint,omitempty"`
}

// Wait is something that keeps a handover, or any change to the ring, from going on.
type Wait struct {
	// For completes "waiting for", and Remedy says what ends the wait.
	For    string `cbor:"1,keyasint"`
	Remedy string `cbor:"2,keyasint"`
}

// Trouble is something wrong with a node's store.
type Trouble struct {
	Kind string `cbor:"1,keyasint"`
	// Cause is what was seen, and Remedy says what happens next or what to do.
	Cause  string `cbor:"2,keyasint"`
	Remedy string `cbor:"3,keyasint"`
}

// The kinds of trouble.
const (
	// StoreFailed takes no writes, because they fail or hang.
	StoreFailed = "failed"
	// StoreSlow keeps reads or writes waiting for seconds.
	StoreSlow = "slow"
	// StoreDamaged has lost part of its index.
	StoreDamaged = "damaged"
	// StoreOutdated has gone back in time.
	StoreOutdated = "outdated"
	// StoreMissing is open, but its files have been deleted or moved.
	StoreMissing = "missing"
)

// Encryption is what a node says of its store. The zero value stands for a node that has
// not answered, or whose release does not say.
type Encryption uint8

// The states of a store.
const (
	Unencrypted Encryption = iota + 1
	Encrypted
)

// NodeStatus is the state of one member.
type NodeStatus struct {
	Member ringstate.Member `cbor:"1,keyasint"`
	// Standing is member, joining, leaving, removing, rebuilding or parked.
	Standing string `cbor:"2,keyasint"`
	// Share is the fraction of all objects that the node holds a clone of, at
	// three clones each.
	Share float64 `cbor:"3,keyasint"`
	// Up says that the node answered. The fields after Missed come from it.
	Up bool `cbor:"4,keyasint,omitempty"`
	// Missed counts the sectors in which others have noted writes that it lacks.
	Missed int   `cbor:"5,keyasint,omitempty"`
	Used   int64 `cbor:"6,keyasint,omitempty"`
	Free   int64 `cbor:"7,keyasint,omitempty"`
	// Records counts the objects that it holds, and Bytes is their and the
	// chunks' size there.
	Records int64 `cbor:"8,keyasint,omitempty"`
	Bytes   int64 `cbor:"9,keyasint,omitempty"`
	// Fetched is what handover and repair have fetched since it started.
	Fetched int64 `cbor:"10,keyasint,omitempty"`
	// Work is what it is doing in the background.
	Work       []background.Progress `cbor:"11,keyasint,omitempty"`
	Encryption Encryption            `cbor:"12,keyasint,omitempty"`
	Trouble    *Trouble              `cbor:"13,keyasint,omitempty"`
	// Damaged counts what it has found damaged, and has been unable to replace.
	Damaged int64 `cbor:"14,keyasint,omitempty"`
	// Remedy is the advice for a node that is down.
	Remedy string `cbor:"15,keyasint,omitempty"`
	// Supports is the highest level that its program supports.
	Supports ringstate.Level `cbor:"30,keyasint,omitempty"`
}

// BucketStatus is the state of one bucket.
type BucketStatus struct {
	Name    string `cbor:"1,keyasint"`
	Objects int64  `cbor:"2,keyasint,omitempty"`
	// Size counts every revision that is kept.
	Size int64 `cbor:"3,keyasint,omitempty"`
	// Survival counts only the present holders that are known to be sound.
	Survival ringstate.Survival `cbor:"4,keyasint"`
	// Revised says that objects may be in the form of an earlier policy.
	Revised bool `cbor:"5,keyasint,omitempty"`
	// Room is how much more data its policy and its quota have room for. The first release does not say.
	Room *int64 `cbor:"6,keyasint,omitempty"`
}
