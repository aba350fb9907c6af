package local

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/ring"
	"github.com/ringstore/ringstore/storage"
)

// SlotOf places a chunk in its sector.
func SlotOf(state *ringstate.State, chunk record.Chunk) Slot {
	return Slot{Sector: state.SectorOf(ring.ID(chunk.Hash.Digest)), Chunk: chunk}
}

// HasRef reports whether the holder has the reference.
func (sh *Shelf) HasRef(ref record.Ref) (bool, error) {
	value, err := sh.find(useKey(keyUse, ref))
	return value != nil, err
}

// DropRefs deletes references, and each piece with its last one. It returns how
// many of them there were.
func (sh *Shelf) DropRefs(ctx context.Context, state *ringstate.State, refs []record.Ref) (dropped int, err error) {
	refs = slices.DeleteFunc(slices.Clone(refs), func(ref record.Ref) bool {
		has, err := sh.HasRef(ref)
		return !has && err == nil
	})
	return len(refs), sched.Each(sh.store.rt, writesAtOnce, refs, func(ref record.Ref) error {
		return sh.dropRef(ctx, SlotOf(state, ref.Chunk), ref)
	})
}

func (sh *Shelf) dropRef(ctx context.Context, slot Slot, ref record.Ref) error {
	if err := sh.chunkLocks.Lock(ctx, slot.Chunk.Hash); err != nil {
		return err
	}
	defer sh.chunkLocks.Unlock(slot.Chunk.Hash)

	key := slot.key(keyRef).use(ref)
	batch := storage.Batch{Reserved: true}
	batch.Delete(sh.class, key)
	batch.Delete(sh.class, useKey(keyUse, ref))
	batch.Delete(sh.class, useKey(keyUnconfirmed, ref))
	last := true
	err := sh.scan(slot.key(keyRef), nil, func(cursor storage.Cursor) (bool, error) {
		last = bytes.Equal(cursor.Key(), key)
		return last, nil
	})
	if err != nil {
		return err
	}
	if last {
		piece, err := sh.StatPiece(slot)
		if piece != nil {
			err = sh.stageUnstore(&batch, slot, piece)
		}
		if err != nil {
			return err
		}
		batch.Delete(sh.class, slot.key(keyPiece))
		batch.Delete(sh.class, Doubt{Chunk: slot.Chunk}.key())
		batch.Delete(sh.class, Doubt{Chunk: slot.Chunk, Damaged: true}.key())
	}
	return sh.apply(&batch, slot.Sector)
}

// RefsFrom lists the references of the contents that have the given origin.
func (sh *Shelf) RefsFrom(owner record.Owner, origin record.OpID, from Position) ([]record.Ref, Position, error) {
	return sh.uses(newKey(keyUse).owner(owner).op(origin), from)
}

// RefsOf lists the references of a bucket's objects.
func (sh *Shelf) RefsOf(bucket ringstate.BucketID, from Position) ([]record.Ref, Position, error) {
	return sh.uses(newKey(keyUse).number(uint64(bucket)), from)
}

func (sh *Shelf) uses(prefix []byte, from Position) ([]record.Ref, Position, error) {
	return page(sh, prefix, from, pageSize, func(key, _ []byte) (record.Ref, error) { return parseUseKey(key), nil })
}

// ReferringBuckets lists the buckets that have references here.
func (sh *Shelf) ReferringBuckets() ([]ringstate.BucketID, error) {
	cursor := sh.store.engine.Cursor(sh.class, []byte{keyUse})
	defer cursor.Close()
	var buckets []ringstate.BucketID
	for ok := cursor.Next(); ok; {
		bucket := parseUseKey(cursor.Key()).Owner.Bucket
		buckets = append(buckets, bucket)
		ok = cursor.Seek(newKey(keyUse).number(uint64(bucket) + 1))
	}
	return buckets, cursor.Err()
}

// UsesIn lists the references of a sector.
func (sh *Shelf) UsesIn(sector ring.Sector, from Position) ([]Use, Position, error) {
	return page(sh, newKey(keyRef).sector(sector), from, pageSize, func(key, value []byte) (Use, error) {
		return Use{Ref: parseRefKey(key), Name: string(value)}, nil
	})
}

// Unconfirmed lists the references that no record has vouched for yet, with
// those of one write together.
func (sh *Shelf) Unconfirmed(from Position) ([]Use, Position, error) {
	return page(sh, []byte{keyUnconfirmed}, from, pageSize, func(key, value []byte) (Use, error) {
		return Use{Ref: parseUseKey(key), Name: string(value)}, nil
	})
}

// Confirmed reports whether the holder has the reference, and a record has vouched
// for it.
func (sh *Shelf) Confirmed(ref record.Ref) bool {
	snapshot, err := sh.store.engine.Snapshot()
	if err != nil {
		return false
	}
	defer snapshot.Close()
	_, missing := snapshot.Get(sh.class, useKey(keyUse, ref))
	_, unmarked := snapshot.Get(sh.class, useKey(keyUnconfirmed, ref))
	return missing == nil && errors.Is(unmarked, storage.ErrNotFound)
}

// Confirm notes that a record has vouched for up to a page of references.
func (sh *Shelf) Confirm(refs []record.Ref) error {
	if len(refs) == 0 {
		return nil
	}
	batch := storage.Batch{Reserved: true}
	for _, ref := range refs {
		batch.Delete(sh.class, useKey(keyUnconfirmed, ref))
	}
	return sh.store.engine.Apply(&batch)
}

// Refs strips uses of their names.
func Refs(uses []Use) []record.Ref {
	refs := make([]record.Ref, len(uses))
	for i, use := range uses {
		refs[i] = use.Ref
	}
	return refs
}
