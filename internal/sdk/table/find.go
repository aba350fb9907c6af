package table

import (
	"context"
	"encoding/binary"
	"errors"
	"slices"
	"strings"
	"sync"

	"github.com/google/btree"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/internal/sdk/txbuilder"
)

const (
	// maxKnown bounds the nodes whose ranges a handle remembers.
	maxKnown = 16384
	// maxSteps bounds a search, which a sound tree never comes near.
	maxSteps = 1 << 16
)

var errDropped = wire.Errorf(wire.NotFound, "the table has been dropped")

// node is a node's header, with the items that were asked for.
type node struct {
	header
	// raw is the header as it is stored, and revision the map's.
	raw      record.Entry
	revision uint64
	items    []record.Entry
}

// read asks a node's holder for its header and what the query picks.
func read(ctx context.Context, s *session.Session, at api.Address, query record.Query) (*node, error) {
	query.Keys = slices.Insert(slices.Clone(query.Keys), 0, headerKey)
	entries, revision, err := s.Select(ctx, at, query)
	if errors.Is(err, wire.NotFound) {
		return nil, errDropped
	}
	if err != nil {
		return nil, err
	}
	if len(entries) == 0 || entries[0].Key != headerKey {
		return nil, wire.Errorf(wire.Damaged, "the table node %s has no header", at)
	}
	h, err := wire.Unseal[header](format, entries[0].Value)
	if err == nil && h.address() != at {
		err = wire.Errorf(wire.Damaged, "the table node %s has another's header", at)
	}
	if err != nil {
		return nil, err
	}
	n := &node{header: *h, raw: entries[0], revision: revision, items: entries[1:]}
	for i := range n.items {
		n.items[i].Key = strings.TrimPrefix(n.items[i].Key, itemKey)
	}
	return n, nil
}

// link tells a node of the tier above where a child's range begins.
func link(tx *txbuilder.Tx, parent, child *header) {
	tx.SetEntry(parent.address(), itemKey+child.Low, binary.BigEndian.AppendUint64(nil, child.ID), 0)
}

// find reads the node of the tier that has the key, with what the query picks.
func (t *Table) find(ctx context.Context, tier int, key string, query record.Query) (*node, error) {
	// The root's tier changes, but it is never a leaf, and that is all its address needs.
	root := t.address(1, rootID)
	at, atTier, start := root, -1, t.known.lowest(tier, key)
	if start != nil {
		at, atTier = start.address(), start.Tier
	}
	floor := itemKey + key
	var missing api.Address
	for range maxSteps {
		asked := query
		if atTier != tier {
			asked = record.Query{Floor: &floor}
		}
		n, err := read(ctx, t.session, at, asked)
		if errors.Is(err, wire.NotFound) && at != root {
			// A merge takes away all that leads to a node, so it cannot be missed twice.
			if at == missing {
				return nil, wire.Errorf(wire.Damaged, "the table node %s is missing", at)
			}
			if start != nil && start.address() == at {
				t.known.forget(start)
			}
			missing, at, atTier = at, root, -1
			continue
		}
		if err != nil {
			return nil, err
		}
		t.known.add(n)
		switch {
		case !n.covers(key) && n.Right != 0:
			at, atTier = t.address(n.Tier, n.Right), n.Tier
		case n.Tier == tier && atTier == tier:
			return n, nil
		case n.Tier == tier || atTier == tier:
			// This is the root, whose tier was not known, or has just changed.
			atTier = n.Tier
		case n.Tier < tier || len(n.items) == 0 || len(n.items[0].Value) != 8:
			return nil, wire.Errorf(wire.Damaged, "the table node %s leads nowhere", at)
		default:
			atTier = n.Tier - 1
			at = t.address(atTier, binary.BigEndian.Uint64(n.items[0].Value))
		}
	}
	return nil, wire.Errorf(wire.Damaged, "the table's nodes lead in a circle")
}

// rangeCache remembers the nodes that a handle has met. What it says may be stale,
// which costs only steps.
type rangeCache struct {
	mu    sync.Mutex
	nodes *btree.BTreeG[*node]
	top   int
}

func newRangeCache() *rangeCache {
	return &rangeCache{nodes: btree.NewG(16, func(a, b *node) bool { return a.Tier < b.Tier || a.Tier == b.Tier && a.Low < b.Low })}
}

func (c *rangeCache) add(n *node) {
	if n.ID == rootID {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	// The nodes that began within this one's range have been merged into it.
	var merged []*node
	c.nodes.AscendGreaterOrEqual(n, func(other *node) bool {
		within := other.Tier == n.Tier && n.covers(other.Low)
		if within && other.Low > n.Low {
			merged = append(merged, other)
		}
		return within
	})
	for _, other := range merged {
		c.nodes.Delete(other)
	}
	if c.nodes.Len() >= maxKnown {
		c.nodes.DeleteMin()
	}
	c.nodes.ReplaceOrInsert(&node{header: n.header, raw: record.Entry{Key: headerKey, Stamp: n.raw.Stamp}})
	c.top = max(c.top, n.Tier)
}

func (c *rangeCache) forget(n *node) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.nodes.Delete(n)
}

// lowest is the lowest node, from the given tier up, that had the key when last met.
func (c *rangeCache) lowest(tier int, key string) (found *node) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for ; found == nil && tier <= c.top; tier++ {
		c.nodes.DescendLessOrEqual(&node{header: header{Tier: tier, Low: key}}, func(n *node) bool {
			if n.Tier == tier && n.covers(key) {
				found = n
			}
			return false
		})
	}
	return found
}
