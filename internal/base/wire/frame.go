package wire

import (
	"context"
	"errors"
	"time"

	"github.com/ringstore/ringstore/ring"
)

// Bounds on a frame. A receiver checks them before it allocates.
const (
	MaxBodyBytes = 8 << 20
	MaxBulkBytes = 4 << 20
)

// Frame is a request or a reply, as a transport carries it.
type Frame struct {
	Method uint16
	// Large asks for the lane that carries bulk data, so that a big request
	// or reply does not hold up small ones.
	Large bool
	// Failed marks a reply whose body is an encoded error.
	Failed bool
	// Ring is the sender's ring version, and Clock its logical time.
	Ring  uint64
	Clock uint64
	Body  []byte
	// Bulk travels beside the body, so that it is never copied by a codec.
	Bulk []byte
	// Spent marks a reply whose Bulk nobody else has, so that the transport may recycle it.
	Spent bool
}

// Errors of a transport. After any other error the request may or may not have
// been served.
var (
	// ErrNotSent means that the request certainly did not reach a handler.
	ErrNotSent = errors.New("unreachable")
	// ErrRefused means that the peer does not accept the sender's identity or
	// credential. The request did not reach a handler.
	ErrRefused = errors.New("refused")
	// ErrTimeout means that no reply came in time.
	ErrTimeout = errors.New("no reply in time")
)

// RedialPause is how long a transport may answer calls to a node with its last
// failure to connect.
const RedialPause = 100 * time.Millisecond

// Transport delivers a request at most once, and waits for its reply. It does
// not read the request's slices after Call returns. The timeout counts from when the
// link was last strained, if that is later than the call.
type Transport interface {
	Call(ctx context.Context, to ring.NodeID, request Frame, timeout time.Duration) (Frame, error)
	Link(to ring.NodeID) Link
}

// Link is what has lately passed between this node and another. Its times may be zero.
type Link struct {
	// Heard is when the last byte came, of whatever it was part.
	Heard time.Time
	// Strained is when data last moved, either way, as fast as a slow link would let it.
	Strained time.Time
	// Local says that bulk data to and from the node need not leave this machine.
	Local bool
}

// Caller is who sent a request, as the transport has authenticated it.
type Caller struct {
	Node ring.NodeID
	// Credential is the ID of the access key or invitation that a guest has
	// shown. It is empty for a member.
	Credential string
	// Address is a guest's IP address, if that is known.
	Address string
}

// Handler serves one request, and owns its slices. Handlers run concurrently.
type Handler func(ctx context.Context, from Caller, request Frame) Frame
