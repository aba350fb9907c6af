package gateway

import (
	"context"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/replica/registers"
	"github.com/ringstore/ringstore/storage"
)

// writeBlob serves a write to a blob's name. A blob never changes, so it can only
// be uploaded, pinned and unpinned.
func (w *writing) writeBlob(ctx context.Context, hash storage.Hash) (*api.Written, error) {
	switch unsealable := refuseUnsealable(&w.bucket.Settings, "a blob"); {
	case w.Begin != nil && w.As != api.System && unsealable != nil:
		return nil, unsealable
	case w.Begin != nil:
		return w.begin(ctx)
	case w.Abandon != nil:
		return w.abandon(ctx)
	case w.Commit != nil && w.Commit.Recodes != nil:
		return w.recode(ctx)
	case w.Commit != nil:
		return w.commitBlob(ctx, hash)
	case w.Pin != nil && w.Pin.Lift:
		_, err := w.apply(ctx, registers.Change{Frees: true, Conditional: true, Apply: func(rec *record.Record, _ record.Edit) error { return rec.Unpin() }})
		return &api.Written{}, err
	case w.Pin != nil:
		return w.pinBlob(ctx)
	}
	return nil, wire.Errorf(wire.Invalid, "the name %q is not UTF-8", w.name())
}

// commitBlob has every edge in place before the blob exists. If it never comes to,
// the blobs that it linked to find that out and drop the edges.
func (w *writing) commitBlob(ctx context.Context, hash storage.Hash) (*api.Written, error) {
	c := w.Commit
	if len(c.Links) > record.MaxLinks {
		return nil, wire.Errorf(wire.Invalid, "a blob links to at most %d others, not %d", record.MaxLinks, len(c.Links))
	}
	rec, err := w.Registers.Read(ctx, w.Target)
	if err != nil {
		return nil, err
	}
	_, failure := rec.Upload(c.Upload)
	if failure == nil {
		failure = sched.Each(w.Endpoint.Runtime, linksAtOnce, c.Links, func(link storage.Hash) error {
			_, err := w.Registers.Write(ctx, registers.Target{Bucket: w.Target.Bucket, Name: record.BlobName(link)}, registers.Change{
				Conditional: true,
				Apply:       func(child *record.Record, e record.Edit) error { return child.Link(hash, c.Upload, e.Stamp) },
			})
			if err != nil {
				return wire.Errorf(wire.CodeOf(err), "cannot link to %s: %v", link, err)
			}
			return nil
		})
	}
	if wire.CodeOf(failure) == wire.Unavailable {
		return nil, failure
	}
	w.used = w.usedQuota(ctx, w.bucket)
	_, err = w.apply(ctx, registers.Change{Apply: func(rec *record.Record, e record.Edit) error {
		content, err := stagedContent(rec, c.Staged)
		switch {
		case failure != nil:
			return failure
		case err != nil:
			return err
		case rec.Blob != nil:
			// Another upload of the same blob came first.
			rec.Blob.Pinned = true
			rec.Abort(c.Upload, e.Stamp)
			return nil
		}
		if err := w.checkLimits(e.Policy, c.Size, c.Size); err != nil {
			return err
		}
		rec.Adopt(c.Upload)
		rec.Push(record.Version{Size: c.Size, Content: content, By: w.by()}, e)
		rec.Blob = &record.Blob{Life: record.Life{Upload: c.Upload, Links: c.Links}, Pinned: true}
		return nil
	}})
	return &api.Written{}, err
}

// pinBlob returns once the blob has the copies that the pin asks for.
func (w *writing) pinBlob(ctx context.Context) (*api.Written, error) {
	copies := w.Pin.Copies
	if copies != 0 {
		if _, _, err := w.state.Edit(0, func(d *ringstate.Draft) error { return d.AllowCopies(w.bucket.Name, copies) }); err != nil {
			return nil, err
		}
	}
	_, err := w.apply(ctx, registers.Change{Conditional: true, Apply: func(rec *record.Record, _ record.Edit) error {
		if rec.Blob == nil {
			return record.ErrNoBlob
		}
		if rec.Blob.Pinned = true; copies != 0 {
			rec.Blob.Copies = copies
		}
		return nil
	}})
	if err == nil && copies != 0 {
		err = w.Conform(ctx, w.bucket.ID, w.name())
	}
	return &api.Written{}, err
}
