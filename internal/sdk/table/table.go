// Package table is an ordered table of any size: a B-link tree of map objects.
//
// Every node has a header with its range and its right neighbour, and every write
// requires the header that it went by. A split moves the upper half to a new right
// neighbour in one transaction, and tells the tier above in a later one, so any
// path, however stale, reaches a key by going down and then right. A merge moves a node's
// items into its left neighbour and deletes it, with its link, in one transaction. So a
// node's lower bound never changes, its ID is never used again, and a search that finds
// a node missing begins again at the root.
package table

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/internal/sdk/txbuilder"
)

const (
	format = 1
	// MaxKeyBytes bounds a key, and maxNameBytes a table's name.
	MaxKeyBytes  = 1024
	maxNameBytes = 255
	// defaultNodeBytes is the size above which a node is split.
	defaultNodeBytes = 32 << 10

	// A node's header has the key headerKey, and its other keys begin with itemKey.
	headerKey = "h"
	itemKey   = "k"
	// The root and the first leaf keep their names as the tree grows and shrinks.
	rootID      = 1
	firstLeafID = 2

	definitionPrefix = record.TablePrefix + "d/"
	nodePrefix       = record.TablePrefix + "n/"
)

// Definition is what is fixed about a table.
type Definition struct {
	// ID tells the table from an earlier one of its name.
	ID uint64 `cbor:"1,keyasint"`
	// Leaves is the bucket of its entries, and Upper that of the tiers above.
	Leaves    string `cbor:"2,keyasint"`
	Upper     string `cbor:"3,keyasint"`
	NodeBytes int64  `cbor:"4,keyasint"`
}

// Nodes are the prefixes of the table's nodes.
func (d Definition) Nodes() []api.Address {
	prefix := fmt.Sprintf("%s%016x/", nodePrefix, d.ID)
	return []api.Address{{Bucket: d.Upper, Name: prefix}, {Bucket: d.Leaves, Name: prefix}}
}

func (d Definition) address(tier int, id uint64) api.Address {
	at := d.Nodes()[0]
	if tier == 0 {
		at.Bucket = d.Leaves
	}
	at.Name += nodeName(id)
	return at
}

func nodeName(id uint64) string { return fmt.Sprintf("%016x", id) }

// header describes a node. It has the definition, so that it can be split by a
// holder that knows nothing else.
type header struct {
	Table Definition `cbor:"1,keyasint"`
	ID    uint64     `cbor:"2,keyasint"`
	// Tier is zero for a leaf.
	Tier int `cbor:"3,keyasint,omitempty"`
	// The node has the keys from Low up to High, or to the end if it has no Right.
	Low   string `cbor:"4,keyasint,omitempty"`
	High  string `cbor:"5,keyasint,omitempty"`
	Right uint64 `cbor:"6,keyasint,omitempty"`
	// Orphan says that the tier above does not know of the node yet.
	Orphan bool `cbor:"7,keyasint,omitempty"`
}

func (h *header) address() api.Address { return h.Table.address(h.Tier, h.ID) }

func (h *header) covers(key string) bool { return key >= h.Low && (h.Right == 0 || key < h.High) }

func (h *header) store(tx *txbuilder.Tx) {
	tx.SetEntry(h.address(), headerKey, wire.Seal(format, h), 0)
}

// Table is a handle on a table. It is safe for concurrent use.
type Table struct {
	Definition
	session *session.Session
	known   *rangeCache
}

// At is a handle on the table with the definition.
func At(s *session.Session, d Definition) *Table {
	return &Table{Definition: d, session: s, known: newRangeCache()}
}

func definitionAddress(at api.Address) (api.Address, error) {
	if at.Name == "" || len(at.Name) > maxNameBytes {
		return at, wire.Errorf(wire.Invalid, "a table's name has 1 to %d bytes", maxNameBytes)
	}
	return api.Address{Bucket: at.Bucket, Name: definitionPrefix + at.Name}, nil
}

// Create makes a table, whose upper tiers go into the bucket upper if that is set.
func Create(ctx context.Context, s *session.Session, at api.Address, upper string, nodeBytes int64) (*Table, error) {
	address, err := definitionAddress(at)
	if err != nil {
		return nil, err
	}
	d := Definition{ID: s.Runtime().Random(), Leaves: at.Bucket, Upper: cmp.Or(upper, at.Bucket), NodeBytes: cmp.Or(nodeBytes, defaultNodeBytes)}
	tx := txbuilder.New(ctx, s)
	tx.Require(address, record.Condition{Absent: true})
	tx.Put(address, wire.Seal(format, &d), api.Put{})
	Plant(tx, d)
	if _, err = tx.Commit(); errors.Is(err, wire.Condition) {
		err = wire.Errorf(wire.Exists, "the table %s exists already", at)
	}
	if err != nil {
		return nil, err
	}
	return At(s, d), nil
}

// Plant has a transaction make the nodes of a table that has no name, with its first entries.
func Plant(tx *txbuilder.Tx, d Definition, entries ...Write) {
	root, leaf := &header{Table: d, ID: rootID, Tier: 1}, &header{Table: d, ID: firstLeafID}
	root.store(tx)
	leaf.store(tx)
	link(tx, root, leaf)
	for _, w := range entries {
		tx.SetEntry(leaf.address(), itemKey+w.Key, w.Value, w.Expires)
	}
}

func define(tx *txbuilder.Tx, at api.Address) (*Definition, api.Address, error) {
	address, err := definitionAddress(at)
	if err != nil {
		return nil, address, err
	}
	found, err := tx.Get(address)
	if err == nil && found.Version == nil {
		err = wire.Errorf(wire.NotFound, "there is no table %s", at)
	}
	if err != nil {
		return nil, address, err
	}
	d, err := wire.Unseal[Definition](format, found.Data)
	return d, address, err
}

// Open finds a table.
func Open(ctx context.Context, s *session.Session, at api.Address) (*Table, error) {
	d, _, err := define(txbuilder.New(ctx, s), at)
	if err != nil {
		return nil, err
	}
	return At(s, *d), nil
}

// Undefine takes a table's name and root away, and returns the definition by which
// its other nodes can be found and deleted.
func Undefine(tx *txbuilder.Tx, at api.Address) (Definition, error) {
	d, address, err := define(tx, at)
	if err != nil {
		return Definition{}, err
	}
	tx.Delete(address)
	// The bucket of the upper tiers may have been deleted, with the root in it.
	root := d.address(1, rootID)
	if _, err := tx.Session.Stat(tx.Context(), root, session.ReadOptions{}); !errors.Is(err, wire.NoBucket) {
		tx.Delete(root)
	}
	return *d, nil
}

// Names lists a bucket's tables.
func Names(ctx context.Context, s *session.Session, bucket string) (names []string, err error) {
	for listed, err := range s.All(ctx, api.List{Address: api.Address{Bucket: bucket, Name: definitionPrefix}}) {
		if err != nil {
			return nil, err
		}
		names = append(names, strings.TrimPrefix(listed.Name, definitionPrefix))
	}
	return names, nil
}
