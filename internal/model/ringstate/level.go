package ringstate

import (
	"slices"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/ring"
)

// Level says which formats a ring may store and send. A node drops the fields that
// it does not know whenever it encodes a record or a ring version again, so nothing
// of a level may be written before State.Level has reached it.
//
// Programs of the first level do not know of levels, and so state zero.
type Level uint8

const (
	// FirstLevel has the formats of the first release.
	FirstLevel Level = 1
	// HighestLevel is the highest that this program supports.
	HighestLevel Level = 2
)

// Known reads zero as the first level.
func (l Level) Known() Level { return max(l, FirstLevel) }

// Brings says, for people, what a ring gains at this level.
func (l Level) Brings() []string {
	if l == 2 {
		return []string{
			"A handover goes around members that are down, and no longer waits for them.",
			"An overwrite or a delete on up to three holders takes one round trip, not two.",
			"An object can have any number of versions, not 1,000.",
			"Rights by prefix, access policies, ACLs, and keys that expire or rotate.",
			"Versions can be imported with their dates, and a prefix restored to a time.",
			"Objects can be encrypted, and an audit log says who did what.",
			"Buckets can be replicated to another store, notify webhooks, and serve static sites.",
			"A bucket can be a file system, which machines mount.",
			"Transactions can write parts of objects, rename them and require empty ranges, and tables shrink.",
		}
	}
	return nil
}

// Level is the ring's level at this version. It never falls.
func (h *Header) Level() Level { return h.RaisedTo.Known() }

// CheckProgram refuses a node whose program does not support the ring's level.
func (h *Header) CheckProgram(name string, supports Level) error {
	if supports.Known() < h.Level() {
		return wire.Errorf(wire.Conflict, "the ring is at level %d, and the program on %s supports only level %d: upgrade ringstore on %s", h.Level(), name, supports.Known(), name)
	}
	return nil
}

// Raise takes the ring to the level, if every member has said that it supports that.
// A member that is not in stated has said nothing.
func (d *Draft) Raise(to Level, stated map[ring.NodeID]Level) error {
	if to <= d.Level() {
		return nil
	}
	if unready := slices.DeleteFunc(d.Nodes(), func(node ring.NodeID) bool { return stated[node] >= to }); len(unready) > 0 {
		return NotReady(to, d.NamesOf(unready))
	}
	d.RaisedTo = to
	return nil
}

// NotReady is the refusal of a level that the named members do not vouch for.
func NotReady(level Level, names string) error {
	return wire.Errorf(wire.Conflict, "not ready for level %d: %s; every member must be up, and run a program that supports it", level, names)
}

// NeedLevel refuses features, named in the plural, that the ring's level does not have yet.
func (h *Header) NeedLevel(level Level, features string) error {
	if h.Level() < level {
		return wire.Errorf(wire.Conflict, "%s need the ring at level %d: `ringstore upgrade` takes it there", features, level)
	}
	return nil
}
