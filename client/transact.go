package client

import (
	"context"
	"slices"
	"strings"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/txbuilder"
)

// Pointer names an object. Its text, BUCKET/NAME, can be stored in other objects.
type Pointer struct{ Bucket, Name string }

func (p Pointer) String() string { return p.Bucket + "/" + p.Name }

// MarshalText is the pointer's text, which is empty for the zero Pointer.
func (p Pointer) MarshalText() ([]byte, error) {
	if p == (Pointer{}) {
		return nil, nil
	}
	return []byte(p.String()), nil
}

// UnmarshalText reads what MarshalText wrote.
func (p *Pointer) UnmarshalText(text []byte) error {
	bucket, name, _ := strings.Cut(string(text), "/")
	if len(text) > 0 && (bucket == "" || name == "") {
		return wire.Errorf(wire.Invalid, "%.80q is not BUCKET/NAME", text)
	}
	*p = Pointer{bucket, name}
	return nil
}

// Tx is a transaction over up to 100 objects, in any buckets, with up to 4 MiB of
// data. Its writes take effect together when it commits, and its reads see them.
// It is for the one goroutine that was given it.
type Tx struct{ tx *txbuilder.Tx }

// Transact calls build and commits what it has done, if nothing that it has read has
// changed. Otherwise it calls build again, so build must have no other effects. The
// oldest of those that contend goes first, and none starves.
//
// Reads may disagree with each other in a call of build that is going to be repeated.
// If build returns an error, nothing is committed, and the error is returned once the
// reads are known to have held together.
//
// The result has the new revision of each object that was written, renamed to or bumped,
// and for each map that was changed the timestamp of its new entries.
func (c *Client) Transact(ctx context.Context, build func(*Tx) error) (map[Pointer]Revision, error) {
	stamps, err := txbuilder.Run(ctx, c.session, func(tx *txbuilder.Tx) error { return build(&Tx{tx}) })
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

// Get reads a whole object that is not a map, or fails with ErrNotFound.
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
	t.tx.Put(api.Address(p), data, api.Put{Attributes: o.attributes(), TTL: o.TTL})
}

// Append adds to the end of the object, and creates it if need be.
func (t *Tx) Append(p Pointer, data []byte) { t.tx.Append(api.Address(p), data) }

// WriteAt writes over part of the object, and creates it if need be. A gap reads as zeros.
func (t *Tx) WriteAt(p Pointer, offset int64, data []byte) {
	t.tx.WriteAt(api.Address(p), offset, data)
}

// Truncate cuts the object to the size, or extends it with zeros. If there is no such
// object, the transaction fails with ErrCondition.
func (t *Tx) Truncate(p Pointer, size int64) { t.tx.Truncate(api.Address(p), size) }

// Rename moves an object of any size to another name, and replaces what is there unless Require
// forbids that. Between buckets of one policy no data moves. It fails with ErrNotFound if there is
// no such object, and with ErrConflict for a map or an encrypted one. The transaction then cannot commit.
func (t *Tx) Rename(from, to Pointer) error { return t.tx.Rename(api.Address(from), api.Address(to)) }

// Delete deletes the object, if it exists.
func (t *Tx) Delete(p Pointer) { t.tx.Delete(api.Address(p)) }

// Bump gives an object that exists a new revision with the same data, which makes
// any write that requires the old one fail.
func (t *Tx) Bump(p Pointer) { t.tx.Bump(api.Address(p)) }

// Allocate stores data under a new name in the bucket, with one reference.
func (t *Tx) Allocate(bucket string, data []byte) Pointer {
	return Pointer(t.tx.Allocate(bucket, data))
}

// AddReferences changes the object's count of references, but not its revision. An
// object that has been counted is deleted when its count returns to zero.
func (t *Tx) AddReferences(p Pointer, delta int64) { t.tx.AddReferences(api.Address(p), delta) }

// GetTogether reads up to 100 objects, of up to 64 MiB in all, as they all were at one
// moment, so it never shows half a transaction. An absent object's Result has
// ErrNotFound, which is no error of the call.
func (c *Client) GetTogether(ctx context.Context, pointers ...Pointer) ([]Result, error) {
	if len(pointers) == 0 {
		return nil, nil
	}
	var addresses []api.Address
	for _, p := range pointers {
		if slices.Contains(addresses, api.Address(p)) {
			continue
		}
		if addresses = append(addresses, api.Address(p)); len(addresses) > api.MaxSteps {
			return nil, wire.Errorf(wire.Invalid, "at most %d objects are read together, and %s is one more", api.MaxSteps, p)
		}
	}
	loaded, err := c.session.Snapshot(ctx, addresses)
	if err != nil {
		return nil, err
	}
	results := make([]Result, len(pointers))
	for i, p := range pointers {
		if found := loaded[slices.Index(addresses, api.Address(p))]; found.Version == nil {
			results[i].Err = errAbsent(p)
		} else {
			results[i] = Result{Object: objectOf(api.Address(p), found.Version), Data: found.Data, References: found.References}
		}
	}
	return results, nil
}
