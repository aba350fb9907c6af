package wire_test

import (
	"testing"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/tools/golden"
)

func TestReleasedFormats(t *testing.T) {
	s := golden.Open(t)
	golden.Message[wire.Error](s, "error")
	golden.Constants(s, "error codes", wire.Internal, wire.Invalid, wire.NotFound, wire.Condition, wire.Unavailable,
		wire.Denied, wire.NoSpace, wire.Conflict, wire.Damaged, wire.Gone, wire.StaleRing, wire.StaleOp, wire.Unknown,
		wire.NoBucket, wire.Exists, wire.NotEmpty, wire.OutOfRange, wire.OverLimit, wire.Pinned)
}
