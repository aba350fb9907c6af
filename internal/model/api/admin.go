package api

import (
	"time"

	"github.com/ringstore/ringstore/internal/base/background"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/ring"
)

// The commands on the ring.
var (
	HelloMethod  = rpc.Method[Hello, View]{ID: 120, Audience: rpc.Anyone, NoCatchUp: true, Timeout: commandTimeout}
	ChangeMethod = rpc.Method[Change, Changed]{ID: 121, Audience: rpc.Anyone, Timeout: commandTimeout}
	StatusMethod = rpc.Method[Query, Status]{ID: 122, Audience: rpc.Anyone, Timeout: commandTimeout}
	KeysMethod   = rpc.Method[Query, Keys]{ID: 123, Audience: rpc.Anyone, Timeout: commandTimeout}
	TaskMethod   = rpc.Method[Task, TaskState]{ID: 124, Audience: rpc.Anyone, Timeout: commandTimeout}
)

// Hello asks for what a client needs to know of the ring.
type Hello struct {
	Sender `cbor:"1,keyasint"`
	// Fresh asks for a view that no decided version is newer than.
	Fresh bool `cbor:"2,keyasint,omitempty"`
}

// View is the ring as one key may see it.
type View struct {
	State *ringstate.State `cbor:"1,keyasint"`
	// Key is the asker's own, without its secret.
	Key ringstate.Key `cbor:"2,keyasint"`
	// Time is the ring's, in Unix nanoseconds. The first release does not tell it.
	Time int64 `cbor:"3,keyasint,omitempty"`
}

// Query is a command with no arguments.
type Query struct {
	Sender `cbor:"1,keyasint"`
}

// Keys lists the ring's keys of all kinds.
type Keys struct {
	Keys []ringstate.Key `cbor:"1,keyasint"`
	// Invitations are those that have not expired. Like the rest, they have no secrets.
	Invitations []ringstate.Invitation `cbor:"2,keyasint,omitempty"`
	NamedKeys   []ringstate.NamedKey   `cbor:"3,keyasint,omitempty"`
	// Complete is false from the first release, which lists only the access keys.
	Complete bool `cbor:"4,keyasint,omitempty"`
}

// Change edits the ring's state. Exactly one of its kinds is set. A node is
// given by name, peer ID or address, and a key by name or ID.
type Change struct {
	Sender `cbor:"1,keyasint"`
	// ID makes a retry apply once.
	ID uint64 `cbor:"2,keyasint"`
	// DryRun works out the outcome, and changes nothing.
	DryRun bool `cbor:"3,keyasint,omitempty"`
	// Force deletes a bucket with its objects, removes a node that still answers,
	// and accepts less redundancy than a policy asks for.
	Force bool `cbor:"4,keyasint,omitempty"`

	CreateBucket *BucketPolicy  `cbor:"5,keyasint,omitempty"`
	SetBucket    *BucketPolicy  `cbor:"6,keyasint,omitempty"`
	DeleteBucket string         `cbor:"7,keyasint,omitempty"`
	CreateKey    *ringstate.Key `cbor:"8,keyasint,omitempty"`
	DeleteKey    string         `cbor:"9,keyasint,omitempty"`
	Allow        *Allow         `cbor:"10,keyasint,omitempty"`
	Invite       *Invite        `cbor:"11,keyasint,omitempty"`
	Leave        string         `cbor:"12,keyasint,omitempty"`
	Remove       string         `cbor:"13,keyasint,omitempty"`
	SetTraits    *NodeTraits    `cbor:"14,keyasint,omitempty"`
	RemoveAfter  *time.Duration `cbor:"15,keyasint,omitempty"`
	// Recover gives up the listed nodes without a quorum, and with them those
	// that have lost their stores.
	Recover *Recover `cbor:"16,keyasint,omitempty"`
	// Configure may also go with CreateBucket, or from level 2 on with SetBucket, for that bucket.
	Configure *Configure `cbor:"17,keyasint,omitempty"`
	// AccessPolicy and KeyLife may also go with CreateKey, for the new key.
	AccessPolicy *AccessPolicy `cbor:"18,keyasint,omitempty"`
	KeyLife      time.Duration `cbor:"19,keyasint,omitempty"`
	Rotate       *Rotate       `cbor:"20,keyasint,omitempty"`
	// Withdraw is the ID of an invitation.
	Withdraw string          `cbor:"21,keyasint,omitempty"`
	Secure   *Secure         `cbor:"22,keyasint,omitempty"`
	NamedKey *NamedKeyChange `cbor:"23,keyasint,omitempty"`
	// Raise takes the ring to this level.
	Raise      ringstate.Level   `cbor:"30,keyasint,omitempty"`
	SetTarget  *ringstate.Target `cbor:"28,keyasint,omitempty"`
	DropTarget string            `cbor:"29,keyasint,omitempty"`
}

