package client

import (
	"context"
	"iter"
	"time"

	"github.com/ringstore/ringstore/internal/model/api"
)

// ListOptions are the choices for List.
type ListOptions struct {
	// Prefix is what the names begin with.
	Prefix string
	// Delimiter, if set, folds all names that have it after the prefix into one
	// entry, which ends with it. "/" lists one level, as of a folder.
	Delimiter string
	// After, if set, is the name of the last entry that an earlier listing gave.
	After string
	// Deleted adds the deleted objects that Restore can bring back.
	Deleted bool
	// At, if set, lists the objects as they were at that time, in a bucket with history. An
	// object whose revision of that time may have been pruned is left out.
	At time.Time
}

// Entry is an object without its metadata, or the common start of several names.
type Entry struct {
	Object
	// IsPrefix marks a common start. It has only a Bucket and a Name.
	IsPrefix bool `json:"prefix,omitempty"`
}

// List yields the bucket's objects in the order of their names' bytes, fetching
// a page at a time. It shows every write that was acknowledged before it began,
// or it ends with an error.
func (c *Client) List(ctx context.Context, bucket string, options *ListOptions) iter.Seq2[Entry, error] {
	o := orZero(options)
	return func(yield func(Entry, error) bool) {
		request := api.List{Address: address(bucket, o.Prefix), Start: o.After, Delimiter: o.Delimiter, Deleted: o.Deleted}
		for listed, err := range c.listing(ctx, request, o.At) {
			if err != nil {
				yield(Entry{}, err)
			} else if listed.Name > o.After && !yield(entryOf(bucket, listed), nil) {
				return
			}
		}
	}
}

func entryOf(bucket string, listed api.Listed) Entry {
	s := listed.Summary
	return Entry{IsPrefix: listed.Prefix, Object: Object{
		Bucket: bucket, Name: listed.Name, Revision: Revision(s.Revision), Size: s.Size,
		Modified: timeOf(s.Modified), Expires: timeOf(s.Expires), ETag: s.ETag, Deleted: !listed.Prefix && s.Revision == 0,
	}}
}
