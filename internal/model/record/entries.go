package record

import (
	"encoding/binary"
	"iter"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
)

// Bounds on a map object.
const (
	MaxMapBytes        = 256 << 10
	MaxEntryKeyBytes   = 2 << 10
	MaxEntryValueBytes = 16 << 10
	// entryOverhead is the most that packing adds to an entry.
	entryOverhead = 26
)

// Entry is a key and its value in a map object.
type Entry struct {
	_     struct{} `cbor:",toarray"`
	Key   string
	Value []byte
	// Stamp is the logical time of the write that set it.
	Stamp   uint64
	Expires int64
}

// Entries are a map object's data: its entries in order of key, each as the varints
// key length, value length, stamp and expiry, and then the key and the value.
type Entries []byte

// All yields the entries that have not expired. Their values share the map's memory.
func (m Entries) All(now time.Time) iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		for rest := []byte(m); len(rest) > 0; {
			var head [4]uint64
			for i := range head {
				value, n := binary.Uvarint(rest)
				if n <= 0 {
					return
				}
				head[i], rest = value, rest[n:]
			}
			if head[0] > uint64(len(rest)) || head[1] > uint64(len(rest))-head[0] {
				return
			}
			key, end := head[0], head[0]+head[1]
			e := Entry{Key: string(rest[:key]), Value: rest[key:end:end], Stamp: head[2], Expires: int64(head[3])}
			if rest = rest[end:]; (e.Expires == 0 || e.Expires > now.UnixNano()) && !yield(e) {
				return
			}
		}
	}
}

func (m Entries) with(e Entry) Entries {
	for _, n := range []uint64{uint64(len(e.Key)), uint64(len(e.Value)), e.Stamp, uint64(e.Expires)} {
		m = binary.AppendUvarint(m, n)
	}
	return append(append(m, e.Key...), e.Value...)
}

// EntryChange is what a transaction asks of one entry, and does to it.
type EntryChange struct {
	Key    string `cbor:"1,keyasint"`
	Exists bool   `cbor:"2,keyasint,omitempty"`
	Absent bool   `cbor:"3,keyasint,omitempty"`
	// The entry's stamp must equal Stamp, and be less than Before, where those are
	// set. An absent entry is before everything.
	Stamp  uint64 `cbor:"4,keyasint,omitempty"`
	Before uint64 `cbor:"5,keyasint,omitempty"`

	Set     bool   `cbor:"6,keyasint,omitempty"`
	Delete  bool   `cbor:"7,keyasint,omitempty"`
	Value   []byte `cbor:"8,keyasint,omitempty"`
	Expires int64  `cbor:"9,keyasint,omitempty"`
}

func (c EntryChange) writes() bool { return c.Set || c.Delete }

// CheckEntryChanges checks the bounds and order of a step's changes.
func CheckEntryChanges(changes []EntryChange) error {
	for i, c := range changes {
		switch {
		case len(c.Key) > MaxEntryKeyBytes || len(c.Value) > MaxEntryValueBytes:
			return wire.Errorf(wire.Invalid, "the entry %.40q is too large: a key has at most %d bytes, and a value %d", c.Key, MaxEntryKeyBytes, MaxEntryValueBytes)
		case c.Set && c.Delete || c.Absent && (c.Exists || c.Stamp != 0) || c.Expires < 0:
			return wire.Errorf(wire.Invalid, "the entry %.40q is asked for things that contradict each other", c.Key)
		case i > 0 && changes[i-1].Key >= c.Key:
			return wire.Errorf(wire.Invalid, "the entry %.40q is named twice, or out of order", c.Key)
		}
	}
	return nil
}

// merge visits the entries and the changes together, in order of key. Either may be
// missing for a key.
func (m Entries) merge(changes []EntryChange, now time.Time, visit func(*Entry, *EntryChange)) {
	for e := range m.All(now) {
		for ; len(changes) > 0 && changes[0].Key < e.Key; changes = changes[1:] {
			visit(nil, &changes[0])
		}
		if len(changes) > 0 && changes[0].Key == e.Key {
			visit(&e, &changes[0])
			changes = changes[1:]
		} else {
			visit(&e, nil)
		}
	}
	for i := range changes {
		visit(nil, &changes[i])
	}
}

func (m Entries) check(changes []EntryChange, now time.Time) (err error) {
	m.merge(changes, now, func(e *Entry, c *EntryChange) {
		switch {
		case c == nil || err != nil:
		case e == nil && (c.Exists || c.Stamp != 0):
			err = wire.Errorf(wire.Condition, "the entry %.40q does not exist", c.Key)
		case e != nil && (c.Absent || c.Stamp != 0 && c.Stamp != e.Stamp || c.Before != 0 && e.Stamp >= c.Before):
			err = wire.Errorf(wire.Condition, "the entry %.40q exists, with the timestamp %s", c.Key, FormatRevision(e.Stamp))
		}
	})
	return err
}

// apply makes the changes under the stamp, and drops what has expired. It also
// returns the time at which something next expires, or zero.
func (m Entries) apply(changes []EntryChange, stamp uint64, now time.Time) (next Entries, ripens int64) {
	next = make(Entries, 0, len(m)+growth(changes))
	m.merge(changes, now, func(e *Entry, c *EntryChange) {
		if c != nil && c.Set {
			e = &Entry{Key: c.Key, Value: c.Value, Stamp: stamp, Expires: c.Expires}
		}
		if e == nil || c != nil && c.Delete {
			return
		}
		if next = next.with(*e); e.Expires != 0 && (ripens == 0 || e.Expires < ripens) {
			ripens = e.Expires
		}
	})
	return next, ripens
}

// growth is the most that the changes can add to a map.
func growth(changes []EntryChange) (bytes int) {
	for _, c := range changes {
		if c.Set {
			bytes += len(c.Key) + len(c.Value) + entryOverhead
		}
	}
	return bytes
}

// Query picks entries of a map, so that the rest need not cross the network.
type Query struct {
	// Keys are wanted exactly, and are in order.
	Keys []string `cbor:"1,keyasint,omitempty"`
	// Floor wants the last entry at or before it.
	Floor *string `cbor:"2,keyasint,omitempty"`
	// Limit wants so many entries from From on.
	From  string `cbor:"3,keyasint,omitempty"`
	Limit int    `cbor:"4,keyasint,omitempty"`
}

// Select answers a query, in order of key.
func (m Entries) Select(q Query, now time.Time) (picked []Entry) {
	var floor *Entry
	for e := range m.All(now) {
		_, named := slices.BinarySearch(q.Keys, e.Key)
		inRun := q.Limit > 0 && e.Key >= q.From
		if inRun {
			q.Limit--
		}
		if q.Floor != nil && e.Key <= *q.Floor {
			if floor = nil; !named && !inRun {
				floor = &e
			}
		} else if floor != nil {
			picked, floor = append(picked, *floor), nil
		}
		if named || inRun {
			picked = append(picked, e)
		}
	}
	if floor != nil {
		picked = append(picked, *floor)
	}
	return picked
}
