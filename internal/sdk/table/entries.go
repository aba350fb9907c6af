package table

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"slices"
	"strings"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/txbuilder"
)

// scanAtOnce bounds the entries that a scan takes from a leaf at a time.
const scanAtOnce = 2048

func checkKey(key string) error {
	if len(key) > MaxKeyBytes {
		return wire.Errorf(wire.Invalid, "a table's key has at most %d bytes, and this one has %d", MaxKeyBytes, len(key))
	}
	return nil
}

// Get reads an entry, which is nil if there is none.
func (t *Table) Get(ctx context.Context, key string) (*record.Entry, error) {
	return t.GetIn(txbuilder.New(ctx, t.session), key)
}

// GetAll reads the entries that exist of some keys, which are in order. It asks each leaf once.
func (t *Table) GetAll(ctx context.Context, keys []string) ([]record.Entry, error) {
	return t.getAll(ctx, keys, func(*node, []string) {})
}

// RequireAll is GetAll for keys that a transaction has not written, and has it require what is found.
func (t *Table) RequireAll(tx *txbuilder.Tx, keys []string) ([]record.Entry, error) {
	return t.getAll(tx.Context(), keys, func(n *node, keys []string) {
		tx.Saw(n.address(), headerKey, &n.raw)
		for i := range n.items {
			tx.Saw(n.address(), itemKey+n.items[i].Key, &n.items[i])
		}
		// For those that were found, the first word stands.
		for _, key := range keys {
			tx.Saw(n.address(), itemKey+key, nil)
		}
	})
}

func (t *Table) getAll(ctx context.Context, keys []string, saw func(leaf *node, keys []string)) (found []record.Entry, err error) {
	for len(keys) > 0 {
		asked := keys[:min(len(keys), scanAtOnce)]
		query := record.Query{Keys: make([]string, len(asked))}
		for i, key := range asked {
			query.Keys[i] = itemKey + key
		}
		n, err := t.find(ctx, 0, keys[0], query)
		if err != nil {
			return nil, err
		}
		covered := 1
		for covered < len(asked) && n.covers(asked[covered]) {
			covered++
		}
		saw(n, keys[:covered])
		found, keys = append(found, n.items...), keys[covered:]
	}
	return found, nil
}

// leaf finds the key's leaf, and has the transaction require that it stays so.
func (t *Table) leaf(tx *txbuilder.Tx, key string, query record.Query) (*node, error) {
	if err := checkKey(key); err != nil {
		return nil, err
	}
	// A leaf that the transaction relies on already need not be read again.
	if n := t.known.lowest(0, key); n != nil && n.Tier == 0 && len(query.Keys) == 0 {
		if seen, _ := tx.Known(n.address(), headerKey); seen != nil && seen.Stamp == n.raw.Stamp {
			return n, nil
		}
	}
	return t.findIn(tx, 0, key, query)
}

// GetIn reads an entry as the transaction has left it.
func (t *Table) GetIn(tx *txbuilder.Tx, key string) (*record.Entry, error) {
	n, err := t.leaf(tx, key, record.Query{Keys: []string{itemKey + key}})
	if err != nil {
		return nil, err
	}
	if _, known := tx.Known(n.address(), itemKey+key); !known {
		var found *record.Entry
		if len(n.items) > 0 {
			found = &n.items[0]
		}
		tx.Saw(n.address(), itemKey+key, found)
	}
	found, _ := tx.Known(n.address(), itemKey+key)
	if found != nil {
		found = &record.Entry{Key: key, Value: found.Value, Stamp: found.Stamp, Expires: found.Expires}
	}
	return found, nil
}

// Write is a change to one entry.
type Write struct {
	Key     string
	Value   []byte
	Expires int64
	Delete  bool
}

func (w Write) check() error {
	return cmp.Or(checkKey(w.Key), record.CheckEntryChanges([]record.EntryChange{{Key: w.Key, Value: w.Value}}))
}

// WriteIn adds a change to a transaction, or fails it, so that it never commits with
// only some of its changes.
func (t *Table) WriteIn(tx *txbuilder.Tx, w Write) error {
	var n *node
	err := w.check()
	if err == nil {
		n, err = t.leaf(tx, w.Key, record.Query{})
	}
	if tx.Fail(err); err == nil {
		t.writeTo(tx, n, w)
	}
	return err
}

func (t *Table) writeTo(tx *txbuilder.Tx, n *node, w Write) {
	if w.Delete {
		tx.DeleteEntry(n.address(), itemKey+w.Key)
		return
	}
	tx.SetEntry(n.address(), itemKey+w.Key, w.Value, w.Expires)
	tx.Step(n.address()).Errand = &t.NodeBytes
	tx.WhenFull(n.address(), func() error { return makeRoom(tx, n.address()) })
}

// Write makes the changes, in one transaction for each run of them in one leaf.
func (t *Table) Write(ctx context.Context, writes []Write) error {
	writes = slices.Clone(writes)
	slices.SortStableFunc(writes, func(a, b Write) int { return strings.Compare(a.Key, b.Key) })
	for _, w := range writes {
		if err := w.check(); err != nil {
			return err
		}
	}
	for len(writes) > 0 {
		taken := 0
		_, err := txbuilder.Run(ctx, t.session, func(tx *txbuilder.Tx) error {
			n, err := t.leaf(tx, writes[0].Key, record.Query{})
			size := int64(0)
			for taken = 0; err == nil && taken < len(writes) && n.covers(writes[taken].Key) && size < t.NodeBytes; taken++ {
				t.writeTo(tx, n, writes[taken])
				size += int64(len(writes[taken].Key) + len(writes[taken].Value) + 16)
			}
			return err
		})
		if err != nil {
			return err
		}
		writes = writes[taken:]
	}
	return nil
}

// Scan yields the entries from a key on, in order, for as long as they have the
// prefix. It shows each as it was at some time during the scan.
func (t *Table) Scan(ctx context.Context, prefix, from string) iter.Seq2[record.Entry, error] {
	return func(yield func(record.Entry, error) bool) {
		from = max(from, prefix)
		query := func(limit int) record.Query { return record.Query{From: itemKey + from, Limit: limit} }
		// A scan that stops early should not have fetched much.
		limit := 32
		n, err := t.find(ctx, 0, from, query(limit))
		for err == nil {
			for _, item := range n.items {
				if !strings.HasPrefix(item.Key, prefix) || !yield(item, nil) {
					return
				}
			}
			next := n.address()
			switch {
			case len(n.items) == limit:
				from = n.items[limit-1].Key + "\x00"
			case n.Right == 0 || n.High > prefix && !strings.HasPrefix(n.High, prefix):
				return
			default:
				from, next = max(from, n.High), t.address(0, n.Right)
			}
			limit = min(8*limit, scanAtOnce)
			if n, err = read(ctx, t.session, next, query(limit)); errors.Is(err, wire.NotFound) {
				n, err = t.find(ctx, 0, from, query(limit))
			}
		}
		yield(record.Entry{}, err)
	}
}
