package txbuilder

import (
	"errors"
	"maps"
	"slices"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
)

func (tx *Tx) entry(address api.Address, key string) *entry {
	o := tx.object(address)
	if o.entries == nil {
		o.entries = map[string]*entry{}
	}
	if o.entries[key] == nil {
		o.entries[key] = &entry{change: record.EntryChange{Key: key}}
	}
	return o.entries[key]
}

// RequireEntry adds the requirements of an EntryChange.
func (tx *Tx) RequireEntry(address api.Address, more record.EntryChange) {
	e := tx.entry(address, more.Key)
	c := &e.change
	clash := c.Stamp != 0 && more.Stamp != 0 && c.Stamp != more.Stamp
	c.Absent, c.Exists, c.Stamp = c.Absent || more.Absent, c.Exists || more.Exists, max(c.Stamp, more.Stamp)
	if c.Before == 0 || more.Before != 0 && more.Before < c.Before {
		c.Before = more.Before
	}
	if clash || c.Absent && (c.Exists || c.Stamp != 0) {
		tx.Fail(wire.Errorf(wire.Invalid, "the entry %.40q of %s has two requirements that contradict each other", c.Key, address))
	}
	tx.checkReadEntry(address, e)
}

// checkReadEntry holds the entry's requirements against what has been read of it.
func (tx *Tx) checkReadEntry(address api.Address, e *entry) {
	switch c, found := e.change, e.found; {
	case !e.read:
	case found == nil && (c.Exists || c.Stamp != 0):
		tx.Fail(wire.Errorf(wire.Condition, "%s: the entry %.40q does not exist", address, c.Key))
	case found != nil && (c.Absent || c.Stamp != 0 && c.Stamp != found.Stamp || c.Before != 0 && found.Stamp >= c.Before):
		tx.Fail(wire.Errorf(wire.Condition, "%s: the entry %.40q exists, with the timestamp %s", address, c.Key, record.FormatRevision(found.Stamp)))
	}
}

// request is the change, with the read for its requirement if there has been one.
func (e *entry) request() record.EntryChange {
	c := e.change
	if e.read && e.found == nil {
		c.Absent = true
	} else if e.read {
		c.Stamp = e.found.Stamp
	}
	return c
}

func (tx *Tx) change(address api.Address, key string) *record.EntryChange {
	return &tx.entry(address, key).change
}

// Saw makes an entry that has been read, or nil for its absence, a requirement. If
// it has been read before, that earlier read stands.
func (tx *Tx) Saw(address api.Address, key string, found *record.Entry) {
	e := tx.entry(address, key)
	if !e.read {
		e.read, e.found = true, found
		tx.checkReadEntry(address, e)
	}
}

// Known is an entry as the transaction has left it, if it has read or written it.
func (tx *Tx) Known(address api.Address, key string) (found *record.Entry, known bool) {
	o := tx.objects[address]
	if o == nil || o.entries[key] == nil || o.step.Delete {
		return nil, o != nil && o.step.Delete
	}
	switch e := tx.entry(address, key); {
	case e.change.Set:
		return &record.Entry{Key: key, Value: slices.Clone(e.change.Value), Expires: e.change.Expires}, true
	case e.change.Delete:
		return nil, true
	default:
		return e.found, e.read
	}
}

// Entry reads an entry as the transaction has left it, or nil if there is none.
func (tx *Tx) Entry(address api.Address, key string) (*record.Entry, error) {
	if found, known := tx.Known(address, key); known {
		return found, nil
	}
	entries, _, err := tx.Session.Select(tx.ctx, address, record.Query{Keys: []string{key}})
	if err != nil && !errors.Is(err, wire.NotFound) {
		return nil, err
	}
	var found *record.Entry
	if len(entries) > 0 {
		found = &entries[0]
	}
	tx.Saw(address, key, found)
	return found, nil
}

// SetEntry sets an entry of a map, which it creates if need be.
func (tx *Tx) SetEntry(address api.Address, key string, value []byte, expires int64) {
	c := tx.change(address, key)
	c.Set, c.Delete, c.Value, c.Expires = true, false, slices.Clone(value), expires
}

// Setting lists the entries of a map that the transaction sets, in order of key.
func (tx *Tx) Setting(address api.Address) (entries []record.Entry) {
	o := tx.object(address)
	for _, key := range slices.Sorted(maps.Keys(o.entries)) {
		if c := o.entries[key].change; c.Set {
			entries = append(entries, record.Entry{Key: key, Value: c.Value})
		}
	}
	return entries
}

// DeleteEntry deletes an entry of a map, if it exists.
func (tx *Tx) DeleteEntry(address api.Address, key string) {
	c := tx.change(address, key)
	c.Set, c.Delete, c.Value, c.Expires = false, true, nil, 0
}

// RequireEmpty requires that the map, if it exists, has no entry in the range before the transaction.
func (tx *Tx) RequireEmpty(address api.Address, r record.Range) {
	step := tx.Step(address)
	step.Empty = append(step.Empty, r)
}

// SawEmpty makes a range in which a read has found no entry a requirement.
func (tx *Tx) SawEmpty(address api.Address, r record.Range) {
	if o := tx.object(address); !slices.Contains(o.sawEmpty, r) {
		o.sawEmpty = append(o.sawEmpty, r)
	}
}
