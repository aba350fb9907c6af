package client_test

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
)

func keysOf(entries []client.MapEntry) (keys []string) {
	for _, entry := range entries {
		keys = append(keys, entry.Key)
	}
	return keys
}

func TestEntryRequirements(t *testing.T) {
	b := newBucket(t, client.Policy{})
	m := b.at("map")
	stamp := b.commit(func(tx *client.Tx) { tx.SetEntry(m, client.MapEntry{Key: "a"}) })[m]
	// A write to another entry leaves this one's timestamp alone.
	b.commit(func(tx *client.Tx) { tx.SetEntry(m, client.MapEntry{Key: "b"}) })
	for _, c := range []struct {
		key  string
		want client.EntryCondition
		met  bool
	}{
		{"a", client.EntryCondition{Exists: true}, true},
		{"z", client.EntryCondition{Exists: true}, false},
		{"z", client.EntryCondition{Absent: true}, true},
		{"a", client.EntryCondition{Absent: true}, false},
		{"a", client.EntryCondition{Timestamp: stamp}, true},
		{"a", client.EntryCondition{Timestamp: stamp + 1}, false},
		{"z", client.EntryCondition{Timestamp: stamp}, false},
		{"a", client.EntryCondition{Before: stamp + 1}, true},
		{"a", client.EntryCondition{Before: stamp}, false},
		{"z", client.EntryCondition{Before: 1}, true},
	} {
		for _, read := range []bool{false, true} {
			require := func(tx *client.Tx) {
				if tx.RequireEntry(m, c.key, c.want); read {
					_, _ = tx.Entry(m, c.key)
				}
			}
			if c.met {
				b.commit(require)
			} else {
				b.refuses(client.ErrCondition, require, m.String(), map[string]string{"a": stamp.String(), "z": "does not exist"}[c.key])
			}
		}
	}
}

// Every transaction has read before any commits, so one that conflicted would run twice.
func TestTransactionsOnDifferentEntriesRunOnce(t *testing.T) {
	b := newBucket(t, client.Policy{})
	const workers = 8
	runs := func(key func(worker int) string) (total int) {
		var haveRead sync.WaitGroup
		haveRead.Add(workers)
		counts := make([]int, workers)
		inParallel(t, workers, func(worker int) error {
			_, err := b.Transact(t.Context(), func(tx *client.Tx) (failure error) {
				for _, m := range []client.Pointer{b.at("m"), b.at("n")} {
					entry, err := tx.Entry(m, key(worker))
					if !errors.Is(err, client.ErrNotFound) {
						failure = errors.Join(failure, err)
					}
					tx.SetEntry(m, client.MapEntry{Key: key(worker), Value: append(entry.Value, '.')})
				}
				if counts[worker]++; counts[worker] == 1 {
					haveRead.Done()
					haveRead.Wait()
				}
				return failure
			})
			return err
		})
		for _, count := range counts {
			total += count
		}
		return total
	}
	if total := runs(strconv.Itoa); total != workers {
		t.Errorf("%d transactions on different entries ran %d times", workers, total)
	}
	if total := runs(func(int) string { return "shared" }); total < 2*workers-1 {
		t.Errorf("%d transactions on one entry ran only %d times", workers, total)
	}
	entries, err := b.Entries(t.Context(), b.at("n"))
	if err != nil || len(entries) != workers+1 || len(entries[workers].Value) != workers {
		t.Errorf("the map has %v, %v", entries, err)
	}
}

func TestAMapKeepsAnyKeysInOrderWithinItsBounds(t *testing.T) {
	b := newBucket(t, client.Policy{})
	m := b.at("map")
	b.commit(func(tx *client.Tx) {
		for _, key := range []string{"\xff", "b", "", "deleted", "a\x00"} {
			tx.SetEntry(m, client.MapEntry{Key: key, Expires: time.Now().Add(time.Hour)})
		}
		tx.SetEntry(m, client.MapEntry{Key: "expired", Expires: time.Now().Add(-time.Second)})
	})
	b.commit(func(tx *client.Tx) { tx.DeleteEntry(m, "deleted") })

	b.refuses(client.ErrInvalid, func(tx *client.Tx) { tx.SetEntry(m, client.MapEntry{Key: "big", Value: make([]byte, 16<<10+1)}) }, "big")
	b.refuses(client.ErrOverLimit, func(tx *client.Tx) {
		for i := range 16 {
			tx.SetEntry(m, client.MapEntry{Key: fmt.Sprint(i), Value: make([]byte, 16<<10)})
		}
	}, "a table")
	b.put("plain", []byte("data"))
	b.refuses(client.ErrConflict, func(tx *client.Tx) { tx.SetEntry(b.at("plain"), client.MapEntry{}) }, "not a map")
	b.refuses(client.ErrConflict, func(tx *client.Tx) { tx.Append(m, []byte("x")) }, "map")
	_, err := b.Transact(t.Context(), func(tx *client.Tx) error {
		_, err := tx.Get(m)
		return err
	})
	fails(t, err, client.ErrConflict)

	entries, err := b.Entries(t.Context(), m)
	if want := []string{"", "a\x00", "b", "\xff"}; err != nil || !slices.Equal(keysOf(entries), want) {
		t.Errorf("the keys are %q, %v, want %q", keysOf(entries), err, want)
	}
}
