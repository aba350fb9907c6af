package gateway

import (
	"cmp"
	"context"
	"slices"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/replica/registers"
)

var errNoObject = wire.Errorf(wire.NotFound, "no such object")

func (w *writing) delete(ctx context.Context) (*api.Written, error) {
	return w.revise(ctx, registers.Change{Frees: true, Conditional: true}, func(_ *record.Record, head *record.Version, e record.Edit) (record.Version, error) {
		if head == nil && (!w.Delete.Mark || e.Settings.Versioning == 0) {
			return record.Version{}, errNoObject
		}
		return record.Version{Deleted: true}, nil
	})
}

func (w *writing) restore(ctx context.Context) (*api.Written, error) {
	return w.revise(ctx, registers.Change{Conditional: true}, func(rec *record.Record, head *record.Version, e record.Edit) (record.Version, error) {
		old, err := earlier(rec, w.Restore.Revision)
		if w.Restore.Revision == 0 {
			if head != nil {
				return record.Version{}, wire.Errorf(wire.Condition, "the object is not deleted: name the revision to go back to")
			}
			if at := slices.IndexFunc(rec.Versions, func(v record.Version) bool { return !v.Deleted }); at >= 0 {
				old, err = &rec.Versions[at], nil
			} else {
				err = wire.Errorf(wire.NotFound, "no earlier revision is kept")
			}
		}
		if err != nil {
			return record.Version{}, err
		}
		v := fresh(api.Put{Attributes: old.Attributes}, old.Size, e)
		v.Inline, v.Content, v.Map, v.EntryRipens = old.Inline, old.Content, old.Map, old.EntryRipens
		return v, nil
	})
}

// earlier finds a revision that has data.
func earlier(rec *record.Record, revision uint64) (*record.Version, error) {
	v := rec.Version(revision)
	switch {
	case v == nil:
		return nil, wire.Errorf(wire.NotFound, "revision %s has been pruned, or never was: `ringstore history` lists those that are kept", record.FormatRevision(revision))
	case v.Deleted:
		return nil, wire.Errorf(wire.NotFound, "revision %s is a deletion", record.FormatRevision(revision))
	}
	return v, nil
}

// amend returns the revision that it has changed or removed.
func (w *writing) amend(ctx context.Context) (*api.Written, error) {
	a := w.Amend
	if a.Tags != nil {
		if err := record.CheckTags(*a.Tags); err != nil {
			return nil, err
		}
	}
	v, uncovers := record.Version{Revision: a.Revision}, false
	_, err := w.apply(ctx, registers.Change{Frees: a.Tags == nil, Conditional: true, Apply: func(rec *record.Record, e record.Edit) (err error) {
		if err := cmp.Or(w.admit(rec, e), w.If.Check(rec.Live(e.Passed()))); err != nil {
			return err
		}
		if !a.Remove {
			v, err = rec.Amend(a.Revision, a.Amendment, a.Bypass, e)
			return err
		}
		uncovers = uncovers || len(rec.Versions) > 0 && rec.Versions[0].Is(a.Revision)
		v, err = rec.Remove(a.Revision, a.Bypass, e)
		return err
	}})
	if uncovers {
		// What the object is now may be neither a new write nor a deletion.
		w.Feed.Publish(w.bucket.ID, api.Event{Name: w.name(), Missed: true})
	}
	v.Inline, v.Content = nil, nil
	return &api.Written{Version: v}, err
}
