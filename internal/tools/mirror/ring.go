package mirror

import (
	"cmp"
	"context"
	"errors"
	"io"
	"iter"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/internal/tools/folder"
)

// ringStore is a folder of a bucket in the client's ring.
type ringStore struct {
	client  *client.Client
	session *session.Session
	folder.Folder
	// meter, if set, is for the data that uploads send.
	meter *meter
}

func (r *ringStore) close() {}

func (r *ringStore) address(path string) api.Address {
	return api.Address{Bucket: r.Bucket, Name: r.Prefix + path}
}

func (r *ringStore) list(ctx context.Context) iter.Seq2[entry, error] {
	return func(yield func(entry, error) bool) {
		for listed, err := range r.session.All(ctx, api.List{Address: r.address("")}) {
			s := listed.Summary
			e := entry{path: strings.TrimPrefix(listed.Name, r.Prefix), size: s.Size, etag: s.ETag, modified: time.Unix(0, s.Modified)}
			if metadata := s.FileMetadata(); metadata != nil {
				e.file = new(folder.AttributesOf(metadata))
			}
			if !yield(e, err) {
				return
			}
		}
	}
}

func (r *ringStore) histories(ctx context.Context) iter.Seq2[[]entry, error] {
	return func(yield func([]entry, error) bool) {
		for listed, err := range r.session.All(ctx, api.List{Address: r.address(""), Deleted: true}) {
			var history []entry
			if err == nil {
				history, err = r.history(ctx, strings.TrimPrefix(listed.Name, r.Prefix))
			}
			if (err != nil || len(history) > 0) && !yield(history, err) {
				return
			}
		}
	}
}

func (r *ringStore) history(ctx context.Context, path string) (history []entry, err error) {
	for v, err := range r.session.Versions(ctx, r.address(path)) {
		if err != nil || len(history) == maxVersions {
			return nil, cmp.Or(err, tooManyVersions(path))
		}
		e := objectOf(path, v).entry
		e.version, e.deleted = record.FormatRevision(v.ID()), v.Deleted
		history = append(history, e)
	}
	return history, nil
}

func objectOf(path string, v *record.Version) *object {
	return &object{
		entry:    entry{path: path, size: v.Size, etag: v.ETag, modified: time.Unix(0, v.Modified)},
		metadata: v.Metadata, headers: v.Headers, tags: v.Tags, lock: v.Lock,
		opaque: v.Seal != nil && v.Seal.Kind == ringstate.CustomerKey,
	}
}

func orMissing(err error) error {
	if errors.Is(err, wire.NotFound) {
		return errGone
	}
	return err
}

func (r *ringStore) describe(ctx context.Context, e entry) (*object, error) {
	v, err := r.session.Stat(ctx, r.address(e.path), session.ReadOptions{})
	if err != nil {
		return nil, orMissing(err)
	}
	return objectOf(e.path, v), nil
}

var errMap = unfit{errors.New("it is a map, which has entries and no data")}

func (r *ringStore) open(ctx context.Context, e entry) (*object, io.ReadCloser, error) {
	var options session.ReadOptions
	options.Revision, _ = record.ParseRevision(e.version) // With none, it is the present one.
	reader, writer := io.Pipe()
	begun := make(chan *object, 1)
	go func() {
		defer close(begun)
		writer.CloseWithError(r.session.Get(ctx, r.address(e.path), options, session.Range(0, -1), func(v *record.Version, _ session.Span) (io.Writer, error) {
			if v.Map {
				return nil, errMap
			}
			begun <- objectOf(e.path, v)
			return writer, nil
		}))
	}()
	if o := <-begun; o != nil {
		return o, reader, nil
	}
	_, err := reader.Read(nil)
	return nil, nil, orMissing(err)
}

func (r *ringStore) put(ctx context.Context, o *object, data io.Reader) error {
	_, err := r.write(ctx, o, data, session.PutOptions{})
	return err
}

func (r *ringStore) write(ctx context.Context, o *object, data io.Reader, options session.PutOptions) (*record.Version, error) {
	options.Attributes = record.Attributes{Metadata: o.metadata, Headers: o.headers, Tags: o.tags}
	if err := cmp.Or(record.CheckName(r.Prefix+o.path), options.Validate()); err != nil || !utf8.ValidString(o.path) {
		return nil, unfit{cmp.Or(err, errNotUTF8)}
	}
	options.Size, options.Reuse = o.size, true
	if r.meter != nil {
		options.Sending = func(bytes int) error { return r.meter.pass(ctx, bytes) }
	}
	options.Finish = func(a *record.Attributes) error {
		// The ETag of an upload in parts cannot be worked out from the data alone.
		if strings.Contains(o.etag, "-") {
			a.ETag, a.Parts = o.etag, o.parts
		}
		return nil
	}
	return r.session.Put(ctx, r.address(o.path), data, options)
}

// copyFrom moves no data through this machine.
func (r *ringStore) copyFrom(ctx context.Context, from *ringStore, path string) error {
	if err := record.CheckName(r.Prefix + path); err != nil {
		return unfit{err}
	}
	_, err := r.session.Copy(ctx, from.address(path), r.address(path), session.CopyOptions{Adjust: func(v *record.Version, _ *api.Put) error {
		if v.Map {
			return errMap
		}
		return nil
	}})
	return orMissing(err)
}

func (r *ringStore) retouch(ctx context.Context, o, there *object) error {
	at := r.address(o.path)
	unchanged := record.Condition{ETag: there.etag}
	required := unchanged
	if r.session.ByPath(ctx, at) {
		// A file system can check only the revision that is read.
		required = record.Condition{}
	}
	_, err := r.session.Copy(ctx, at, at, session.CopyOptions{If: required, Adjust: func(source *record.Version, put *api.Put) error {
		if err := unchanged.Check(source); err != nil {
			return err
		}
		put.Metadata, put.Headers = o.metadata, o.headers
		return nil
	}})
	return err
}

func (r *ringStore) remove(ctx context.Context, path string) error {
	_, err := r.session.Delete(ctx, r.address(path), record.Condition{})
	return orMissing(err)
}
