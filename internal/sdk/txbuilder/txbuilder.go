// Package txbuilder builds a transaction from the calls of a function, and runs that
// function again when what it has read has changed.
//
// Each read becomes a requirement, so a commit shows that all of them held at once.
// Writes stay in memory until then, and later reads see them.
package txbuilder

import (
	"context"
	"crypto/md5"
	"encoding/hex"
	"fmt"
	"maps"
	"slices"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

const (
	// MaxReferenceChange bounds what one transaction adds to a count, or takes from it.
	MaxReferenceChange = 1 << 32
	allocatedPrefix    = ".objects/"
)

// Tx is a transaction that is being built. One task uses it at a time.
type Tx struct {
	Session *session.Session
	// Frees is as in api.Txn.
	Frees   bool
	ctx     context.Context
	order   []api.Address
	objects map[api.Address]*object
	// err is the first misuse, which fails the commit.
	err error
}

type object struct {
	step    api.Step
	data    []byte
	entries map[string]*entry
	// source is the revision that a rename has given it. Inline data is the start of data.
	source *session.Source
	// loaded is what a read of the whole object found.
	loaded *session.Loaded
	// read is the requirement that reads of the object itself have made. It implies
	// step.If, or else the transaction has failed.
	read record.Condition
	// sawEmpty are the ranges in which reads have found no entry.
	sawEmpty []record.Range
	// allocated says that the transaction has made the object's name up.
	allocated bool
	// makeRoom, if set, can make room in the map.
	makeRoom func() error
}

type entry struct {
	// change has the requirements that were asked for, and not those of the read.
	change record.EntryChange
	// read says that found is what the map has, which is nil if it has nothing.
	read  bool
	found *record.Entry
}

// New begins a transaction.
func New(ctx context.Context, s *session.Session) *Tx {
	return &Tx{Session: s, ctx: ctx, objects: map[api.Address]*object{}}
}

// Context is the transaction's.
func (tx *Tx) Context() context.Context { return tx.ctx }

func (tx *Tx) object(address api.Address) *object {
	if tx.objects[address] == nil {
		tx.order, tx.objects[address] = append(tx.order, address), &object{step: api.Step{Address: address}}
	}
	return tx.objects[address]
}

// Len counts the objects that the transaction has touched.
func (tx *Tx) Len() int { return len(tx.order) }

// Step gives access to the object's step, for what has no method of its own.
func (tx *Tx) Step(address api.Address) *api.Step { return &tx.object(address).step }

// Fail makes the commit fail, unless err is nil.
func (tx *Tx) Fail(err error) {
	if tx.err == nil {
		tx.err = err
	}
}

// Require adds a condition on the object as it is before the transaction.
func (tx *Tx) Require(address api.Address, c record.Condition) {
	o := tx.object(address)
	old := &o.step.If
	merged := record.Condition{Absent: old.Absent || c.Absent, Exists: old.Exists || c.Exists, Revision: max(old.Revision, c.Revision)}
	if old.Revision != 0 && c.Revision != 0 && old.Revision != c.Revision || merged.Absent && merged != (record.Condition{Absent: true}) {
		tx.Fail(wire.Errorf(wire.Invalid, "%s has two requirements that contradict each other", address))
	}
	*old = merged
	tx.checkRead(o)
}

// checkRead holds the object's requirements against what has been read of it.
func (tx *Tx) checkRead(o *object) {
	var head *record.Version
	if o.read.Revision != 0 {
		head = &record.Version{Revision: o.read.Revision}
	}
	if err := o.step.If.Check(head); err != nil && o.wasRead() {
		tx.Fail(wire.Errorf(wire.Condition, "%s: %v", o.step.Address, err))
	}
}

func (o *object) wasRead() bool { return o.read != record.Condition{} }

// Get reads an object as the transaction has left it. An absent one has no Version.
func (tx *Tx) Get(address api.Address) (session.Loaded, error) {
	o := tx.object(address)
	switch {
	case o.step.Delete:
		return session.Loaded{}, nil
	case o.step.Put != nil && !o.step.Append:
		data, err := tx.renamedData(o)
		if err == nil {
			data, err = o.written(data)
		}
		return session.Loaded{Version: &record.Version{Size: int64(len(data))}, Data: data}, err
	case o.loaded == nil:
		loaded, err := tx.Session.Snapshot(tx.ctx, []api.Address{address})
		if err != nil {
			return session.Loaded{}, err
		}
		var revision uint64
		if v := loaded[0].Version; v != nil && v.Map {
			return session.Loaded{}, wire.Errorf(wire.Conflict, "%s is a map: read it by its entries", address)
		}
		if o.loaded = &loaded[0]; o.loaded.Version != nil {
			revision = o.loaded.Version.Revision
		}
		tx.SawRevision(address, revision)
	}
	found := *o.loaded
	data, err := o.written(slices.Clone(found.Data))
	if found.Data = data; found.Version == nil && o.step.Append {
		found.Version = &record.Version{}
	}
	return found, err
}

// SawRevision makes a revision that has been read, or zero for the object's absence,
// a requirement.
func (tx *Tx) SawRevision(address api.Address, revision uint64) {
	o := tx.object(address)
	o.read = record.Condition{Absent: revision == 0, Revision: revision}
	tx.checkRead(o)
}

// WhenFull names what Run is to do before it tries again, if some map is too full.
func (tx *Tx) WhenFull(address api.Address, makeRoom func() error) {
	tx.object(address).makeRoom = makeRoom
}

// Put replaces the object.
func (tx *Tx) Put(address api.Address, data []byte, put api.Put) {
	o := tx.object(address)
	o.step.Put, o.step.Append, o.step.Delete, o.step.Bump, o.data = &put, false, false, false, slices.Clone(data)
	o.step.Edits, o.source = nil, nil
}

// Delete deletes the object, if it exists.
func (tx *Tx) Delete(address api.Address) {
	o := tx.object(address)
	o.step.Put, o.step.Append, o.step.Delete, o.step.Bump, o.data = nil, false, true, false, nil
	o.step.Edits, o.source = nil, nil
	for _, e := range o.entries {
		e.change.Set, e.change.Delete, e.change.Value = false, false, nil
	}
}

// Bump gives the object a new revision with the same data.
func (tx *Tx) Bump(address api.Address) {
	o := tx.object(address)
	o.step.Bump = o.step.Put == nil && !o.step.Delete
}

// Allocate puts an object under a new name, with one reference.
func (tx *Tx) Allocate(bucket string, data []byte) api.Address {
	address := api.Address{Bucket: bucket, Name: allocatedPrefix + tx.NewID()}
	tx.Put(address, data, api.Put{})
	o := tx.object(address)
	o.allocated, o.step.If.Absent, o.step.References = true, true, 1
	return address
}

// NewID is a name that has never been used, and that sorts by time.
func (tx *Tx) NewID() string {
	return fmt.Sprintf("%016x%016x", tx.Session.Tick(), tx.Session.Runtime().Random())
}

// AddReferences changes the object's count.
func (tx *Tx) AddReferences(address api.Address, delta int64) {
	if delta < -MaxReferenceChange || delta > MaxReferenceChange {
		tx.Fail(wire.Errorf(wire.Invalid, "the references of %s change by at most %d at once", address, int64(MaxReferenceChange)))
	}
	tx.object(address).step.References += delta
}

// etag is that of the object's data, or what a node derives the ETag of its edits from.
func (o *object) etag() string {
	sum := md5.New()
	if o.source != nil && len(o.step.Edits) == 0 {
		return o.source.ETag
	} else if o.source != nil {
		sum.Write([]byte(o.source.ETag))
	}
	sum.Write(o.data)
	return hex.EncodeToString(sum.Sum(nil))
}

func (tx *Tx) request() api.Txn {
	request := api.Txn{Frees: tx.Frees}
	for _, address := range tx.order {
		o := tx.objects[address]
		step := o.step
		if o.allocated && (step.Delete || step.References == 0) {
			continue // it has come and gone within the transaction
		}
		if o.wasRead() {
			step.If = o.read
		}
		if step.Put != nil {
			put := *step.Put
			put.ETag = o.etag()
			step.Put, step.Length, request.Data = &put, len(o.data), append(request.Data, o.data...)
		}
		for _, key := range slices.Sorted(maps.Keys(o.entries)) {
			step.Entries = append(step.Entries, o.entries[key].request())
		}
		step.Empty = slices.Concat(step.Empty, o.sawEmpty)
		if step.Writes() || step.Hold || step.If != (record.Condition{}) || len(step.Entries)+len(step.Empty) > 0 {
			request.Steps = append(request.Steps, step)
		}
	}
	return request
}

// Commit tries the transaction once, and returns the stamp of each object that it
// left with new data or entries.
func (tx *Tx) Commit() (map[api.Address]uint64, error) { return tx.commit(tx.request()) }

func (tx *Tx) commit(request api.Txn) (map[api.Address]uint64, error) {
	if tx.err != nil || len(request.Steps) == 0 {
		return nil, tx.err
	}
	committed, err := tx.send(request, 0)
	if err != nil {
		return nil, err
	}
	stamps := map[api.Address]uint64{}
	for i, stamp := range committed.Stamps[:min(len(committed.Stamps), len(request.Steps))] {
		if s := &request.Steps[i]; s.Put != nil || s.Bump || (&record.Step{Entries: s.Entries}).Revises() {
			stamps[s.Address] = stamp
		}
	}
	return stamps, nil
}
