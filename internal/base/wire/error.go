package wire

import (
	"context"
	"errors"
	"fmt"

	"github.com/ringstore/ringstore/storage"
)

// Code is the kind of a failure. It is an error itself, so that
// errors.Is(err, wire.NotFound) tests for the kind.
type Code uint8

// The kinds of failure.
const (
	// Internal is a failure of no other kind.
	Internal Code = iota + 1
	// Invalid is a request that can never succeed as it stands.
	Invalid
	NotFound
	// Condition is a write whose precondition does not hold.
	Condition
	// Unavailable means too few nodes answered. A write may still take effect.
	Unavailable
	Denied
	NoSpace
	// Conflict is a change that the ring's present state does not allow.
	Conflict
	// Damaged is data that failed its checksum.
	Damaged
	// Gone is a chunk that its holder has no reference to.
	Gone
	// StaleRing asks the sender to try again with a newer ring version.
	StaleRing
	// StaleOp is an operation that did not take effect and never will. It may
	// be sent again under a new ID.
	StaleOp
	// Unknown is an operation that may have taken effect, too long ago to tell.
	Unknown
	// NoBucket is NotFound for the bucket itself.
	NoBucket
	// Exists is a bucket name that is taken.
	Exists
	// NotEmpty is a bucket that cannot be deleted yet.
	NotEmpty
	// OutOfRange is an offset past an object's end.
	OutOfRange
	// OverLimit is a write beyond a bucket's quota or greatest object size.
	OverLimit
	// Pinned is a release that must wait for a read to end.
	Pinned
	// MustSeal is an upload that has to be encrypted, and can be begun again as that.
	MustSeal
	// KeyUnusable is an encryption key that is absent, wrong, disabled or destroyed.
	KeyUnusable
)

var codeNames = [...]string{
	Internal: "internal error", Invalid: "invalid request", NotFound: "not found",
	Condition: "condition not met", Unavailable: "unavailable", Denied: "denied",
	NoSpace: "no space left", Conflict: "conflict", Damaged: "damaged data",
	Gone: "data is gone", StaleRing: "outdated ring version",
	StaleOp: "outdated operation", Unknown: "outcome unknown", NoBucket: "no such bucket",
	Exists: "exists already", NotEmpty: "not empty", OutOfRange: "out of range", OverLimit: "over the limit",
	Pinned: "being read", MustSeal: "must be encrypted", KeyUnusable: "no key to it",
}

func (c Code) Error() string {
	if c == 0 || int(c) >= len(codeNames) {
		return fmt.Sprintf("error %d", uint8(c))
	}
	return codeNames[c]
}

// Error is a failure that keeps its kind across the network.
type Error struct {
	Code    Code   `cbor:"1,keyasint"`
	Message string `cbor:"2,keyasint"`
	// Busy marks an Unavailable that comes of slowness or rivals, and not of nodes that are down.
	Busy bool `cbor:"3,keyasint,omitempty"`
}

// Errorf makes an error of the given kind.
func Errorf(code Code, format string, args ...any) error {
	return &Error{Code: code, Message: fmt.Sprintf(format, args...)}
}

// Busyf makes an Unavailable error that is worth trying again for long.
func Busyf(format string, args ...any) error {
	return &Error{Code: Unavailable, Message: fmt.Sprintf(format, args...), Busy: true}
}

// IsBusy reports whether the error comes from Busyf.
func IsBusy(err error) bool {
	var e *Error
	return errors.As(err, &e) && e.Busy
}

func (e *Error) Error() string { return e.Message }

func (e *Error) Unwrap() error { return e.Code }

// CodeOf classifies any error. It is zero for nil.
func CodeOf(err error) Code {
	var code Code
	switch {
	case err == nil:
		return 0
	case errors.As(err, &code):
		return code
	case errors.Is(err, storage.ErrNoSpace):
		return NoSpace
	case errors.Is(err, storage.ErrCorrupt):
		return Damaged
	case errors.Is(err, storage.ErrClosed), errors.Is(err, context.Canceled), errors.Is(err, context.DeadlineExceeded):
		return Unavailable
	}
	return Internal
}
