package table

import (
	"context"
	"math"
	"slices"
	"strings"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/internal/sdk/txbuilder"
)

// IsNode reports whether the name is that of a table's node.
func IsNode(name string) bool { return strings.HasPrefix(name, nodePrefix) }

var allItems = record.Query{From: itemKey, Limit: math.MaxInt32}

// Tend is a node's errand: it tells the tier above of the node if that is still to
// do, and splits the node until it is small enough. Any number may run at once.
func Tend(ctx context.Context, s *session.Session, at api.Address) error {
	return rework(ctx, s, at, func(tx *txbuilder.Tx, n *node) (more bool, err error) {
		if n.Orphan {
			return true, adopt(tx, n)
		}
		if half := n.middle(); half > 0 {
			split(tx, n, n.items[half].Key)
			return true, nil
		}
		// Should a write have filled it since, the next one wakes it again.
		tx.Step(at).Errand = new(int64(-1))
		return false, nil
	})
}

// makeRoom prepares a leaf for what a transaction has failed to put into it. If that
// would crowd even an empty leaf, the leaf is split among the keys that are to come.
func makeRoom(failed *txbuilder.Tx, leaf api.Address) error {
	ctx, s := failed.Context(), failed.Session
	if err := Tend(ctx, s, leaf); err != nil {
		return err
	}
	coming := &node{items: failed.Setting(leaf)}
	if coming.size() < record.MaxMapBytes/2 {
		return nil
	}
	key := strings.TrimPrefix(coming.items[coming.middle()].Key, itemKey)
	return rework(ctx, s, leaf, func(tx *txbuilder.Tx, n *node) (more bool, err error) {
		if key > n.Low && n.covers(key) {
			split(tx, n, key)
		}
		return false, nil
	})
}

func sizeOf(item record.Entry) int64 { return int64(len(item.Key)+len(item.Value)) + 13 }

func (n *node) size() (total int64) {
	for _, item := range n.items {
		total += sizeOf(item)
	}
	return total
}

// middle is the first item of the upper half, or zero if the node needs no split.
// An upper node keeps at least two children, or the tree could grow for ever.
func (n *node) middle() int {
	total, lower := n.size(), int64(0)
	least := min(n.Tier+1, 2)
	// The margin keeps a node from being woken again by the very next write.
	if total < n.Table.NodeBytes*3/4 || len(n.items) < 2*least {
		return 0
	}
	half := 0
	for ; half < least || lower < total/2 && half < len(n.items)-least; half++ {
		lower += sizeOf(n.items[half])
	}
	return half
}

// adopt links a node from the tier above.
func adopt(tx *txbuilder.Tx, n *node) error {
	t := At(tx.Session, n.Table)
	tx.Saw(n.address(), headerKey, &n.raw)
	parent, err := t.findIn(tx, n.Tier+1, n.Low, record.Query{})
	if err != nil {
		return err
	}
	link(tx, &parent.header, &n.header)
	tx.Step(parent.address()).Errand = &t.NodeBytes
	tx.WhenFull(parent.address(), func() error { return Tend(tx.Context(), tx.Session, parent.address()) })
	n.Orphan = false
	n.store(tx)
	return nil
}

// split moves the keys from low on to a new right neighbour. The root moves both
// halves down instead, and so grows the tree by a tier.
func split(tx *txbuilder.Tx, n *node, low string) {
	tx.SawRevision(n.address(), n.revision)
	half, _ := slices.BinarySearchFunc(n.items, low, func(item record.Entry, key string) int { return strings.Compare(item.Key, key) })
	create := func(h *header, items []record.Entry) {
		h.store(tx)
		tx.Step(h.address()).Errand = new(int64(0))
		for _, item := range items {
			tx.DeleteEntry(n.address(), itemKey+item.Key)
			tx.SetEntry(h.address(), itemKey+item.Key, item.Value, item.Expires)
		}
	}
	newID := func() uint64 { return tx.Session.Runtime().Random() | 1<<63 }
	left, right := n.header, n.header
	right.ID, right.Low = newID(), low
	left.High, left.Right = right.Low, right.ID
	if n.ID != rootID {
		right.Orphan = true
		create(&right, n.items[half:])
		left.store(tx)
		return
	}
	left.ID = newID()
	create(&left, n.items[:half])
	create(&right, n.items[half:])
	root := n.header
	root.Tier++
	root.store(tx)
	link(tx, &root, &left)
	link(tx, &root, &right)
}
