package catalog

import (
	"github.com/ringstore/ringstore/internal/cluster"
	"github.com/ringstore/ringstore/internal/wire"
)

// A node must never adopt a version whose level it does not support: it would drop
// the fields that it does not know, the level among them, and pass the rest on. That
// can be tried on it even though every member vouched for the level, since an operator
// can go back to an older program just after. So versions travel behind their level,
// in forms that every older program refuses or overlooks. Such a node stays at its
// last version, under which no node that has moved on will work with it.

// Supports is the highest level that this node's program supports.
func (c *Catalog) Supports() cluster.Level { return c.supports }

// sealAt encodes a value behind its level, in the place of a format number.
func sealAt[T any](level cluster.Level, value *T) []byte { return wire.Seal(byte(level), value) }

// unsealUpTo decodes what sealAt wrote, unless its level is too high.
func unsealUpTo[T any](supports cluster.Level, sealed []byte) (*T, error) {
	level := cluster.FirstLevel
	if len(sealed) > 0 {
		level = cluster.Level(sealed[0])
	}
	if level > supports {
		return nil, wire.Errorf(wire.Unavailable, "the ring is at level %d, and this node's program supports only level %d: upgrade ringstore on it", level, supports)
	}
	return wire.Unseal[T](byte(level), sealed)
}

// sealedFor is the update as it travels, when it leads to the given version.
func (u *update) sealedFor(state *cluster.State) *update {
	if state.Level() == cluster.FirstLevel {
		return u
	}
	return &update{Sealed: sealAt(state.Level(), u)}
}

// whole is the update that brings any node to the version.
func whole(state *cluster.State) *update { return (&update{State: state}).sealedFor(state) }
