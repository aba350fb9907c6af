package ringstate

import "github.com/ringstore/ringstore/internal/base/wire"

// MaxBytes is the encoded size beyond which clients may not grow a state. A node stores
// a state in one batch, and sends it to a joiner in one frame. What is left of those is
// kept for members and handovers, so that a ring at this bound can still be repaired.
const MaxBytes = wire.MaxBodyBytes - 1<<20

// WithoutGrowth makes an edit of a state that has reached MaxBytes, and refuses
// one that makes it larger.
func (d *Draft) WithoutGrowth(edit func() error) error {
	before := len(wire.Encode(d.State))
	if err := edit(); err != nil || len(wire.Encode(d.State)) <= before {
		return err
	}
	return wire.Errorf(wire.Conflict, "the ring's buckets, keys and rights take %d MiB, which is the most it takes: delete some, or take rights away", MaxBytes>>20)
}
