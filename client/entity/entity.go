// Package entity keeps structured state in a table. An entity has named slices, and a
// slice has typed tuples, indexes on their fields, and packed arrays of numbers.
//
// Every change is part of a client.Tx, so a tuple and its index entries always change
// together, and with whatever else the transaction does. A slice can be frozen into a
// blob, after which it never changes again.
package entity

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"sync"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/wire"
)

const (
	format = 1
	// maxNameBytes bounds the names of entities, slices, types, tuples and arrays.
	maxNameBytes = 255
)

// The table's keys begin with one of these. Names in keys have their length first.
const (
	keyTypeCount  = "n" // the number of types
	keyTypeNumber = "t" // type name: its number
	keyTypeName   = "u" // type number: its name
	keySlice      = "e" // entity, slice, and then one of the following

	keyHeader = "h" // the slice's header
	keyTuple  = "t" // type number, ID: the fields
	keyIndex  = "x" // type number, field, value's digest, ID: nothing
	keyArray  = "a" // name: its kind and length; name, segment: the numbers
)

// Store is the entities in one table, which must hold nothing else. It is safe for
// concurrent use.
type Store struct {
	client *client.Client
	table  *client.Table
	// types remembers numbers, which never change.
	types sync.Map
}

// NewStore keeps entities in a table of the client's.
func NewStore(c *client.Client, table *client.Table) *Store { return &Store{client: c, table: table} }

func sized(name string) string { return string([]byte{byte(len(name))}) + name }

func number(n uint64) string { return string(binary.AppendUvarint(nil, n)) }

func checkNames(names ...string) error {
	for _, name := range names {
		if name == "" || len(name) > maxNameBytes {
			return wire.Errorf(wire.Invalid, "the name %.40q does not have 1 to %d bytes", name, maxNameBytes)
		}
	}
	return nil
}

// typeNumber is the small number that stands for a type's name in keys. It is zero for
// a type that has none, unless create is set.
func (s *Store) typeNumber(ctx context.Context, name string, create bool) (n uint64, err error) {
	if known, ok := s.types.Load(name); ok {
		return known.(uint64), nil
	}
	if err := checkNames(name); err != nil {
		return 0, err
	}
	_, err = s.client.Transact(ctx, func(tx *client.Tx) (err error) {
		t := s.table.In(tx)
		if n, err = readNumber(t, keyTypeNumber+name); err != nil || n != 0 || !create {
			return err
		}
		if n, err = readNumber(t, keyTypeCount); err != nil {
			return err
		}
		n++
		return errors.Join(
			t.Set(client.MapEntry{Key: keyTypeCount, Value: []byte(number(n))}),
			t.Set(client.MapEntry{Key: keyTypeNumber + name, Value: []byte(number(n))}),
			t.Set(client.MapEntry{Key: keyTypeName + number(n), Value: []byte(name)}))
	})
	if err == nil && n != 0 {
		s.types.Store(name, n)
	}
	return n, err
}

func readNumber(t client.TableTx, key string) (uint64, error) {
	entry, err := t.Get(key)
	n, _ := binary.Uvarint(entry.Value)
	return n, unlessAbsent(err)
}

func unlessAbsent(err error) error {
	if errors.Is(err, client.ErrNotFound) {
		return nil
	}
	return err
}

// Slice is one named part of an entity. It exists as soon as something is in it.
type Slice struct {
	store        *Store
	entity, name string
	prefix       string
}

// Slice names a slice of an entity.
func (s *Store) Slice(entity, name string) *Slice {
	return &Slice{store: s, entity: entity, name: name, prefix: keySlice + sized(entity) + sized(name)}
}

// header is what every change to a slice reads, and so depends on.
type header struct {
	Frozen  bool    `cbor:"1,keyasint,omitempty"`
	Indexes []index `cbor:"2,keyasint,omitempty"`
}

func (s *Slice) header(tx *client.Tx) (*header, error) {
	if err := checkNames(s.entity, s.name); err != nil {
		return nil, err
	}
	entry, err := s.store.table.In(tx).Get(s.prefix + keyHeader)
	if err != nil {
		return &header{}, unlessAbsent(err)
	}
	return wire.Unseal[header](format, entry.Value)
}

// ErrFrozen is a change to a slice that has been frozen.
var ErrFrozen = errors.New("the slice is frozen")

func (s *Slice) headerForChange(tx *client.Tx) (*header, error) {
	h, err := s.header(tx)
	if err == nil && h.Frozen {
		err = fmt.Errorf("%s of %s: %w", s.name, s.entity, ErrFrozen)
	}
	return h, err
}

// changeHeader runs a transaction of its own on the header.
func (s *Slice) changeHeader(ctx context.Context, change func(*header) error) (h *header, err error) {
	_, err = s.store.client.Transact(ctx, func(tx *client.Tx) error {
		if h, err = s.header(tx); err != nil {
			return err
		}
		if err := change(h); err != nil {
			return err
		}
		return s.store.table.In(tx).Set(client.MapEntry{Key: s.prefix + keyHeader, Value: wire.Seal(format, h)})
	})
	return h, err
}
