package entity

import (
	"slices"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/tools/golden"
)

func TestReleasedFormats(t *testing.T) {
	s := golden.Open(t)
	golden.Sealed[header](s, "header of a slice", format)
	golden.Sealed[array](s, "array", format)
	golden.Sealed[envelope](s, "envelope of a snapshot", format)
	golden.Message[Snapshot](s, "snapshot")
	golden.Format[[]Value]{
		Example: new(exampleFields()),
		Encode: func(fields *[]Value) []byte {
			value, err := encodeFields(*fields)
			if err != nil {
				t.Fatal(err)
			}
			return value
		},
		Decode: func(value []byte) (*[]Value, error) {
			tuple, err := tupleFrom("type", "id", client.MapEntry{Value: value})
			return &tuple.Fields, err
		},
	}.Check(s, "tuple")
	// An index finds a value by the digest of its bytes.
	s.Same("values", slices.Concat(exampleFields()...))

	slice := NewStore(nil, nil).Slice("entity", "slice")
	tuples := typed{Slice: slice, number: 300}
	golden.Constants(s, "keys", keyTypeCount, keyTypeNumber, keyTypeName, slice.prefix+keyHeader, tuples.key("id"),
		tuples.indexPrefix(2, ValueOf("value")), slice.arrayKey("array"), slice.segmentKey("array", 1<<20))
	golden.Constants(s, "what a signature begins with", signedAs)
}

func exampleFields() []Value {
	return []Value{ValueOf("text"), ValueOf(-7), ValueOf(1.5), ValueOf([]byte{1}), ValueOf(map[string]bool{"bb": true, "c": false}), ValueOf(time.Unix(2_000_000_000, 5))}
}
