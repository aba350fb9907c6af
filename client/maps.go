package client

import (
	"context"
	"math"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
)

// MapEntry is a key and its value, in a map object or a table. A key is any bytes, up
// to 2 KiB in a map and 1 KiB in a table, and a value has up to 16 KiB.
type MapEntry struct {
	Key   string
	Value []byte
	// Expires, if set, is when the entry goes.
	Expires time.Time
	// Timestamp is the logical time of the write that set it. Writes ignore it.
	Timestamp Revision
}

func entryFrom(e record.Entry) MapEntry {
	return MapEntry{Key: e.Key, Value: e.Value, Expires: timeOf(e.Expires), Timestamp: Revision(e.Stamp)}
}

func (e MapEntry) expires() int64 {
	if e.Expires.IsZero() {
		return 0
	}
	return max(1, int64(e.Expires.Sub(time.Unix(0, 0))))
}

func foundEntry(key string, found *record.Entry, err error) (MapEntry, error) {
	if err == nil && found == nil {
		err = wire.Errorf(wire.NotFound, "there is no entry %.40q", key)
	}
	if err != nil {
		return MapEntry{}, err
	}
	return entryFrom(*found), nil
}

// EntryCondition is what a transaction asks of an entry.
type EntryCondition struct {
	Absent, Exists bool
	// Timestamp, if set, must be the entry's.
	Timestamp Revision
	// Before, if set, must be later than the entry's timestamp, if there is an entry.
	Before Revision
}

// Entry reads one entry of a map object, or fails with ErrNotFound. Transactions on
// different entries of a map do not conflict.
func (t *Tx) Entry(p Pointer, key string) (MapEntry, error) {
	found, err := t.tx.Entry(api.Address(p), key)
	return foundEntry(key, found, err)
}

// RequireEntry is Require for one entry of a map object.
func (t *Tx) RequireEntry(p Pointer, key string, condition EntryCondition) {
	t.tx.RequireEntry(api.Address(p), record.EntryChange{
		Key: key, Absent: condition.Absent, Exists: condition.Exists, Stamp: uint64(condition.Timestamp), Before: uint64(condition.Before),
	})
}

// KeyRange is the keys from From up to, and without, To. With no To it has no end, so the
// zero KeyRange is all keys.
type KeyRange struct{ From, To string }

// KeysWithPrefix is the range of the keys that begin with the prefix.
func KeysWithPrefix(prefix string) KeyRange {
	r := record.Prefixed(prefix)
	return KeyRange{r.From, r.To}
}

func (r KeyRange) internal() record.Range { return record.Range{From: r.From, To: r.To} }

// RequireEmpty makes the transaction fail with ErrCondition if the map object has an entry in
// the range. Like all requirements it is about the state before the transaction. An absent map is empty.
func (t *Tx) RequireEmpty(p Pointer, keys KeyRange) {
	t.tx.RequireEmpty(api.Address(p), keys.internal())
}

// SetEntry sets an entry of a map object, and creates the map if need be. A map holds
// up to 256 KiB, and has no history.
func (t *Tx) SetEntry(p Pointer, entry MapEntry) {
	t.tx.SetEntry(api.Address(p), entry.Key, entry.Value, entry.expires())
}

// DeleteEntry deletes an entry of a map object, if it exists.
func (t *Tx) DeleteEntry(p Pointer, key string) { t.tx.DeleteEntry(api.Address(p), key) }

// Entries reads all of a map object, in order of key.
func (c *Client) Entries(ctx context.Context, p Pointer) ([]MapEntry, error) {
	found, _, err := c.session.Select(ctx, api.Address(p), record.Query{Limit: math.MaxInt32})
	if err != nil {
		return nil, err
	}
	entries := make([]MapEntry, len(found))
	for i, e := range found {
		entries[i] = entryFrom(e)
	}
	return entries, nil
}
