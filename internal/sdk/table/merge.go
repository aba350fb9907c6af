package table

import (
	"context"
	"errors"
	"strings"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/internal/sdk/txbuilder"
)

// errReshaped comes of reads that disagree, so the transaction that made them is run again.
var errReshaped = wire.Errorf(wire.Conflict, "the table's nodes do not fit together")

// Shrink is the errand of a leaf that deletes have emptied. It merges the leaf with its
// neighbours until it has gone, has entries, or is the only one. Any number may run at once.
func Shrink(ctx context.Context, s *session.Session, at api.Address) error {
	return rework(ctx, s, at, func(tx *txbuilder.Tx, leaf *node) (more bool, err error) {
		if len(leaf.items) > 0 || leaf.Tier > 0 {
			return false, nil
		}
		tx.SawRevision(at, leaf.revision)
		return At(s, leaf.Table).mergeOnce(tx, leaf)
	})
}

// mergeOnce merges a node with one that has the same parent. If it is an only child, the
// parent is merged first, which gives it a sibling. It reports whether it has done anything.
func (t *Table) mergeOnce(tx *txbuilder.Tx, n *node) (bool, error) {
	if n.Orphan {
		return true, adopt(tx, n)
	}
	parent, err := t.findIn(tx, n.Tier+1, n.Low, allItems)
	if err != nil {
		return false, err
	}
	left, right := n, n
	switch {
	case n.Low > parent.Low:
		left, err = t.findIn(tx, n.Tier, before(n.Low), record.Query{})
	case n.Right != 0 && parent.covers(n.High):
		right, err = t.findIn(tx, n.Tier, n.High, allItems)
	case parent.ID != rootID:
		return t.mergeOnce(tx, parent)
	case n.Tier > 0:
		lowerRoot(tx, parent, n)
		return true, nil
	default:
		return false, nil
	}
	if err == nil && left.Right != right.ID {
		err = errReshaped
	}
	if err != nil {
		return false, err
	}
	grown := left.header
	grown.High, grown.Right = right.High, right.Right
	absorb(tx, &grown, right)
	tx.DeleteEntry(parent.address(), itemKey+right.Low)
	return true, nil
}

// findIn is find, with the node's header made a requirement.
func (t *Table) findIn(tx *txbuilder.Tx, tier int, key string, query record.Query) (*node, error) {
	n, err := t.find(tx.Context(), tier, key, query)
	if err == nil {
		tx.Saw(n.address(), headerKey, &n.raw)
	}
	return n, err
}

// before is the greatest key that is less than the given one, which is not empty.
func before(key string) string {
	rest, last := key[:len(key)-1], key[len(key)-1]
	if last == 0 {
		return rest
	}
	return rest + string([]byte{last - 1}) + strings.Repeat("\xff", max(0, MaxKeyBytes-len(key)))
}

// absorb moves all items of a node into the one with the given header, and deletes the node.
func absorb(tx *txbuilder.Tx, into *header, n *node) {
	tx.SawRevision(n.address(), n.revision)
	tx.Delete(n.address())
	into.store(tx)
	for _, item := range n.items {
		tx.SetEntry(into.address(), itemKey+item.Key, item.Value, item.Expires)
	}
	tx.Step(into.address()).Errand = &into.Table.NodeBytes
	tx.WhenFull(into.address(), func() error { return Tend(tx.Context(), tx.Session, into.address()) })
}

// lowerRoot puts the root's only child in its place, and so shrinks the tree by a tier.
func lowerRoot(tx *txbuilder.Tx, root, child *node) {
	lowered := root.header
	lowered.Tier--
	absorb(tx, &lowered, child)
}

// rework runs one transaction after another on a node, which each reads whole, while there is more to do.
func rework(ctx context.Context, s *session.Session, at api.Address, step func(*txbuilder.Tx, *node) (more bool, err error)) error {
	for more := true; more; {
		_, err := txbuilder.Run(ctx, s, func(tx *txbuilder.Tx) error {
			// Deletes in a file system depend on this work, and it adds next to nothing.
			tx.Frees = true
			n, err := read(ctx, s, at, allItems)
			if err == nil {
				more, err = step(tx, n)
			}
			return err
		})
		if errors.Is(err, wire.NotFound) {
			return nil
		}
		if err != nil {
			return err
		}
	}
	return nil
}
