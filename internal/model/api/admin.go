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
