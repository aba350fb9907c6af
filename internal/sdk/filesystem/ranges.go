package filesystem

import (
	"cmp"
	"context"
	"iter"
	"sync/atomic"
	"syscall"

	"github.com/ringstore/ringstore/internal/sdk/session"
)

// cut makes a hole from one offset up to another, as far as the operation has room. It returns how far it has come.
func (o *op) cut(t *touched, from, to int64) (reached int64, err error) {
	found, err := o.scan(o.ctx, t.view, blockKey(from/BlockBytes), blockKey((to-1)/BlockBytes+1), opObjects+1)
	if err != nil {
		return from, err
	}
	for i, item := range found {
		index := int64(numberIn(item.key[len(blockItem):]))
		start := index * BlockBytes
		if o.full() || i == opObjects {
			return max(from, start), nil
		}
		old, err := o.block(t, index)
		if first, last := int(max(from-start, 0)), int(min(to-start, BlockBytes)); err == nil && len(old.within(first, last)) > 0 {
			err = o.setBlock(t, index, old, old.replace(first, last))
		}
		if err != nil {
			return from, err
		}
	}
	return to, nil
}

// trim frees what a truncation has left. If there is any, that is all that the operation does, and it runs again.
func (o *op) trim(t *touched) (trimmed bool, err error) {
	if !t.Excess {
		return true, nil
	}
	o.frees, o.more, t.changed = true, true, true
	reached, err := o.cut(t, t.Size, maxFileBytes)
	t.Excess = reached < maxFileBytes
	return false, err
}

// resize sets the size at once, however many blocks have to go.
func (o *op) resize(t *touched, size int64) error {
	if t.Kind() != Regular {
		return map[bool]error{true: syscall.EISDIR, false: syscall.EINVAL}[t.IsDir()]
	}
	shrinks := size < t.Size
	t.Size, t.Writes = size, t.Writes+1
	if o.modify(t); !shrinks {
		return nil
	}
	reached, err := o.cut(t, size, maxFileBytes)
	t.Excess = reached < maxFileBytes
	o.more = t.Excess
	return err
}

// edit runs operations on a file's blocks, with its writes in them.
func (f *File) edit(ctx context.Context, offset, length int64, build func(*op, *touched) error) error {
	switch {
	case f.access == Reading:
		return syscall.EBADF
	case offset < 0 || length < 0:
		return syscall.EINVAL
	case length > maxFileBytes-offset:
		return syscall.EFBIG
	}
	if err := f.Flush(ctx); err != nil {
		return err
	}
	return f.v.mutate(ctx, func(o *op) error {
		t, err := o.living(f.Ino)
		if err = cmp.Or(f.failure(), err); err != nil {
			return err
		}
		if trimmed, err := o.trim(t); !trimmed {
			return err
		}
		return build(o, t)
	})
}

// Allocation is what Allocate does to a range.
type Allocation struct {
	// Zero makes a hole of it, and Extend has the file reach to its end.
	Zero, Extend bool
}

// Allocate reserves nothing, since no data is overwritten in place. It does refuse a range that has no room now.
func (f *File) Allocate(ctx context.Context, offset, length int64, a Allocation) error {
	if !a.Zero {
		room, err := f.v.Room(ctx)
		attr, missing := f.v.Stat(ctx, f.Ino)
		if err = cmp.Or(err, missing); err == nil && length-attr.Allocated > room.Free {
			err = map[bool]error{true: syscall.EDQUOT, false: syscall.ENOSPC}[room.Quota]
		}
		if err != nil {
			return err
		}
	}
	end := offset + length
	return f.edit(ctx, offset, length, func(o *op, t *touched) (err error) {
		if o.frees = true; a.Zero && length > 0 {
			var reached int64
			reached, err = o.cut(t, offset, end)
			o.more, o.then = reached < end, func() { offset = reached }
		}
		if a.Extend && end > t.Size {
			t.Size, t.Writes = end, t.Writes+1
		}
		o.modify(t)
		return err
	})
}

// Copy has a range of the file share the data of one in another, and returns its length, which is less at the source's end.
func (f *File) Copy(ctx context.Context, offset int64, source *File, from, length int64) (int64, error) {
	// An operation that the caller has ceased to wait for may still count.
	var total atomic.Int64
	if err := f.v.writeBack(ctx, source.Ino); err != nil {
		return 0, err
	}
	err := f.edit(ctx, offset, length, func(o *op, t *touched) error {
		copied := total.Load()
		s, err := o.living(source.Ino)
		if err != nil {
			return err
		}
		left, done := min(length, s.Size-from)-copied, int64(0)
		for to := range spans(offset+copied, left) {
			if o.more = o.full() || done > opObjects*BlockBytes; o.more {
				break
			}
			if err := o.copyInto(t, to, s, from+copied+to.done); err != nil {
				return err
			}
			done += int64(to.to - to.from)
			t.Size = max(t.Size, offset+copied+done)
			o.modify(t)
		}
		o.then = func() { total.Add(done) }
		return nil
	})
	return total.Load(), err
}

func (o *op) copyInto(t *touched, to span, source *touched, offset int64) error {
	var shared block
	for from := range spans(offset, int64(to.to-to.from)) {
		b, err := o.block(source, from.index)
		if err != nil {
			return err
		}
		for _, e := range b.within(from.from, from.to) {
			e.At += to.from + int(from.done) - from.from
			shared = append(shared, e)
		}
	}
	old, err := o.block(t, to.index)
	if err != nil || len(old)+len(shared) == 0 {
		return err
	}
	return o.setBlock(t, to.index, old, old.replace(to.from, to.to, shared...))
}

// Find finds the first offset from the given one on that has data, or else that is in a hole or at the end.
func (f *File) Find(ctx context.Context, offset int64, data bool) (found int64, err error) {
	v := f.v
	if err := v.writeBack(ctx, f.Ino); err != nil {
		return 0, err
	}
	err = v.patiently(ctx, false, func() error {
		w, err := v.load(ctx, f.Ino, attrAge)
		if found = offset; err != nil || offset < 0 || offset >= w.Size {
			return cmp.Or[error](err, syscall.ENXIO)
		}
		for e, err := range v.extents(ctx, w, offset) {
			switch {
			case err != nil:
				return err
			case e.To <= found:
			case data && e.From < w.Size:
				found = max(found, e.From)
				return nil
			case data:
				return syscall.ENXIO
			case e.From > found:
				return nil
			default:
				found = min(e.To, w.Size)
			}
		}
		if data {
			return syscall.ENXIO
		}
		return nil
	})
	return found, err
}

// extents yields the parts of a file that are no holes, from an offset's block on.
func (v *Volume) extents(ctx context.Context, w view, offset int64) iter.Seq2[session.Span, error] {
	return func(yield func(session.Span, error) bool) {
		for from := blockKey(offset / BlockBytes); ; {
			found, err := v.scan(ctx, w, from, after(blockItem), fewItems)
			for i := 0; i < len(found) && err == nil; i++ {
				var b block
				b, err = decodeBlock(found[i].value)
				start := int64(numberIn(found[i].key[len(blockItem):])) * BlockBytes
				for _, e := range b {
					if !yield(session.Span{From: start + int64(e.At), To: start + int64(e.end())}, nil) {
						return
					}
				}
				from = found[i].key + "\x00"
			}
			if err != nil {
				yield(session.Span{}, err)
			}
			if err != nil || len(found) < fewItems {
				return
			}
		}
	}
}