// BucketPolicy is a bucket's whole policy.
type BucketPolicy struct {
	Name   string           `cbor:"1,keyasint"`
	Policy ringstate.Policy `cbor:"2,keyasint"`
	// Replaces, if set, must be the bucket's present policy. An older node ignores it.
	Replaces *ringstate.Policy `cbor:"3,keyasint,omitempty"`
}

// Configure sets some aspects of a bucket's settings, in order.
type Configure struct {
	Bucket   string             `cbor:"1,keyasint"`
	Aspects  []ringstate.Aspect `cbor:"2,keyasint"`
	Settings ringstate.Settings `cbor:"3,keyasint"`
	// Targets are set first. They need an administrator.
	Targets []ringstate.Target `cbor:"20,keyasint,omitempty"`
}

// Allow sets a key's rights in a bucket, or in BUCKET/PREFIX.
type Allow struct {
	Key    string           `cbor:"1,keyasint"`
	Bucket string           `cbor:"2,keyasint"`
	Rights ringstate.Rights `cbor:"3,keyasint,omitempty"`
	// Replaces, if set, must be the present rights of a key that is given by its ID,
	// unless it has Rights already. An older node ignores it.
	Replaces *ringstate.Rights `cbor:"4,keyasint,omitempty"`
}

// Invite opens an invitation.
type Invite struct {
	ID     string        `cbor:"1,keyasint"`
	Secret string        `cbor:"2,keyasint"`
	Life   time.Duration `cbor:"3,keyasint"`
	Once   bool          `cbor:"4,keyasint,omitempty"`
}

// NodeTraits is all that an operator says of a node.
type NodeTraits struct {
	Node   string           `cbor:"1,keyasint"`
	Traits ringstate.Traits `cbor:"2,keyasint"`
}

// Recover lists the nodes that are gone for good.
type Recover struct {
	Lost []string `cbor:"1,keyasint,omitempty"`
}

// Changed is the outcome of a Change.
type Changed struct {
	// Ring is the version that has the change.
	Ring uint64 `cbor:"1,keyasint"`
	// Node is the member that the change concerns, if any.
	Node ring.NodeID `cbor:"2,keyasint,omitempty"`
	// Moves is what the handover, with the change, has to move.
	Moves []Move `cbor:"3,keyasint,omitempty"`
	// Survival is that of the bucket that was created or set.
	Survival *ringstate.Survival `cbor:"4,keyasint,omitempty"`
	// Exposure is, for a recovery, what each bucket may have lost.
	Exposure map[string]ringstate.Exposure `cbor:"5,keyasint,omitempty"`
	// Encrypted says, for an invitation, that a member's store is encrypted.
	Encrypted bool `cbor:"6,keyasint,omitempty"`
}

// Move is one node's part in a handover. Bytes are estimates.
type Move struct {
	Node ring.NodeID `cbor:"1,keyasint"`
	Name string      `cbor:"2,keyasint"`
	// Share and NextShare are as in NodeStatus, before and after.
	Share     float64 `cbor:"3,keyasint"`
	NextShare float64 `cbor:"4,keyasint"`
	Gains     int64   `cbor:"5,keyasint"`
	Loses     int64   `cbor:"6,keyasint"`
}

// Task starts a pass of background work on every member, or asks how the one
// with this ID is doing. It waits a little for it to end.
type Task struct {
	Sender `cbor:"1,keyasint"`
	ID     uint64          `cbor:"2,keyasint"`
	Kind   background.Kind `cbor:"3,keyasint"`
	// Recall first waits for the members that have seemed down.
	Recall bool `cbor:"4,keyasint,omitempty"`
}

// TaskState is a task's progress, added up over the members.
type TaskState struct {
	Finished bool              `cbor:"1,keyasint,omitempty"`
	Counts   background.Counts `cbor:"2,keyasint"`
	// Absent names the members that did not answer.
	Absent []string `cbor:"3,keyasint,omitempty"`
}
