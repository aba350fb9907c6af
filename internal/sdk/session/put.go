package session

import (
	"bytes"
	"cmp"
	"context"
	"crypto/md5"
	"encoding/hex"
	"errors"
	"fmt"
	"hash"
	"io"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/model/seal"
)

// PutOptions are the choices for a write.
type PutOptions struct {
	If record.Condition
	// Put's ETag is worked out from the data.
	api.Put
	// Key, if set, encrypts the data. Otherwise the bucket says whether it is encrypted.
	Key *seal.DataKey
	// Finish, if set, has the last word on the attributes once the source has ended.
	Finish func(*record.Attributes) error
	// Size is the source's length if that is known, and otherwise zero. It only
	// saves memory, and lets a write that is too large fail early.
	Size int64
	// Import is as in api.Write.
	Import *api.Import
	// Reuse sends only the chunks that the object's present revision lacks.
	Reuse bool
	// Sending, if set, is called before data is sent, and may wait. It is called from several tasks.
	Sending func(bytes int) error
}

// Put replaces the object with all that the source yields.
func (s *Session) Put(ctx context.Context, address api.Address, source io.Reader, o PutOptions) (*record.Version, error) {
	if s.ByPath(ctx, address) {
		return s.putFile(ctx, address, source, o)
	}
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
	if s.ByPath(ctx, address) {
		return nil, ringstate.NoFilesystemHistory(address.Bucket)
	}
	return s.revise(ctx, api.Write{Address: address, If: condition, Restore: &api.Restore{Revision: revision}})
}

func (s *Session) revise(ctx context.Context, request api.Write) (*record.Version, error) {
	// To S3 a file is its own null version.
	if (request.Delete != nil && request.Import == nil || request.Amend != nil && request.Amend.Remove && request.Amend.Revision == record.NullVersion) && s.ByPath(ctx, request.Address) {
		return s.options.Paths.Delete(ctx, s, request.Address, request.If)
	}
	if s.along != nil {
		return s.reviseAlong(ctx, request)
	}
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
	c := s.cut(source, o.Size)
	c.md5 = &digester{rt: s.rt, hash: md5.New()}
	if err := c.next(); err != nil {
		return nil, err
	}
	request := api.Write{Address: address, If: o.If, Import: o.Import}
	finish := func(staged *api.Staged) (*record.Version, error) {
		if o.ETag = c.etag(); o.Finish != nil {
			if err := o.Finish(&o.Attributes); err != nil {
				return nil, err
			}
		}
		if o.Key != nil {
			o.Seal, o.ETag = o.Key.Over(c.sealer.Stream), o.Key.ETag(o.ETag)
			o.Attributes = o.Key.Mask(o.Attributes, o.Seal.Streams)
		}
		shape(&request, o.Put, staged)
		v, err := s.revise(ctx, request)
		if err == nil && o.Key != nil {
			v.Attributes = o.Key.Mask(v.Attributes, o.Seal.Streams)
		}
		return v, err
	}
	for sealed := o.Key != nil; ; sealed = true {
		if o.Key != nil {
			c.sealer = o.Key.Key.NewSealer()
		}
		if c.ended {
			defer c.done()
			if request.Data = c.stored(); o.Sending != nil {
				if err := o.Sending(len(request.Data)); err != nil {
					return nil, err
				}
			}
			return finish(nil)
		}
		begin := api.Write{Address: address, If: o.If, Begin: &api.Begin{Size: o.Size, Sealed: sealed}}
		v, err := s.upload(ctx, begin, s.options.Window, func(u *uploader) error {
			if u.sending = o.Sending; o.Reuse && !sealed {
				u.base = s.baseOf(ctx, address)
			}
			return u.addAll(c)
		}, finish)
		if !errors.Is(err, wire.MustSeal) || sealed {
			return v, err
		}
		if o.Key, err = s.DataKey(ctx, address, ringstate.Encryption{}); err != nil {
			return nil, err
		}
	}
}

// cutter cuts a source into chunks, each in memory of its own.
type cutter struct {
	source io.Reader
	flow   Flow
	size   int
	// expect is how much is thought to be left, or zero.
	expect int64
	// md5 is nil if no ETag is wanted.
	md5 *digester
	// sealer is nil if the data is stored as it is.
	sealer *seal.Sealer
	// ahead is a byte that was read to see whether the source has ended.
	ahead []byte
	ended bool
	// chunk is the latest one, which is empty after the end, and done gives back its memory.
	chunk []byte
	done  func()
}

func (s *Session) cut(source io.Reader, expect int64) *cutter {
	return &cutter{source: source, flow: s.options.Flow, size: s.options.Shape.ChunkBytes, expect: expect}
}

// next cuts another chunk. It lets go of the last one first, since the source may be slow.
func (c *cutter) next() error {
	if c.chunk = nil; c.ended {
		return nil
	}
	source, expect := c.source, int(min(max(c.expect, 0), int64(c.size+1)))
	if c.ahead != nil {
		source, expect = io.MultiReader(bytes.NewReader(c.ahead), source), cmp.Or(expect, c.size+1)
	}
	data, done, err := c.flow.Gather(source, c.size+1, expect)
	if c.ahead, c.ended = nil, err == io.EOF; err != nil && !c.ended { //nolint:errorlint // only a bare EOF is a clean end
		return &SourceError{Err: err}
	}
	if len(data) > c.size {
		// An end that came with the extra byte is met again on the next call.
		if c.ended {
			c.source, c.ended = io.MultiReader(), false
		}
		data, c.ahead = data[:c.size], []byte{data[c.size]}
	}
	c.chunk, c.done, c.expect = data, done, c.expect-int64(len(data))
	if c.md5 != nil {
		c.md5.add(data, !c.ended)
	}
	return nil
}

// stored is what is to be stored for the latest chunk. It is called once for each.
func (c *cutter) stored() []byte {
	if c.sealer == nil {
		return c.chunk
	}
	return c.sealer.Seal(c.chunk, c.ended)
}

func (c *cutter) etag() string {
	c.md5.wait()
	return hex.EncodeToString(c.md5.hash.Sum(nil))
}

// digester hashes one chunk while the next is being read. MD5 is the slowest step of a large put.
type digester struct {
	rt   sched.Runtime
	hash hash.Hash
	// busy is set while a chunk is being hashed.
	busy sched.Signal
}

func (d *digester) add(data []byte, more bool) {
	if d.wait(); !more {
		d.hash.Write(data)
		return
	}
	done := d.rt.NewSignal()
	d.busy = done
	d.rt.Go(func() {
		d.hash.Write(data)
		done.Notify()
	})
}

func (d *digester) wait() {
	if d.busy != nil {
		d.busy.Wait(context.Background(), sched.Forever)
		d.busy = nil
	}
}

// SourceError is a failure of the reader that an object was to come from. Nothing
// has been stored.
type SourceError struct{ Err error }

func (e *SourceError) Error() string { return fmt.Sprintf("reading the source: %v", e.Err) }

func (e *SourceError) Unwrap() error { return e.Err }

var errNoUpload = wire.Errorf(wire.Invalid, "a node began no upload")
