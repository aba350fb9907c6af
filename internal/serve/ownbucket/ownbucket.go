// Package ownbucket keeps small values in ringstate.OwnBucket, where they are as durable as any
// object. Each lies whole in its record, so it has no chunks, and writing it twice does no harm.
package ownbucket

import (
	"context"
	"errors"
	"iter"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/catalog"
	"github.com/ringstore/ringstore/internal/replica/registers"
)

// MaxValueBytes bounds a value.
const MaxValueBytes = 32 << 10

// Bucket is one node's way to the ring's own bucket.
type Bucket struct {
	Endpoint  *rpc.Endpoint
	Catalog   *catalog.Catalog
	Registers *registers.Registers
}

func target(name string) registers.Target {
	return registers.Target{Name: name, Bucket: func(state *ringstate.State) (*ringstate.Bucket, error) {
		return state.NamedBucket(ringstate.OwnBucket)
	}}
}

// Exists reports whether this node knows of the bucket.
func (b *Bucket) Exists() bool {
	_, err := b.Catalog.State().NamedBucket(ringstate.OwnBucket)
	return err == nil
}

// Grow stores a value, unless a longer one is there: a late copy of an earlier write undoes nothing.
func (b *Bucket) Grow(ctx context.Context, name string, value []byte) error {
	if !b.Exists() {
		now := b.Catalog.Time(ctx).Now
		if _, err := b.Catalog.Propose(ctx, b.Endpoint.Runtime.Random(), func(d *ringstate.Draft) error { return d.CreateOwnBucket(now) }); err != nil {
			return err
		}
	}
	_, err := b.Registers.Write(ctx, target(name), registers.Change{Apply: func(rec *record.Record, e record.Edit) error {
		if head := rec.Head(); head != nil && len(head.Inline) >= len(value) {
			return record.ErrUnchanged
		}
		rec.Push(record.Version{Size: int64(len(value)), Inline: value}, e)
		return nil
	}})
	return err
}

// Get returns nil if there is no such value.
func (b *Bucket) Get(ctx context.Context, name string) ([]byte, error) {
	rec, err := b.Registers.Read(ctx, target(name))
	if err != nil || rec.Head() == nil {
		return nil, ignoreAbsence(err)
	}
	return rec.Head().Inline, nil
}

func ignoreAbsence(err error) error {
	if errors.Is(err, wire.NoBucket) {
		return nil
	}
	return err
}

// Delete drops a value, if it is there.
func (b *Bucket) Delete(ctx context.Context, name string) error {
	_, err := b.Registers.Write(ctx, target(name), registers.Change{Frees: true, Apply: func(rec *record.Record, e record.Edit) error {
		if rec.Head() == nil {
			return record.ErrUnchanged
		}
		rec.Push(record.Version{Deleted: true}, e)
		return nil
	}})
	return err
}

// List yields the values whose names have the prefix, in order from a name on.
func (b *Bucket) List(ctx context.Context, prefix, from string) iter.Seq2[registers.Entry, error] {
	return func(yield func(registers.Entry, error) bool) {
		for more := true; more; more = from != "" {
			entries, next, err := b.Registers.Scan(ctx, target(prefix), from, registers.MaxScan/4)
			if err = ignoreAbsence(err); err != nil {
				yield(registers.Entry{}, err)
				return
			}
			for _, entry := range entries {
				if entry.Summary.Revision != 0 && !yield(entry, nil) {
					return
				}
			}
			from = next
		}
	}
}
