package entity

import (
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/ringstore/ringstore/client"
)

var seeds = flag.Uint64("seeds", 2, "the number of seeds of the index's property test")

const (
	indexedType = "thing"
	// The tuples have up to so many indexed fields, each with one of so many values.
	indexedFields, fieldValues = 2, 4
	// brief is the life of the tuples that expire during the test.
	brief = 150 * time.Millisecond
)

// randomChange puts, overwrites or deletes up to three tuples in one transaction.
func (f fixture) randomChange(random *rand.Rand) error {
	tuples := make([]Tuple, 1+random.IntN(3))
	for i := range tuples {
		tuple := &tuples[i]
		tuple.ID = fmt.Sprint(random.IntN(60))
		if random.IntN(5) == 0 {
			continue
		}
		tuple.Type = []string{indexedType, indexedType, indexedType, "other"}[random.IntN(4)]
		for range random.IntN(indexedFields + 2) {
			tuple.Fields = append(tuple.Fields, ValueOf(random.IntN(fieldValues)))
		}
		if len(tuple.Fields) > indexedFields {
			// The ballast makes leaves split between a tuple and its index entries.
			tuple.Fields[indexedFields] = ValueOf(make([]byte, 6000))
		}
		if life := []time.Duration{0, 0, 0, brief, time.Hour}[random.IntN(5)]; life != 0 {
			tuple.Expires = time.Now().Add(life)
		}
	}
	return f.transact(func(tx *client.Tx) (err error) {
		for _, tuple := range tuples {
			if tuple.Type == "" {
				err = errors.Join(err, f.Delete(tx, indexedType, tuple.ID))
			} else {
				err = errors.Join(err, f.Put(tx, tuple))
			}
		}
		return err
	})
}

// checkIndexes compares the stored entries too, since Find passes over stale ones.
func (f fixture) checkIndexes(fields int) {
	f.t.Helper()
	ctx := f.t.Context()
	t, err := f.typed(ctx, indexedType, false)
	f.is(err, nil)
	want, got, ids := map[string]time.Time{}, map[string]time.Time{}, map[string][]string{}
	for tuple, err := range f.Tuples(ctx, indexedType) {
		f.is(err, nil)
		for field, value := range tuple.Fields[:min(fields, len(tuple.Fields))] {
			prefix := t.indexPrefix(field, value)
			want[prefix+tuple.ID], ids[prefix] = tuple.Expires, append(ids[prefix], tuple.ID)
		}
	}
	for entry, err := range f.store.table.Scan(ctx, f.prefix+keyIndex, "") {
		f.is(err, nil)
		got[entry.Key] = entry.Expires
	}
	if len(want) == 0 || !maps.EqualFunc(got, want, time.Time.Equal) {
		f.t.Fatalf("the indexes have\n%q, and the tuples call for\n%q", slices.Sorted(maps.Keys(got)), slices.Sorted(maps.Keys(want)))
	}
	for field := range fields {
		for n := range fieldValues {
			found, wanted := f.ids(f.Find(ctx, indexedType, field, ValueOf(n))), strings.Join(ids[t.indexPrefix(field, ValueOf(n))], " ")
			if found != wanted {
				f.t.Fatalf("field %d is %d in [%s], and Find gave [%s]", field, n, wanted, found)
			}
		}
	}
}

func TestAnIndexAlwaysAgreesWithItsTuples(t *testing.T) {
	const writers, changes = 4, 15
	for seed := range *seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			f := newFixture(t)
			// Each round but the last adds an index while the writers are at work.
			for round := range indexedFields + 1 {
				var group errgroup.Group
				for writer := range writers {
					random, own := rand.New(rand.NewPCG(seed, uint64(round*writers+writer))), f
					own.Slice = NewStore(f.store.client, f.store.table).Slice(f.entity, f.name)
					group.Go(func() (err error) {
						for n := 0; n < changes && err == nil; n++ {
							if err = own.randomChange(random); err == nil && writer == 0 && n == changes/3 && round < indexedFields {
								err = own.Index(t.Context(), indexedType, round)
							}
						}
						return err
					})
				}
				f.is(group.Wait(), nil)
				time.Sleep(brief)
				f.checkIndexes(min(round+1, indexedFields))
			}
		})
	}
}

func TestFindNeedsAnIndexAndASliceHasFew(t *testing.T) {
	f, ctx := newFixture(t), t.Context()
	f.is(f.put(Tuple{Type: "t", ID: "1", Fields: []Value{ValueOf(0)}}), nil)
	var failure error
	for _, failure = range f.Find(ctx, "t", 0, ValueOf(0)) {
	}
	f.is(failure, client.ErrConflict)
	f.is(f.Index(ctx, "t", -1), client.ErrInvalid)
	for field := range maxIndexes {
		f.is(f.Index(ctx, "t", field), nil)
	}
	f.is(f.Index(ctx, "t", maxIndexes), client.ErrInvalid)
	f.is(f.Index(ctx, "t", 0), nil)
	if found := f.ids(f.Find(ctx, "t", 0, ValueOf(uint8(0)))); found != "1" {
		t.Errorf("found [%s], want the tuple that is older than the index", found)
	}
}
