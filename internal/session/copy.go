package session

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/ringstore/ringstore/internal/api"
	"github.com/ringstore/ringstore/internal/cluster"
	"github.com/ringstore/ringstore/internal/record"
	"github.com/ringstore/ringstore/internal/wire"
)

// CopyOptions are the choices for a copy.
type CopyOptions struct {
	// Revision is the source's, or zero for the present one.
	Revision uint64
	// If is asked of the target.
	If record.Condition
	// Metadata, unless it is nil, replaces the source's.
	Metadata map[string]string
	TTL      time.Duration
}

// Copy makes one object a copy of another. Between buckets of one policy no data
// moves: the copy refers to the same chunks.
func (s *Session) Copy(ctx context.Context, from, to api.Address, o CopyOptions) (version *record.Version, err error) {
	err = s.withRevision(ctx, from, ReadOptions{Revision: o.Revision}, func(r *reading) (started bool, err error) {
		put := api.Put{Attributes: r.version.Attributes, TTL: o.TTL}
		if o.Metadata != nil {
			put.Metadata = o.Metadata
		}
		if r.version.Content == nil {
			version, err = s.revise(ctx, api.Write{Address: to, If: o.If, Put: &put, Bulk: wire.Bulk{Data: r.version.Inline}})
			return false, err
		}
		if r.needsPin(Span{To: r.version.Size}) {
			if err := r.pin(); err != nil {
				return false, err
			}
		}
		begin := api.Write{Address: to, If: o.If, Begin: &api.Begin{Size: r.version.Size}}
		version, err = r.relink(begin, func(staged api.Staged) api.Write {
			return api.Write{Address: to, If: o.If, Commit: &api.Commit{Put: put, Staged: staged}}
		})
		return false, err
	})
	return version, err
}

// Recode moves a revision's chunks into another of its bucket's forms. The old
// ones go only once the new are complete. It is for a node's own session, and
// zero stands for the present revision.
func (s *Session) Recode(ctx context.Context, address api.Address, revision uint64, form cluster.FormID) error {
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
func (s *Session) Stage(ctx context.Context, address api.Address, form cluster.FormID, use func(*Session) error) error {
	unpaced := *s
	unpaced.options.Pace = nil
	return s.withRevision(ctx, address, ReadOptions{}, func(r *reading) (started bool, err error) {
		if r.version.Content == nil {
			return true, use(&unpaced)
		}
		_, err = r.upload(ctx, api.Write{Address: address, Begin: &api.Begin{Form: form}}, func(u *uploader) error {
			u.lenient = true
			if err := cmp.Or(r.linkAll(u), u.puts.Wait()); err != nil && !errors.Is(err, wire.Gone) {
				return err
			}
			return use(&unpaced)
		}, func(staged api.Staged) api.Write {
			return api.Write{Address: address, Abandon: &api.Abandon{Upload: staged.Upload}}
		})
		return true, err
	})
}

// relink uploads the revision again, by reference.
func (r *reading) relink(begin api.Write, finish func(api.Staged) api.Write) (*record.Version, error) {
	return r.upload(r.ctx, begin, r.linkAll, finish)
}

func (r *reading) linkAll(u *uploader) error {
	return r.leaves(Span{To: r.version.Size}, func(leaf record.Extent, offset int64) error {
		if r.options.Pace != nil && !leaf.Hole() {
			r.options.Pace(r.ctx, int(leaf.Size))
		}
		return u.link(leaf, r.version.Content.Ref(r.owner, leaf, offset))
	})
}
