package client

import (
	"context"
	"io"
	"time"

	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

// ToEnd is the Length of a Range that takes all the rest.
const ToEnd = -1

// Range is a part of an object. One that begins past the end fails with
// ErrOutOfRange, and one that only ends there is cut short.
type Range struct{ Offset, Length int64 }

// GetOptions are the choices for Get.
type GetOptions struct {
	// Range is nil for the whole object.
	Range *Range
	// Revision is zero for the present one.
	Revision Revision
	// At, if set in place of Revision, picks the one that was present at that time.
	At time.Time
	// Stale accepts, when there is no quorum, the newest copy within reach.
	Stale bool
	// Begin, if set, is called once before anything is written, with the revision
	// and the number of bytes to come. An error from it ends the Get.
	Begin func(object Object, length int64) error
}

// Get writes one revision of the object to the target, whatever replaces it
// meanwhile. Every byte is checked before it is written. After an error the
// target may have the first part of the data.
func (c *Client) Get(ctx context.Context, bucket, name string, target io.Writer, options *GetOptions) (Object, error) {
	o, at := orZero(options), address(bucket, name)
	part := Range{Length: ToEnd}
	if o.Range != nil {
		part = *o.Range
	}
	read, err := c.readOptions(ctx, at, StatOptions{Revision: o.Revision, At: o.At, Stale: o.Stale})
	if err != nil {
		return Object{}, err
	}
	var object Object
	err = c.session.Get(ctx, at, read, session.Range(part.Offset, part.Length), func(v *record.Version, span session.Span) (io.Writer, error) {
		if object = objectOf(at, v); o.Begin != nil {
			return target, o.Begin(object, span.To-span.From)
		}
		return target, nil
	})
	if err != nil {
		return Object{}, err
	}
	return object, nil
}

// StatOptions are the choices for Stat. They mean what those of GetOptions do.
type StatOptions struct {
	Revision Revision
	Stale    bool
	At       time.Time
}

// Stat describes the object.
func (c *Client) Stat(ctx context.Context, bucket, name string, options *StatOptions) (Object, error) {
	at := address(bucket, name)
	read, err := c.readOptions(ctx, at, orZero(options))
	if err != nil {
		return Object{}, err
	}
	version, err := c.session.Stat(ctx, at, read)
	if err != nil {
		return Object{}, err
	}
	return objectOf(at, version), nil
}

// History lists the revisions and deletions that are kept, newest first.
func (c *Client) History(ctx context.Context, bucket, name string) ([]Object, error) {
	at := address(bucket, name)
	versions, err := c.session.History(ctx, at)
	if err != nil {
		return nil, err
	}
	return convert(versions, func(v record.Version) Object { return objectOf(at, &v) }), nil
}

// convert maps a list. Its result is never nil, so that JSON shows a list.
func convert[From, To any](list []From, one func(From) To) []To {
	converted := make([]To, len(list))
	for i, element := range list {
		converted[i] = one(element)
	}
	return converted
}
