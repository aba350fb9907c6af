package sim

import (
	"context"
	"slices"
	"time"

	"github.com/ringstore/ringstore/ring"
	"github.com/ringstore/ringstore/storage"
)

// directory stands in for the DHT at one node. It forgets nothing, so it also names nodes
// that have dropped their copies.
type directory struct {
	*world
	self ring.NodeID
}

func (d directory) Announce(hash storage.Hash) { d.announced[hash] = append(d.announced[hash], d.self) }

func (d directory) Find(_ context.Context, hash storage.Hash, _ time.Duration) []ring.NodeID {
	return slices.DeleteFunc(slices.Clone(d.announced[hash]), func(node ring.NodeID) bool { return node == d.self })
}
