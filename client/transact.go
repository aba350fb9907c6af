package client

import (
	"context"
	"fmt"
	"strings"

	"github.com/ringstore/ringstore/internal/api"
	"github.com/ringstore/ringstore/internal/record"
	"github.com/ringstore/ringstore/internal/transact"
	"github.com/ringstore/ringstore/internal/wire"
)

// Pointer names an object. Its text, BUCKET/NAME, can be stored in other objects.
type Pointer struct{ Bucket, Name string }

func (p Pointer) String() string { return p.Bucket + "/" + p.Name }

// MarshalText is the pointer's text.
func (p Pointer) MarshalText() ([]byte, error) { return []byte(p.String()), nil }

// UnmarshalText reads BUCKET/NAME.
func (p *Pointer) UnmarshalText(text []byte) error {
	bucket, name, _ := strings.Cut(string(text), "/")
	if bucket == "" || name == "" {
		return wire.Errorf(wire.Invalid, "%q is not BUCKET/NAME", text)
	}
	*p = Pointer{bucket, name}
	return nil
}

// Tx is a transaction over up to 100 objects, in any buckets, with up to 4 MiB of
// data. Its writes take effect together when it commits, and its reads see them.
// It is for the one goroutine that was given it.
type Tx struct{ tx *transact.Tx }

// Transact calls build and commits what it has done, if nothing that it has read has
// changed. Otherwise it calls build again, so build must have no other effects. The
// oldest of those that contend goes first, and none starves.
//
// If build returns an error, nothing is committed. The result has the new revision of
// each object that was written, or for a map the timestamp of its new entries.
func (c *Client) Transact(ctx context.Context, build func(*Tx) error) (map[Pointer]Revision, error) {
	stamps, err := transact.Run(ctx, c.session, func(tx *transact.Tx) error { return build(&Tx{tx}) })
	if err != nil {
		return nil, err
	}
	revisions := map[Pointer]Revision{}
	for at, stamp := range stamps {
		if !record.IsStructure(at.Name) {
			revisions[Pointer(at)] = Revision(stamp)
		}
	}
	return revisions, nil
}

// Context is the one that the transaction runs under.
func (t *Tx) Context() context.Context { return t.tx.Context() }

func errAbsent(p Pointer) error { return wire.Errorf(wire.NotFound, "%s: no such object", p) }

// Get reads a whole object, or fails with ErrNotFound.
func (t *Tx) Get(p Pointer) ([]byte, error) {
	found, err := t.tx.Get(api.Address(p))
	if err == nil && found.Version == nil {
		err = errAbsent(p)
	}
	return found.Data, err
}

// Require makes the transaction fail with ErrCondition unless the object, which it
// need not write, meets the condition until the commit.
func (t *Tx) Require(p Pointer, condition Condition) {
	c, err := condition.internal()
	t.tx.Fail(err)
	t.tx.Require(api.Address(p), c)
}

// Put replaces the object. The options' SizeHint has no use here.
func (t *Tx) Put(p Pointer, data []byte, options *PutOptions) {
	o := orZero(options)
	t.Require(p, o.If)
	t.tx.Put(api.Address(p), data, api.Put{Attributes: record.Attributes{Metadata: o.Metadata}, TTL: o.TTL})
}

// Append adds to the end of the object, and creates it if need be.
func (t *Tx) Append(p Pointer, data []byte) { t.tx.Append(api.Address(p), data) }

// Delete deletes the object, if it exists.
func (t *Tx) Delete(p Pointer) { t.tx.Delete(api.Address(p)) }

// Bump gives an object that exists a new revision with the same data, which makes
// any write that requires the old one fail.
func (t *Tx) Bump(p Pointer) { t.tx.Bump(api.Address(p)) }

// Allocate stores data under a new name in the bucket, with one reference.
func (t *Tx) Allocate(bucket string, data []byte) Pointer {
	s := t.tx.Session
	p := Pointer{bucket, fmt.Sprintf(".objects/%016x%016x", s.Tick(), s.Runtime().Random())}
	t.Put(p, data, &PutOptions{If: Condition{Absent: true}})
	t.AddReferences(p, 1)
	return p
}

// AddReferences changes the object's count of references, but not its revision. An
// object that has been counted is deleted when its count returns to zero.
func (t *Tx) AddReferences(p Pointer, delta int64) { t.tx.Step(api.Address(p)).References += delta }

// GetTogether reads up to 100 objects, of up to 64 MiB in all, as they all were at one
// moment, so it never shows half a transaction. An absent object's Result has
// ErrNotFound, which is no error of the call.
func (c *Client) GetTogether(ctx context.Context, pointers ...Pointer) ([]Result, error) {
	addresses := make([]api.Address, len(pointers))
	for i, p := range pointers {
		addresses[i] = api.Address(p)
	}
	loaded, err := c.session.Snapshot(ctx, addresses)
	if err != nil {
		return nil, err
	}
	results := make([]Result, len(loaded))
	for i, found := range loaded {
		if found.Version == nil {
			results[i].Err = errAbsent(pointers[i])
		} else {
			results[i] = Result{Object: objectOf(addresses[i], found.Version), Data: found.Data, References: found.References}
		}
	}
	return results, nil
}
