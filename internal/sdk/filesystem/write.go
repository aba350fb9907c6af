package filesystem

import (
	"cmp"
	"context"
	"slices"
	"syscall"
)

// Write writes all of the data at an offset. It is durable after Sync.
func (f *File) Write(ctx context.Context, offset int64, data []byte) error {
	if offset < 0 || offset > maxFileBytes-int64(len(data)) {
		return syscall.EFBIG
	}
	for part := range slices.Chunk(data, BlockBytes) {
		if err := f.write(ctx, offset, part); err != nil {
			return err
		}
		offset += int64(len(part))
	}
	return nil
}

// Append writes at the end, wherever other mounts have moved that. Up to BlockBytes stay in one piece.
func (f *File) Append(ctx context.Context, data []byte) error {
	for part := range slices.Chunk(data, BlockBytes) {
		if err := f.write(ctx, atEnd, part); err != nil {
			return err
		}
	}
	return nil
}

func (f *File) write(ctx context.Context, offset int64, data []byte) error {
	v := f.v
	if f.access == Reading {
		return syscall.EBADF
	}
	var buffered, overfull, crowded bool
	if err := v.patiently(ctx, true, func() error {
		if err := v.takeTurn(ctx); err != nil {
			return err
		}
		defer v.turns.Unlock(changing)
		v.mu.Lock()
		defer v.mu.Unlock()
		buffered = f.err == nil && f.buffer(offset, data)
		overfull, crowded = f.shared.bytes >= fileDirtyBytes, v.dirtyBytes >= maxDirtyBytes
		return f.err
	}); err != nil {
		return err
	}
	switch {
	case crowded && buffered:
		_ = v.writeBackAll(ctx, func(*openFile) bool { return true }) // each file keeps its own failure
		return f.failure()
	case overfull && buffered:
		return v.writeBack(ctx, f.Ino)
	case buffered:
		return nil
	}
	if err := v.writeBack(ctx, f.Ino); err != nil {
		return err
	}
	return v.mutate(ctx, func(o *op) error { return f.writeThrough(o, offset, slices.Clone(data)) })
}

// buffer keeps a write in memory, unless only the ring can say where it goes or whether it fits.
func (f *File) buffer(offset int64, data []byte) bool {
	v, shared := f.v, f.shared
	if v.member == nil || v.options.Leases && v.tight(v.member, 0) {
		return false
	}
	if offset == atEnd {
		n := v.cache.get(f.Ino)
		if n == nil || !v.holds(&n.inode) {
			return false
		}
		if offset = max(n.Size, shared.size); offset > maxFileBytes-BlockBytes {
			return false
		}
	}
	if shared.dirty == nil {
		shared.dirty, shared.since = map[int64]runs{}, v.rt.Now()
	}
	for s := range spans(offset, int64(len(data))) {
		before := shared.dirty[s.index]
		count := len(before)
		// What follows a whole block will most likely fill this one too.
		if count == 0 && s.from == 0 && shared.dirty[s.index-1].bytes() == BlockBytes {
			before = runs{{data: emptyRun(BlockBytes)}}
		}
		after, growth := before.write(s.from, data[s.done:][:s.to-s.from])
		shared.dirty[s.index], shared.allocated = after, shared.allocated+int64(growth)
		growth += runOverhead * (len(after) - count)
		shared.note(s)
		shared.bytes, v.dirtyBytes = shared.bytes+growth, v.dirtyBytes+growth
	}
	shared.size, shared.mtime = max(shared.size, offset+int64(len(data))), v.session.Now().UnixNano()
	return true
}

func (f *File) writeThrough(o *op, offset int64, data []byte) error {
	t, err := o.living(f.Ino)
	if err = cmp.Or(f.failure(), err); err != nil {
		return err
	}
	if trimmed, err := o.trim(t); !trimmed {
		return err
	}
	if offset == atEnd {
		if offset = max(t.Size, o.pendingOf(f.Ino).size); offset > maxFileBytes-int64(len(data)) {
			return syscall.EFBIG
		}
	}
	for s := range spans(offset, int64(len(data))) {
		if err := o.writeRuns(t, s.index, runs{{s.from, data[s.done:][:s.to-s.from]}}); err != nil {
			return err
		}
	}
	o.modify(t)
	return nil
}
