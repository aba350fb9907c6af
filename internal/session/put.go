package session

import (
	"cmp"
	"context"
	"crypto/md5"
	"encoding/hex"
	"errors"
	"fmt"
	"hash"
	"io"
	"slices"

	"github.com/ringstore/ringstore/internal/api"
	"github.com/ringstore/ringstore/internal/record"
	"github.com/ringstore/ringstore/internal/wire"
)

// firstRead is what is set aside for a source of unknown length, at first.
const firstRead = 16 << 10

// PutOptions are the choices for a write.
type PutOptions struct {
	If record.Condition
	// Put's ETag is worked out from the data.
	api.Put
	// Finish, if set, has the last word on the attributes once the source has ended.
	Finish func(*record.Attributes) error
	// Size is the source's length if that is known, and otherwise zero. It only
	// saves memory, and lets a write that is too large fail early.
	Size int64
}

// Put replaces the object with all that the source yields.
func (s *Session) Put(ctx context.Context, address api.Address, source io.Reader, o PutOptions) (*record.Version, error) {
	return s.stream(ctx, address, source, o, func(w *api.Write, put api.Put, staged *api.Staged) {
		if staged == nil {
			w.Put = &put
		} else {
			w.Commit = &api.Commit{Put: put, Staged: *staged}
		}
	})
}

// WriteAt writes the source over part of the object, which it creates if need be.
func (s *Session) WriteAt(ctx context.Context, address api.Address, offset int64, source io.Reader, o PutOptions) (*record.Version, error) {
	return s.stream(ctx, address, source, o, func(w *api.Write, put api.Put, staged *api.Staged) {
		w.Patch = &api.Patch{Offset: offset, Staged: staged, Put: put}
	})
}

// Append adds the source to the end of the object, which it creates if need be.
func (s *Session) Append(ctx context.Context, address api.Address, source io.Reader, o PutOptions) (*record.Version, error) {
	return s.stream(ctx, address, source, o, func(w *api.Write, put api.Put, staged *api.Staged) {
		w.Patch = &api.Patch{Append: true, Staged: staged, Put: put}
	})
}

// Truncate cuts the object to the size, or extends it with zeros.
func (s *Session) Truncate(ctx context.Context, address api.Address, size int64, o PutOptions) (*record.Version, error) {
	return s.revise(ctx, api.Write{Address: address, If: o.If, Patch: &api.Patch{Truncate: true, Offset: size, Put: o.Put}})
}

// Delete deletes the object, and returns the revision of the deletion.
func (s *Session) Delete(ctx context.Context, address api.Address, condition record.Condition) (*record.Version, error) {
	return s.revise(ctx, api.Write{Address: address, If: condition, Delete: &api.Delete{}})
}

// Mark is Delete, and in a bucket with S3's versioning needs no object.
func (s *Session) Mark(ctx context.Context, address api.Address, condition record.Condition) (*record.Version, error) {
	return s.revise(ctx, api.Write{Address: address, If: condition, Delete: &api.Delete{Mark: true}})
}

// Amend changes or removes one revision, and returns it.
func (s *Session) Amend(ctx context.Context, address api.Address, amend api.Amend, condition record.Condition) (*record.Version, error) {
	return s.revise(ctx, api.Write{Address: address, If: condition, Amend: &amend})
}

// Restore makes an earlier revision the present one, or with zero undoes a deletion.
func (s *Session) Restore(ctx context.Context, address api.Address, revision uint64, condition record.Condition) (*record.Version, error) {
	return s.revise(ctx, api.Write{Address: address, If: condition, Restore: &api.Restore{Revision: revision}})
}

func (s *Session) revise(ctx context.Context, request api.Write) (*record.Version, error) {
	written, err := s.write(ctx, request)
	if err != nil {
		return nil, err
	}
	return &written.Version, nil
}

// stream sends a source of at most one chunk with the write itself, and stages a
// longer one as an upload first. The function shape says which write that is.
func (s *Session) stream(ctx context.Context, address api.Address, source io.Reader, o PutOptions, shape func(*api.Write, api.Put, *api.Staged)) (*record.Version, error) {
	if err := errors.Join(record.CheckName(address.Name), o.Validate()); err != nil {
		return nil, err
	}
	window, done, err := s.admit(ctx, cmp.Or(o.Size, -1))
	if err != nil {
		return nil, err
	}
	defer done()
	c := &cutter{source: source, size: s.options.Shape.ChunkBytes, expect: o.Size, md5: md5.New()}
	first, err := c.next()
	if err != nil {
		return nil, err
	}
	request := api.Write{Address: address, If: o.If}
	finish := func(staged *api.Staged) (*record.Version, error) {
		if o.ETag = c.etag(); o.Finish != nil {
			if err := o.Finish(&o.Attributes); err != nil {
				return nil, err
			}
		}
		shape(&request, o.Put, staged)
		return s.revise(ctx, request)
	}
	if c.ended {
		request.Data = first
		return finish(nil)
	}
	begin := api.Write{Address: address, If: o.If, Begin: &api.Begin{Size: o.Size}}
	return s.upload(ctx, begin, window, func(u *uploader) error { return u.addAll(first, c) }, finish)
}

// cutter cuts a source into chunks, each in memory of its own.
type cutter struct {
	source io.Reader
	size   int
	// expect is how much is thought to be left, or zero.
	expect int64
	// md5 is nil if no ETag is wanted.
	md5 hash.Hash
	// ahead is a byte that was read to see whether the source has ended.
	ahead   []byte
	started bool
	ended   bool
}

// next returns the next chunk, which is empty after the end.
func (c *cutter) next() ([]byte, error) {
	if c.ended {
		return nil, nil
	}
	room := c.size + 1
	if c.expect > 0 {
		room = int(min(c.expect, int64(c.size))) + 1
	} else if !c.started {
		room = min(room, firstRead)
	}
	data := append(make([]byte, 0, room), c.ahead...)
	for len(data) <= c.size && !c.ended {
		if len(data) == cap(data) {
			data = slices.Grow(data, min(4*len(data), c.size+1-len(data)))
		}
		n, err := c.source.Read(data[len(data):min(cap(data), c.size+1)])
		data, c.ended = data[:len(data)+n], err == io.EOF
		if err != nil && !c.ended {
			return nil, &SourceError{Err: err}
		}
	}
	c.ahead = nil
	if len(data) > c.size {
		// An end that came with the extra byte is met again on the next call.
		if c.ended {
			c.source, c.ended = io.MultiReader(), false
		}
		data, c.ahead = data[:c.size], []byte{data[c.size]}
	}
	c.started, c.expect = true, c.expect-int64(len(data))
	if c.md5 != nil {
		c.md5.Write(data)
	}
	return data, nil
}

func (c *cutter) etag() string { return hex.EncodeToString(c.md5.Sum(nil)) }

// SourceError is a failure of the reader that an object was to come from. Nothing
// has been stored.
type SourceError struct{ Err error }

func (e *SourceError) Error() string { return fmt.Sprintf("reading the source: %v", e.Err) }

func (e *SourceError) Unwrap() error { return e.Err }

var errNoUpload = wire.Errorf(wire.Invalid, "a node began no upload")
