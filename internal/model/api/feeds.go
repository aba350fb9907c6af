package api

import (
	"cmp"
	"time"

	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
)

// TargetsMethod lists the ring's targets for an administrator. It is of level 2.
var TargetsMethod = rpc.Method[Query, Targets]{ID: 160, Audience: rpc.Anyone, Timeout: commandTimeout}

// Targets has each as ringstate.Target.Shown gives it.
type Targets struct {
	Targets []ringstate.Target `cbor:"1,keyasint,omitempty"`
}

// FeedStatus is how far a bucket's replica, or one of its webhooks, is behind.
type FeedStatus struct {
	Bucket string `cbor:"1,keyasint"`
	Target string `cbor:"2,keyasint"`
	// Replica is the bucket at the target. It is empty for a webhook.
	Replica string `cbor:"3,keyasint,omitempty"`
	Lag     `cbor:"4,keyasint"`
}

// Lag is a feed's backlog, or one node's part of it.
type Lag struct {
	// Pending counts objects or events. Bytes is about how much data is to be sent.
	Pending int64 `cbor:"1,keyasint,omitempty"`
	Bytes   int64 `cbor:"2,keyasint,omitempty"`
	// Oldest is how long the oldest of them has waited.
	Oldest time.Duration `cbor:"3,keyasint,omitempty"`
	// Partial says that there may be more: existing objects are still being queued, or some holders have not been heard.
	Partial bool `cbor:"4,keyasint,omitempty"`
	// Sent and Dropped count what the nodes have delivered and given up, since each of them started.
	Sent    int64 `cbor:"5,keyasint,omitempty"`
	Dropped int64 `cbor:"6,keyasint,omitempty"`
	// Problem is the latest failure, while something is pending.
	Problem string `cbor:"7,keyasint,omitempty"`
}

// Add adds another node's part, or another feed.
func (l *Lag) Add(other Lag) {
	l.Pending, l.Bytes, l.Sent, l.Dropped = l.Pending+other.Pending, l.Bytes+other.Bytes, l.Sent+other.Sent, l.Dropped+other.Dropped
	l.Oldest, l.Partial, l.Problem = max(l.Oldest, other.Oldest), l.Partial || other.Partial, cmp.Or(l.Problem, other.Problem)
}
