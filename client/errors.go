package client

import "github.com/ringstore/ringstore/internal/base/wire"

// The kinds of failure, for errors.Is. A call whose context ends returns the
// context's error instead, and a failure of the caller's own reader or writer
// is returned wrapped.
var (
	// ErrNotFound is an object, revision, node or key that does not exist. A
	// quorum has said so: it is never a guess.
	ErrNotFound error = wire.NotFound
	// ErrNoBucket is a bucket that does not exist.
	ErrNoBucket error = wire.NoBucket
	// ErrCondition is a write whose Condition does not hold. Nothing changed.
	ErrCondition error = wire.Condition
	// ErrUnavailable means that too few nodes answered. A write that fails so
	// may still take effect.
	ErrUnavailable error = wire.Unavailable
	// ErrOutcomeUnknown is a write that was held up for so long that the ring
	// cannot tell whether it took effect. Read the object to see.
	ErrOutcomeUnknown error = wire.Unknown
	// ErrDenied is an access key that is not accepted, or that lacks a right.
	ErrDenied error = wire.Denied
	// ErrNoSpace means that the nodes' disks are full.
	ErrNoSpace error = wire.NoSpace
	// ErrOverLimit is a write beyond a bucket's quota or greatest object size.
	ErrOverLimit error = wire.OverLimit
	// ErrOutOfRange is an offset past an object's end.
	ErrOutOfRange error = wire.OutOfRange
	// ErrReplaced is a read that could not go on, because its revision was
	// replaced and freed while the client was out of touch. Read again.
	ErrReplaced error = wire.Gone
	// ErrDamaged is data of which no sound copy is left.
	ErrDamaged error = wire.Damaged
	// ErrExists is a bucket name that is taken.
	ErrExists error = wire.Exists
	// ErrNotEmpty is a bucket that still has objects, or their history.
	ErrNotEmpty error = wire.NotEmpty
	// ErrConflict is a change that the ring's present state does not allow, such
	// as a policy that needs more nodes than there are.
	ErrConflict error = wire.Conflict
	// ErrKeyUnusable is an encryption key that is disabled or destroyed, or is a customer's own.
	ErrKeyUnusable error = wire.KeyUnusable
	// ErrInvalid is a request that can never succeed as it stands.
	ErrInvalid error = wire.Invalid
)
