package entity

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/ringstore/ringstore/client"
)

func keyPair(seed byte) (ed25519.PublicKey, ed25519.PrivateKey) {
	private := ed25519.NewKeyFromSeed(bytes.Repeat([]byte{seed}, ed25519.SeedSize))
	return ed25519.PublicKey(private[ed25519.SeedSize:]), private
}

func (f fixture) freeze(key ed25519.PrivateKey) client.BlobID {
	f.t.Helper()
	id, err := f.Freeze(f.t.Context(), key)
	f.is(err, nil)
	return id
}

func (f fixture) readSnapshot(id client.BlobID, key ed25519.PublicKey) (*Snapshot, error) {
	return ReadSnapshot(f.t.Context(), f.store.client, testBucket, id, key)
}

func TestEqualSlicesFreezeIntoOneBlobAndThenNeverChange(t *testing.T) {
	want := &Snapshot{
		Entity: "entity", Slice: "slice",
		Tuples: []Tuple{{Type: "a", ID: "2", Fields: []Value{ValueOf("x")}}, {Type: "b", ID: "1", Fields: []Value{ValueOf(1)}}},
		Arrays: []Array{{Name: "n", Kind: "int32", Packed: append(make([]byte, 8000), 2, 1, 0, 0)}},
	}
	// The second table numbers the types otherwise, and has more that is not kept.
	f, other := newFixture(t), newFixture(t)
	f.is(errors.Join(f.put(want.Tuples...), other.put(want.Tuples[1], want.Tuples[0], Tuple{Type: "a", ID: "3", Expires: time.Now().Add(time.Hour)})), nil)
	f.is(errors.Join(other.Index(t.Context(), "a", 0), setNumbers(f, "n", 2000, []int32{258}), setNumbers(other, "n", 1999, []int32{0, 258})), nil)
	id := f.freeze(nil)
	if otherID, again := other.freeze(nil), f.freeze(nil); otherID != id || again != id {
		t.Errorf("the blob is %s, that of an equal slice %s, and that of a second call %s", id, otherID, again)
	}
	if got, err := f.readSnapshot(id, nil); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("the snapshot is %+v, %v", got, err)
	}

	f.is(f.put(want.Tuples[0]), ErrFrozen)
	f.is(f.transact(func(tx *client.Tx) error { return f.Delete(tx, "a", "2") }), ErrFrozen)
	f.is(setNumbers(f, "n", 0, []int32{1}), ErrFrozen)
	hasNumbers(f, "n", 2000, 1, []int32{258})
	f.is(fixture{f.store.Slice("entity", "next"), t}.put(want.Tuples...), nil)
}

func TestASnapshotHasExactlyTheWritesThatCommitted(t *testing.T) {
	f := newFixture(t)
	var writers errgroup.Group
	written, started := make([][]string, 3), make(chan bool, 3)
	for w := range written {
		writers.Go(func() error {
			for n := 0; ; n++ {
				id := fmt.Sprintf("%d-%05d", w, n)
				err := f.put(Tuple{Type: "t", ID: id})
				if n == 0 {
					started <- true
				}
				if err != nil {
					return err
				}
				written[w] = append(written[w], id)
			}
		})
	}
	for range written {
		<-started
	}
	snapshot, err := f.readSnapshot(f.freeze(nil), nil)
	f.is(err, nil)
	f.is(writers.Wait(), ErrFrozen)
	if want := slices.Concat(written...); !slices.EqualFunc(snapshot.Tuples, want, func(tuple Tuple, id string) bool { return tuple.ID == id }) {
		t.Errorf("the snapshot has %v, and the writes were %v", snapshot.Tuples, want)
	}
}

func TestOnlyAnUntouchedSnapshotHasItsSignature(t *testing.T) {
	f, ctx := newFixture(t), t.Context()
	public, private := keyPair(1)
	stranger, _ := keyPair(2)
	f.is(f.put(Tuple{Type: "t", ID: "1", Fields: []Value{ValueOf("pay 10")}}), nil)
	_, err := f.Freeze(ctx, private[:10])
	f.is(err, client.ErrInvalid)
	unsigned, signed := f.freeze(nil), f.freeze(private)
	_, err = f.readSnapshot(signed, public)
	f.is(err, nil)

	var data strings.Builder
	f.is(f.store.client.GetBlob(ctx, testBucket, signed, &data), nil)
	edited := func(old, replacement string) client.BlobID {
		id, err := f.store.client.PutBlob(ctx, testBucket, strings.NewReader(strings.Replace(data.String(), old, replacement, 1)))
		f.is(err, nil)
		return id
	}
	for _, id := range []client.BlobID{unsigned, edited("pay 10", "pay 99"), edited("slice", "other")} {
		_, err = f.readSnapshot(id, public)
		f.is(err, ErrSignature)
	}
	for _, key := range []ed25519.PublicKey{stranger, public[:10], {}} {
		_, err = f.readSnapshot(signed, key)
		f.is(err, ErrSignature)
	}
	_, err = f.readSnapshot(edited("pay 10", ""), nil)
	f.is(err, client.ErrInvalid)
}

func TestASliceThatIsTooLargeIsNotFrozen(t *testing.T) {
	f := newFixture(t)
	f.is(setNumbers(f, "long", maxSnapshotBytes, []uint8{1}), nil)
	_, err := f.Freeze(t.Context(), nil)
	f.is(err, client.ErrOverLimit)
	f.is(f.put(Tuple{Type: "t", ID: "1"}), nil)
}
