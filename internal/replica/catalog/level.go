package catalog

import (
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// A node must never adopt a version whose level it does not support: it would drop
// the fields that it does not know, the level among them, and pass the rest on. That
// can be tried on it even though every member vouched for the level, since an operator
// can go back to an older program just after. So versions travel behind their level,
// in forms that every older program refuses or overlooks. Such a node stays at its
// last version, under which no node that has moved on will work with it.

// Supports is the highest level that this node's program supports.
func (c *Catalog) Supports() ringstate.Level { return c.supports }

// sealAt encodes a value behind its level, in the place of a format number.
func sealAt[T any](level ringstate.Level, value *T) []byte { return wire.Seal(byte(level), value) }

// unsealUpTo decodes what sealAt wrote, unless its level is too high.
func unsealUpTo[T any](supports ringstate.Level, sealed []byte) (*T, error) {
	level := ringstate.FirstLevel
	if len(sealed) > 0 {
		level = ringstate.Level(sealed[0])
	}
	if level > supports {
		return nil, wire.Errorf(wire.Unavailable, "the ring is at level %d, and this node's program supports only level %d: upgrade ringstore on it", level, supports)
	}
	return wire.Unseal[T](byte(level), sealed)
}

// sealedFor is the update as it travels, when it leads to the given version.
func (u *update) sealedFor(state *ringstate.State) *update {
	if state.Level() == ringstate.FirstLevel {
		return u
	}
	return &update{Sealed: sealAt(state.Level(), u)}
}

// whole is the update that brings any node to the version.
func whole(state *ringstate.State) *update { return (&update{State: state}).sealedFor(state) }
