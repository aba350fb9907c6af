package filesystem

import (
	"context"
	"errors"
	"slices"
	"syscall"
)

const (
	// After sequentialBytes in order, whole slices are fetched, and up to maxAhead blocks before they are asked for.
	sequentialBytes, maxAhead = 128 << 10, 8
	// The kernel's own reads ahead may come out of order by so much.
	reorderBytes = 2 * BlockBytes
)

// readAhead follows how a file is being read.
type readAhead struct {
	next, streak int64
	// fetched is the first block that has not been fetched ahead.
	fetched int64
}

// note returns whether the reads are in order, and the blocks that are to be fetched now.
func (r *readAhead) note(offset, length int64) (sequential bool, first, last int64) {
	if offset < r.next-reorderBytes || offset > r.next+reorderBytes {
		*r = readAhead{}
	}
	r.next, r.streak = max(r.next, offset+length), r.streak+length
	if r.streak < sequentialBytes || r.streak == length && offset > 0 {
		return false, 0, 0
	}
	next := (r.next-1)/BlockBytes + 1
	first, last = max(next, r.fetched), next+min(maxAhead, 2*r.streak/BlockBytes)
	r.fetched = max(r.fetched, last)
	return true, first, last
}

// Read fills the buffer from an offset on, and returns less only at the file's end.
func (f *File) Read(ctx context.Context, offset int64, buffer []byte) (n int, err error) {
	v := f.v
	if offset < 0 {
		return 0, syscall.EINVAL
	}
	v.mu.Lock()
	sequential, first, last := f.ahead.note(offset, int64(len(buffer)))
	v.mu.Unlock()
	err = v.patiently(ctx, false, func() error {
		// In this order, a write-back in between hides nothing.
		written, size, err := f.written(offset, int64(len(buffer)))
		if err != nil {
			return err
		}
		for age, stale := attrAge, uint64(0); ; age = fresh {
			w, err := v.load(ctx, f.Ino, age)
			if err != nil {
				return err
			}
			v.fetchAhead(w, first, min(last, (w.Size+BlockBytes-1)/BlockBytes))
			n, first = int(min(int64(len(buffer)), max(0, max(w.Size, size)-offset))), last
			stored := min(int64(n), max(0, w.Size-offset))
			clear(buffer[stored:n])
			err = v.readStored(ctx, w, offset, buffer[:stored], sequential)
			// A slice goes when it is overwritten.
			if errors.Is(err, errSliceGone) && w.Version != stale {
				stale = w.Version
				continue
			}
			for _, r := range written {
				copy(buffer[r.at:], r.data)
			}
			return err
		}
	})
	return n, err
}

// written copies what has been written to a range and is in no slice yet, by its offset in the range.
func (f *File) written(offset, length int64) (found runs, size int64, err error) {
	f.v.mu.Lock()
	defer f.v.mu.Unlock()
	for s := range spans(offset, min(length, f.shared.size-offset)) {
		for _, r := range f.shared.dirty[s.index] {
			if from, to := max(r.at, s.from), min(r.end(), s.to); from < to {
				found = append(found, run{int(s.done) + from - s.from, slices.Clone(r.data[from-r.at : to-r.at])})
			}
		}
	}
	return found, f.shared.size, f.err
}

func (v *Volume) blockOf(ctx context.Context, w view, index int64) (block, error) {
	data, err := v.item(ctx, w, blockKey(index))
	if err != nil {
		return nil, err
	}
	return decodeBlock(data)
}

func (v *Volume) readStored(ctx context.Context, w view, offset int64, buffer []byte, sequential bool) error {
	for s := range spans(offset, int64(len(buffer))) {
		b, err := v.blockOf(ctx, w, s.index)
		if err != nil {
			return err
		}
		extents, part := b.within(s.from, s.to), buffer[s.done:][:s.to-s.from]
		if extents.allocated() < len(part) {
			clear(part)
		}
		if err := v.data.read(ctx, extents, s.from, part, sequential, nil); err != nil {
			return err
		}
	}
	return nil
}

func (v *Volume) fetchAhead(w view, first, last int64) {
	for index := first; index < last && v.data.beginAhead(); index++ {
		v.rt.Go(func() {
			defer v.data.endAhead()
			// The read that needs the block reports what is wrong with it.
			b, _ := v.blockOf(v.life, w, index)
			for _, e := range b.parts() {
				_ = v.data.readWhole(v.life, e, nil, true)
			}
		})
	}
}
