package entity

import (
	"bytes"
	"context"
	"errors"
	"iter"
	"slices"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/storage"
)

const (
	// maxIndexes keeps a change to one tuple well within a transaction.
	maxIndexes = 16
	// fillAtOnce is how many old tuples one transaction adds to a new index.
	fillAtOnce = 32
)

type index struct {
	Type  uint64 `cbor:"1,keyasint"`
	Field int    `cbor:"2,keyasint"`
	// Ready says that it has the tuples that are older than it is.
	Ready bool `cbor:"3,keyasint,omitempty"`
}

func (h *header) find(typeNumber uint64, field int) int {
	return slices.IndexFunc(h.Indexes, func(x index) bool { return x.Type == typeNumber && x.Field == field })
}

// indexPrefix has a digest of the value, so that a value of any size can be indexed.
func (t typed) indexPrefix(field int, value Value) string {
	digest := storage.Sum(storage.BLAKE3, value).Digest
	return t.prefix + keyIndex + number(t.number) + number(uint64(field)) + string(digest[:16])
}

func (t typed) addToIndex(tx *client.Tx, field int, tuple *Tuple) error {
	if tuple == nil || field >= len(tuple.Fields) {
		return nil
	}
	return t.store.table.In(tx).Set(client.MapEntry{Key: t.indexPrefix(field, tuple.Fields[field]) + tuple.ID, Expires: tuple.Expires})
}

// reindex replaces the tuple's index entries with those of next, which may be nil.
func (t typed) reindex(tx *client.Tx, h *header, id string, next *Tuple) error {
	indexes := slices.DeleteFunc(slices.Clone(h.Indexes), func(x index) bool { return x.Type != t.number })
	if len(indexes) == 0 {
		return nil
	}
	old, err := t.get(tx, id)
	err = unlessAbsent(err)
	for _, x := range indexes {
		if err == nil && x.Field < len(old.Fields) {
			err = t.store.table.In(tx).Delete(t.indexPrefix(x.Field, old.Fields[x.Field]) + id)
		}
		if err == nil {
			err = t.addToIndex(tx, x.Field, next)
		}
	}
	return err
}

// Index keeps an index on a field, counted from zero, of the slice's tuples of one type.
// It returns once the index has those that are there already. If it fails, call it again.
func (s *Slice) Index(ctx context.Context, typeName string, field int) error {
	t, err := s.typed(ctx, typeName, true)
	if err != nil {
		return err
	}
	h, err := s.changeHeader(ctx, func(h *header) error {
		if h.find(t.number, field) >= 0 {
			return nil
		}
		if field < 0 || len(h.Indexes) == maxIndexes {
			return wire.Errorf(wire.Invalid, "a slice has up to %d indexes, each on a field from 0 on", maxIndexes)
		}
		h.Indexes = append(h.Indexes, index{Type: t.number, Field: field})
		return nil
	})
	if err != nil || h.Indexes[h.find(t.number, field)].Ready {
		return err
	}

	// Every change from here on keeps the index, so it lacks only what the scan finds.
	var ids []string
	for tuple, err := range s.Tuples(ctx, typeName) {
		if ids = append(ids, tuple.ID); err == nil && len(ids) == fillAtOnce {
			ids, err = nil, t.fill(ctx, field, ids)
		}
		if err != nil {
			return err
		}
	}
	if err := t.fill(ctx, field, ids); err != nil {
		return err
	}
	_, err = s.changeHeader(ctx, func(h *header) error {
		h.Indexes[h.find(t.number, field)].Ready = true
		return nil
	})
	return err
}

func (t typed) fill(ctx context.Context, field int, ids []string) error {
	_, err := t.store.client.Transact(ctx, func(tx *client.Tx) error {
		for _, id := range ids {
			tuple, err := t.get(tx, id)
			if err == nil {
				err = t.addToIndex(tx, field, &tuple)
			}
			if unlessAbsent(err) != nil {
				return err
			}
		}
		return nil
	})
	return err
}

// Find yields, in order of ID, the tuples whose indexed field has the value.
func (s *Slice) Find(ctx context.Context, typeName string, field int, value Value) iter.Seq2[Tuple, error] {
	return func(yield func(Tuple, error) bool) {
		t, err := s.indexed(ctx, typeName, field)
		if err != nil {
			yield(Tuple{}, err)
			return
		}
		prefix := t.indexPrefix(field, value)
		for entry, err := range s.store.table.Scan(ctx, prefix, "") {
			var tuple Tuple
			if err == nil {
				id := entry.Key[len(prefix):]
				if entry, err = s.store.table.Get(ctx, t.key(id)); err == nil {
					tuple, err = tupleFrom(typeName, id, entry)
				} else if errors.Is(err, client.ErrNotFound) {
					continue
				}
			}
			// The tuple may have changed since the index was read.
			if err == nil && (field >= len(tuple.Fields) || !bytes.Equal(tuple.Fields[field], value)) {
				continue
			}
			if !yield(tuple, err) || err != nil {
				return
			}
		}
	}
}

func (s *Slice) indexed(ctx context.Context, typeName string, field int) (typed, error) {
	t, err := s.typed(ctx, typeName, false)
	if err != nil {
		return t, err
	}
	h := &header{}
	entry, err := s.store.table.Get(ctx, s.prefix+keyHeader)
	if err == nil {
		h, err = wire.Unseal[header](format, entry.Value)
	}
	if err = unlessAbsent(err); err != nil {
		return t, err
	}
	if at := h.find(t.number, field); at < 0 || !h.Indexes[at].Ready {
		return t, wire.Errorf(wire.Conflict, "field %d of %s has no index: Slice.Index makes one", field, typeName)
	}
	return t, nil
}
