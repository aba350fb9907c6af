package client

import (
	"cmp"
	"context"
	"io"
	"maps"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

// PutOptions are the choices for Put, WriteAt and Append.
type PutOptions struct {
	If Condition
	// Metadata is up to 4 KiB of UTF-8. WriteAt and Append keep the object's
	// metadata if this is empty, and its expiry if TTL is zero.
	Metadata map[string]string
	// TTL is the time after which the object is deleted. Zero means the bucket's.
	TTL time.Duration
	// SizeHint is the source's length, if that is known. It saves memory, and
	// makes a write that is too large fail early. A wrong one loses nothing.
	SizeHint int64
	// Encryption, for Put, names the ring's key under which to encrypt, in place of the bucket's.
	Encryption string
	// ContentType is what S3 serves the object as. WriteAt and Append keep that of an object which exists.
	ContentType string
	// Reuse, for Put, sends only the chunks that the object's present revision lacks. It needs
	// the right to read that, and an object that is not encrypted: otherwise all is sent.
	Reuse bool
}

func (o PutOptions) attributes() record.Attributes {
	return record.Attributes{Metadata: o.Metadata, Headers: withContentType(nil, o.ContentType)}
}

func withContentType(headers map[string]string, contentType string) map[string]string {
	if contentType == "" {
		return headers
	}
	with := map[string]string{}
	maps.Copy(with, headers)
	with["Content-Type"] = contentType
	return with
}

// Put replaces the object with all that the source yields, in one atomic step
// at the end. If the source fails, nothing is stored. Memory does not grow with
// the object's size.
func (c *Client) Put(ctx context.Context, bucket, name string, source io.Reader, options *PutOptions) (Object, error) {
	plain := orZero(options)
	encryption := encryptionUnder(plain.Encryption)
	plain.Encryption = ""
	return stream(ctx, address(bucket, name), source, &plain, func(ctx context.Context, at api.Address, source io.Reader, o session.PutOptions) (_ *record.Version, err error) {
		if encryption.Kind != 0 {
			if err = cmp.Or(encryption.Validate(), c.session.NeedLevel(ctx, 2, "encrypted objects")); err == nil {
				o.Key, err = c.session.DataKey(ctx, at, encryption)
			}
		}
		if err != nil {
			return nil, err
		}
		o.Reuse = plain.Reuse
		return c.session.Put(ctx, at, source, o)
	})
}

// WriteAt writes the source over part of the object, atomically, and creates
// the object if need be. A gap before the offset reads as zeros and takes no space.
func (c *Client) WriteAt(ctx context.Context, bucket, name string, offset int64, source io.Reader, options *PutOptions) (Object, error) {
	if offset < 0 {
		return Object{}, wire.Errorf(wire.Invalid, "an offset cannot be negative")
	}
	return stream(ctx, address(bucket, name), source, options, func(ctx context.Context, at api.Address, source io.Reader, o session.PutOptions) (*record.Version, error) {
		return c.session.WriteAt(ctx, at, offset, source, o)
	})
}

// Append adds the source to the end of the object, in one piece and exactly
// once, and creates the object if need be.
func (c *Client) Append(ctx context.Context, bucket, name string, source io.Reader, options *PutOptions) (Object, error) {
	return stream(ctx, address(bucket, name), source, options, c.session.Append)
}

// Truncate cuts the object to the size, or extends it with zeros.
func (c *Client) Truncate(ctx context.Context, bucket, name string, size int64, condition *Condition) (Object, error) {
	if size < 0 {
		return Object{}, wire.Errorf(wire.Invalid, "a size cannot be negative")
	}
	at := address(bucket, name)
	return revise(at, orZero(condition), func(condition record.Condition) (*record.Version, error) {
		return c.session.Truncate(ctx, at, size, session.PutOptions{If: condition})
	})
}

// Delete deletes the object, and describes the deletion. It fails with
// ErrNotFound if there is none.
func (c *Client) Delete(ctx context.Context, bucket, name string, condition *Condition) (Object, error) {
	at := address(bucket, name)
	return revise(at, orZero(condition), func(condition record.Condition) (*record.Version, error) {
		return c.session.Delete(ctx, at, condition)
	})
}

// Restore makes a new revision with the data and metadata of an earlier one.
// With the zero revision it undoes a deletion. Both need a bucket that keeps history.
func (c *Client) Restore(ctx context.Context, bucket, name string, revision Revision, condition *Condition) (Object, error) {
	at := address(bucket, name)
	return revise(at, orZero(condition), func(condition record.Condition) (*record.Version, error) {
		return c.session.Restore(ctx, at, uint64(revision), condition)
	})
}

// CopyOptions are the choices for Copy.
type CopyOptions struct {
	// Revision is the source's, or zero for the present one.
	Revision Revision
	// If is asked of the target.
	If Condition
	// Metadata, unless it is nil, replaces the source's.
	Metadata map[string]string
	// TTL is the copy's life. Zero means its bucket's.
	TTL time.Duration
	// ContentType, if set, replaces the source's.
	ContentType string
	// RefuseMap fails with ErrConflict for a map, whose copy would only be an object with its packed form.
	RefuseMap bool
}

// Copy makes the second object a copy of the first. No data passes through the
// client, and between buckets of one policy none moves at all.
func (c *Client) Copy(ctx context.Context, fromBucket, fromName, toBucket, toName string, options *CopyOptions) (Object, error) {
	o, to := orZero(options), address(toBucket, toName)
	return revise(to, o.If, func(condition record.Condition) (*record.Version, error) {
		return c.session.Copy(ctx, address(fromBucket, fromName), to, session.CopyOptions{
			ReadOptions: session.ReadOptions{Revision: uint64(o.Revision)}, If: condition,
			Adjust: func(source *record.Version, put *api.Put) error {
				if source.Map && o.RefuseMap {
					return wire.Errorf(wire.Conflict, "%s/%s is a map, and its copy would not be one", fromBucket, fromName)
				}
				if put.TTL = o.TTL; o.Metadata != nil {
					put.Metadata = o.Metadata
				}
				put.Headers = withContentType(put.Headers, o.ContentType)
				return nil
			},
		})
	})
}

// Move gives an object another name, in one atomic step: nobody finds both names, or neither.
// Data moves only as for Copy, and the earlier revisions stay under the old name. The condition
// is asked of the target. If the source changes meanwhile, Move fails with ErrCondition.
func (c *Client) Move(ctx context.Context, fromBucket, fromName, toBucket, toName string, condition *Condition) (Object, error) {
	to := address(toBucket, toName)
	return revise(to, orZero(condition), func(condition record.Condition) (*record.Version, error) {
		return c.session.Move(ctx, address(fromBucket, fromName), to, condition)
	})
}

type streamer func(context.Context, api.Address, io.Reader, session.PutOptions) (*record.Version, error)

func stream(ctx context.Context, at api.Address, source io.Reader, options *PutOptions, send streamer) (Object, error) {
	o := orZero(options)
	if o.Encryption != "" {
		return Object{}, wire.Errorf(wire.Invalid, "an encrypted object is written whole")
	}
	return revise(at, o.If, func(condition record.Condition) (*record.Version, error) {
		return send(ctx, at, liveReader{ctx, source}, session.PutOptions{If: condition, Put: api.Put{Attributes: o.attributes(), TTL: o.TTL}, Size: max(o.SizeHint, 0)})
	})
}

func revise(at api.Address, condition Condition, write func(record.Condition) (*record.Version, error)) (Object, error) {
	checked, err := condition.internal()
	if err != nil {
		return Object{}, err
	}
	version, err := write(checked)
	if err != nil {
		return Object{}, err
	}
	return objectOf(at, version), nil
}

// liveReader fails once its context has ended, so that a source which the same
// cancellation cut short is not taken for a whole one.
type liveReader struct {
	ctx    context.Context
	source io.Reader
}

func (r liveReader) Read(p []byte) (int, error) {
	n, err := r.source.Read(p)
	if r.ctx.Err() != nil {
		return 0, r.ctx.Err()
	}
	return n, err
}
