package entity

import (
	"context"
	"errors"
	"iter"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/record"
)

// Value is a field of a tuple, in deterministic CBOR, so equal values have equal bytes.
type Value []byte

var encoder = func() cbor.EncMode {
	options := cbor.CoreDetEncOptions()
	// The default would drop the fractions of a second.
	options.Time, options.TimeTag = cbor.TimeRFC3339NanoUTC, cbor.EncTagRequired
	mode, _ := options.EncMode() // these options are valid
	return mode
}()

// ValueOf encodes a field. It panics on what CBOR cannot hold, such as a function.
func ValueOf[T any](v T) Value {
	encoded, err := encoder.Marshal(v)
	if err != nil {
		panic(err)
	}
	return encoded
}

// Decode decodes a field.
func Decode[T any](v Value) (decoded T, err error) {
	err = cbor.Unmarshal(v, &decoded)
	return decoded, err
}

// Tuple is a list of fields, of up to 16 KiB together. Its type and ID name it within
// its slice.
type Tuple struct {
	Type   string  `cbor:"1,keyasint"`
	ID     string  `cbor:"2,keyasint"`
	Fields []Value `cbor:"3,keyasint"`
	// Expires, if set, makes it temporary.
	Expires time.Time `cbor:"4,keyasint,omitzero"`
}

func encodeFields(fields []Value) ([]byte, error) {
	raw := make([]cbor.RawMessage, len(fields))
	for i, field := range fields {
		if raw[i] = cbor.RawMessage(field); cbor.Wellformed(field) != nil {
			return nil, wire.Errorf(wire.Invalid, "field %d is not CBOR: make fields with ValueOf", i)
		}
	}
	value := wire.Seal(format, &raw)
	if len(value) > record.MaxEntryValueBytes {
		return nil, wire.Errorf(wire.Invalid, "a tuple's fields have at most %d bytes, and these have %d", record.MaxEntryValueBytes, len(value))
	}
	// Stored values are read under stricter rules, as on depth, than CBOR's own.
	if _, err := wire.Decode[[]cbor.RawMessage](value[1:]); err != nil {
		return nil, wire.Errorf(wire.Invalid, "the tuple's fields could not be read back: %v", err)
	}
	return value, nil
}

func tupleFrom(typeName, id string, entry client.MapEntry) (Tuple, error) {
	raw, err := wire.Unseal[[]cbor.RawMessage](format, entry.Value)
	if err != nil {
		return Tuple{}, err
	}
	t := Tuple{Type: typeName, ID: id, Expires: entry.Expires, Fields: make([]Value, len(*raw))}
	for i, field := range *raw {
		t.Fields[i] = Value(field)
	}
	return t, nil
}

// typed is a slice's tuples of one type.
type typed struct {
	*Slice
	typeName string
	number   uint64
}

func (s *Slice) typed(ctx context.Context, typeName string, create bool) (typed, error) {
	if err := checkNames(s.entity, s.name); err != nil {
		return typed{}, err
	}
	n, err := s.store.typeNumber(ctx, typeName, create)
	return typed{s, typeName, n}, err
}

func (t typed) key(id string) string { return t.prefix + keyTuple + number(t.number) + id }

func (t typed) get(tx *client.Tx, id string) (Tuple, error) {
	entry, err := t.store.table.In(tx).Get(t.key(id))
	if errors.Is(err, client.ErrNotFound) {
		err = wire.Errorf(wire.NotFound, "%s of %s has no %s %q", t.name, t.entity, t.typeName, id)
	}
	if err != nil {
		return Tuple{}, err
	}
	return tupleFrom(t.typeName, id, entry)
}

// Get reads a tuple, or fails with client.ErrNotFound.
func (s *Slice) Get(tx *client.Tx, typeName, id string) (Tuple, error) {
	// If the type has no number, the transaction depends on that.
	t, err := s.typed(tx.Context(), typeName, false)
	if err == nil && t.number == 0 {
		t.number, err = readNumber(s.store.table.In(tx), keyTypeNumber+typeName)
	}
	if err != nil {
		return Tuple{}, err
	}
	return t.get(tx, id)
}

// Put adds a tuple, or replaces the one with its type and ID.
func (s *Slice) Put(tx *client.Tx, tuple Tuple) error {
	return s.replace(tx, tuple.Type, tuple.ID, &tuple)
}

// Delete deletes a tuple, if it exists.
func (s *Slice) Delete(tx *client.Tx, typeName, id string) error {
	return s.replace(tx, typeName, id, nil)
}

func (s *Slice) replace(tx *client.Tx, typeName, id string, next *Tuple) error {
	if err := checkNames(id); err != nil {
		return err
	}
	var value []byte
	t, err := s.typed(tx.Context(), typeName, true)
	if err == nil && next != nil {
		value, err = encodeFields(next.Fields)
	}
	if err != nil {
		return err
	}
	h, err := s.headerForChange(tx)
	if err == nil {
		err = t.reindex(tx, h, id, next)
	}
	if err != nil {
		return err
	}
	if next == nil {
		return s.store.table.In(tx).Delete(t.key(id))
	}
	return s.store.table.In(tx).Set(client.MapEntry{Key: t.key(id), Value: value, Expires: next.Expires})
}

// Tuples yields the slice's tuples of one type, in order of ID. It is no snapshot.
func (s *Slice) Tuples(ctx context.Context, typeName string) iter.Seq2[Tuple, error] {
	return func(yield func(Tuple, error) bool) {
		t, err := s.typed(ctx, typeName, false)
		if err != nil {
			yield(Tuple{}, err)
			return
		}
		for entry, err := range s.store.table.Scan(ctx, t.key(""), "") {
			var tuple Tuple
			if err == nil {
				tuple, err = tupleFrom(typeName, entry.Key[len(t.key("")):], entry)
			}
			if !yield(tuple, err) || err != nil {
				return
			}
		}
	}
}
