package entity

import (
	"bytes"
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
)

func decodesTo[T any](t *testing.T, v Value, want T) {
	t.Helper()
	if got, err := Decode[T](v); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("decoded %v, %v, want %v", got, err, want)
	}
}

func TestFieldsComeBackAsTheyWere(t *testing.T) {
	f := newFixture(t)
	moment, pointer := time.Date(2026, 3, 1, 12, 0, 0, 123456789, time.UTC), client.Pointer{Bucket: "b", Name: "k"}
	f.is(f.put(Tuple{Type: "t", ID: "1", Fields: []Value{
		ValueOf[*int](nil), ValueOf(moment.In(time.FixedZone("east", 3600))), ValueOf(pointer), ValueOf(map[string][]float64{"a": {0.1}}),
	}}), nil)
	tuple, err := f.get("t", "1")
	f.is(err, nil)
	decodesTo[*int](t, tuple.Fields[0], nil)
	decodesTo(t, tuple.Fields[1], moment)
	decodesTo(t, tuple.Fields[2], pointer)
	decodesTo(t, tuple.Fields[3], map[string][]float64{"a": {0.1}})
}

func TestSlicesAndTypesAreApart(t *testing.T) {
	f := newFixture(t)
	longType := strings.Repeat("type", 60)
	f.is(f.put(Tuple{Type: longType, ID: "1"}, Tuple{Type: "u", ID: "2"}), nil)
	other := fixture{f.store.Slice("entitys", "lice"), t}
	f.is(other.put(Tuple{Type: longType, ID: "3"}), nil)
	if got := f.ids(f.Tuples(t.Context(), longType)) + "," + other.ids(other.Tuples(t.Context(), longType)); got != "1,3" {
		t.Errorf("the slices have %s, want 1,3", got)
	}
	_, err := f.get("unknown", "1")
	f.is(err, client.ErrNotFound)
	for entry, err := range f.store.table.Scan(t.Context(), keySlice, "") {
		if f.is(err, nil); strings.Contains(entry.Key+string(entry.Value), longType) {
			t.Errorf("the entry %q has the type's name, and not its number", entry.Key)
		}
	}
}

func TestABadTupleChangesNothingEvenIfItsErrorIsIgnored(t *testing.T) {
	f := newFixture(t)
	f.is(f.Index(t.Context(), "t", 0), nil)
	f.is(f.put(Tuple{Type: "t", ID: "1", Fields: []Value{ValueOf("kept")}}), nil)
	for _, bad := range []Tuple{
		{Type: "t"},
		{ID: "1"},
		{Type: "t", ID: strings.Repeat("1", 256)},
		{Type: "t", ID: "1", Fields: []Value{nil}},
		{Type: "t", ID: "1", Fields: []Value{Value("plain text")}},
		{Type: "t", ID: "1", Fields: []Value{ValueOf(make([]byte, 16<<10))}},
		// These are CBOR: twenty nested lists, and a list of indefinite length.
		{Type: "t", ID: "1", Fields: []Value{append(bytes.Repeat([]byte{0x81}, 20), 0)}},
		{Type: "t", ID: "1", Fields: []Value{{0x9f, 0xff}}},
	} {
		f.is(f.transact(func(tx *client.Tx) error {
			f.is(f.Put(tx, bad), client.ErrInvalid)
			return nil
		}), nil)
	}
	if found := f.ids(f.Find(t.Context(), "t", 0, ValueOf("kept"))); found != "1" {
		t.Errorf("found [%s], want the tuple as it was", found)
	}
}

func TestTemporaryTuplesExpire(t *testing.T) {
	f, soon, later := newFixture(t), time.Now().Add(brief), time.Now().Add(time.Hour)
	f.is(f.put(Tuple{Type: "t", ID: "soon", Expires: soon}, Tuple{Type: "t", ID: "later", Expires: later}, Tuple{Type: "t", ID: "kept", Expires: soon}), nil)
	f.is(f.put(Tuple{Type: "t", ID: "kept"}), nil)
	time.Sleep(time.Until(soon))
	_, err := f.get("t", "soon")
	f.is(err, client.ErrNotFound)
	if tuple, err := f.get("t", "later"); err != nil || !tuple.Expires.Equal(later) {
		t.Errorf("the tuple is %+v, %v, and should expire at %v", tuple, err, later)
	}
	if left := f.ids(f.Tuples(t.Context(), "t")); left != "kept later" {
		t.Errorf("[%s] are left", left)
	}
}

func setNumbers[N Number](f fixture, name string, offset int64, numbers []N) error {
	return f.transact(func(tx *client.Tx) error { return SetNumbers(f.Slice, tx, name, offset, numbers) })
}

func hasNumbers[N Number](f fixture, name string, offset, count int64, want []N) {
	f.t.Helper()
	var got []N
	f.is(f.transact(func(tx *client.Tx) (err error) {
		got, err = Numbers[N](f.Slice, tx, name, offset, count)
		return err
	}), nil)
	if !slices.Equal(got, want) {
		f.t.Errorf("%s from %d has the %d numbers %v, want the %d numbers %v", name, offset, len(got), got[:min(len(got), 8)], len(want), want[:min(len(want), 8)])
	}
}

func TestPackedArrays(t *testing.T) {
	f := newFixture(t)
	// The longest span that one call takes, which here is on no segment's boundary.
	span := make([]int64, maxSpanBytes/8)
	for i := range span {
		span[i] = int64(i) * -1_000_000_007
	}
	f.is(setNumbers(f, "a", 3, span), nil)
	f.is(setNumbers(f, "a", 511, []int64{7, 8}), nil)
	span[508], span[509] = 7, 8
	hasNumbers(f, "a", 3, int64(len(span)), span)
	hasNumbers(f, "a", 0, 5, []int64{0, 0, 0, span[0], span[1]})
	hasNumbers(f, "a", int64(len(span))+2, 10, span[len(span)-1:])
	hasNumbers[int64](f, "a", 1<<30, 10, nil)
	hasNumbers[uint8](f, "none", 0, 10, nil)

	f.is(setNumbers(f, "sparse", 1<<35, []float32{1.5}), nil)
	hasNumbers(f, "sparse", 1<<35-2, 9, []float32{0, 0, 1.5})
	stored := 0
	for entry, err := range f.store.table.Scan(t.Context(), f.prefix+keyArray, "") {
		f.is(err, nil)
		stored += len(entry.Value)
	}
	if stored > maxSpanBytes+100 {
		t.Errorf("%d bytes of numbers take %d", maxSpanBytes+4, stored)
	}

	f.is(setNumbers(f, "a", 0, []float64{1}), client.ErrConflict)
	for _, err := range []error{setNumbers(f, "a", -1, span[:1]), setNumbers(f, "a", 0, append(span, 0)), setNumbers(f, "", 0, span[:1])} {
		if !errors.Is(err, client.ErrInvalid) {
			t.Errorf("a bad span gave %v", err)
		}
	}
}
