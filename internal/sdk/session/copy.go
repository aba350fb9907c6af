package session

import (
	"cmp"
	"context"
	"errors"

	"github.com/ringstore/ringstore/internal/base/buffers"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/manifest"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// CopyOptions are the choices for a copy.
type CopyOptions struct {
	// ReadOptions pick the source's revision.
	ReadOptions
	// If is asked of the target.
	If record.Condition
	// Adjust, if set, may refuse the source, or change what the copy takes from it.
	Adjust func(source *record.Version, put *api.Put) error
}

// Copy makes one object a copy of another. Between buckets of one policy no data
// moves, unless either is encrypted: the copy refers to the same chunks.
func (s *Session) Copy(ctx context.Context, from, to api.Address, o CopyOptions) (version *record.Version, err error) {
	if s.ByPath(ctx, from) || s.ByPath(ctx, to) {
		return s.options.Paths.Copy(ctx, s, from, to, o)
	}
	err = s.withRevision(ctx, from, o.ReadOptions, func(r *reading) (started bool, err error) {
		put := api.Put{Attributes: r.version.Attributes}
		if put.Upload = ""; o.Adjust != nil {
			if err := o.Adjust(r.version, &put); err != nil {
				return false, err
			}
		}
		if r.version.Content == nil && r.version.Seal == nil {
			version, err = s.revise(ctx, api.Write{Address: to, If: o.If, Put: &put, Bulk: wire.Bulk{Data: r.version.Inline}})
			return false, err
		}
		if r.needsPin(Span{To: r.version.StoredSize()}) {
			if err := r.pin(); err != nil {
				return false, err
			}
		}
		if r.version.Seal == nil {
			begin := api.Write{Address: to, If: o.If, Begin: &api.Begin{Size: r.version.Size}}
			version, err = r.relink(begin, func(staged api.Staged) api.Write {
				return api.Write{Address: to, If: o.If, Commit: &api.Commit{Put: put, Staged: staged}}
			})
		}
		if r.version.Seal != nil || errors.Is(err, wire.MustSeal) {
			version, err = r.rewrite(to, put, o.If)
		}
		return false, err
	})
	return version, err
}

// Recode moves a revision's chunks into another of its bucket's forms. The old
// ones go only once the new are complete. It is for a node's own session, and
// zero stands for the present revision.
func (s *Session) Recode(ctx context.Context, address api.Address, revision uint64, form ringstate.FormID) error {
	return s.withRevision(ctx, address, ReadOptions{Revision: revision}, func(r *reading) (started bool, err error) {
		if r.version.Content == nil || r.version.Content.Form == form {
			return false, nil
		}
		_, err = r.relink(api.Write{Address: address, Begin: &api.Begin{Form: form}}, func(staged api.Staged) api.Write {
			return api.Write{Address: address, Commit: &api.Commit{Staged: staged, Recodes: r.version.Content}}
		})
		return false, err
	})
}

// Stage stores the present revision's chunks in another form, and calls use while
// they are there. A Recode in the session that use is given has little left to
// move, and is not paced.
func (s *Session) Stage(ctx context.Context, address api.Address, form ringstate.FormID, use func(*Session) error) error {
	unpaced := *s
	unpaced.options.Pace = nil
	return s.withRevision(ctx, address, ReadOptions{}, func(r *reading) (started bool, err error) {
		if r.version.Content == nil {
			return true, use(&unpaced)
		}
		_, err = r.upload(ctx, api.Write{Address: address, Begin: &api.Begin{Form: form}}, chunksInFlight, func(u *uploader) error {
			u.lenient = true
			if err := cmp.Or(r.linkAll(u), u.puts.Wait()); err != nil && !errors.Is(err, wire.Gone) {
				return err
			}
			return use(&unpaced)
		}, func(staged *api.Staged) (*record.Version, error) {
			return s.revise(ctx, api.Write{Address: address, Abandon: &api.Abandon{Upload: staged.Upload}})
		})
		return true, err
	})
}

// relink uploads the revision again, by reference.
func (r *reading) relink(begin api.Write, finish func(api.Staged) api.Write) (*record.Version, error) {
	return r.upload(r.ctx, begin, chunksInFlight, r.linkAll, func(staged *api.Staged) (*record.Version, error) {
		return r.revise(r.ctx, finish(*staged))
	})
}

// Source is an object's present revision, for Concatenate and LoadSource.
type Source struct {
	*record.Version
	address api.Address
	owner   record.Owner
}

// Source reads an object's record.
func (s *Session) Source(ctx context.Context, address api.Address) (Source, error) {
	object, err := s.read(ctx, api.Read{Address: address, Data: true, Opens: true})
	if err != nil {
		return Source{}, err
	}
	return Source{Version: &object.Versions[0], address: address, owner: object.Owner}, nil
}

// LoadSource reads stored bytes, which the caller then owns, without another look at the record.
// It fails as wire.Gone if they have been freed or recoded since.
func (s *Session) LoadSource(ctx context.Context, source Source, span Span) ([]byte, error) {
	r := s.readingOf(ctx, source)
	// What lies in one chunk needs no copy.
	if c := source.Content; c != nil && span.From < span.To && manifest.CheckRoot(c.Extents, source.StoredSize()) == nil {
		var offset int64
		for _, e := range c.Extents {
			if e.Level == 0 && !e.Hole() && offset <= span.From && span.To <= offset+e.Size {
				return r.fetchInTurn(e, offset, span.From-offset, span.To-offset)
			}
			offset += e.Size
		}
	}
	data := buffers.Get(int(span.To - span.From))[:0]
	err := r.copy(span, func(part []byte) error {
		data = append(data, part...)
		return nil
	})
	return data, err
}

func (s *Session) readingOf(ctx context.Context, source Source) *reading {
	return &reading{Session: s, ctx: ctx, request: api.Read{Address: source.address}, owner: source.owner, version: source.Version}
}

// Concatenate uploads the sources' data, by reference, and has commit end the upload.
// It fails as wire.Gone if one of them has been replaced.
func (s *Session) Concatenate(ctx context.Context, to api.Address, sources []Source, commit func(*api.Staged) (*record.Version, error)) (*record.Version, error) {
	return s.upload(ctx, api.Write{Address: to, Begin: &api.Begin{Sealed: true}}, linksInFlight, func(u *uploader) (err error) {
		for _, source := range sources {
			if source.Content == nil {
				err = u.addAll(&cutter{chunk: source.Inline, done: func() {}, ended: true})
			} else {
				err = s.readingOf(ctx, source).linkAll(u)
			}
			if err != nil {
				return err
			}
		}
		return nil
	}, commit)
}

// Relink uploads a source's chunks to another name, by reference, and has commit end the upload.
// It fails as wire.Gone if the source has been replaced.
func (s *Session) Relink(ctx context.Context, source Source, to api.Address, commit func(*api.Staged) error) error {
	r, begin := s.readingOf(ctx, source), &api.Begin{}
	if to.Bucket != source.address.Bucket {
		// Only another bucket's quota has not counted the data yet.
		begin.Size = source.Size
	}
	_, err := s.upload(ctx, api.Write{Address: to, Begin: begin}, linksInFlight, r.linkAll, func(staged *api.Staged) (*record.Version, error) {
		return nil, commit(staged)
	})
	return err
}

func (r *reading) linkAll(u *uploader) error {
	return r.leaves(Span{To: r.version.StoredSize()}, func(leaf record.Extent, offset int64) error {
		if r.options.Pace != nil && !leaf.Hole() {
			r.options.Pace(r.ctx, int(leaf.Size))
		}
		return u.link(leaf, r.version.Content.Ref(r.owner, leaf, offset), r.ownerName())
	})
}
