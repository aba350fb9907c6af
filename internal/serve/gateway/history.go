package gateway

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/replica/archive"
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

// restore copies what is to come back, if the record has it, and otherwise borrows it from its page.
func (w *writing) restore(ctx context.Context) (*api.Written, error) {
	var paged *record.Version
	var upload record.OpID
	var failure error
	next := func(rec *record.Record, head *record.Version, e record.Edit) (record.Version, error) {
		old, err := w.restorable(rec, head)
		if errors.Is(err, record.ErrPaged) && (paged != nil || failure != nil) {
			if old, err = paged, failure; err == nil && upload != (record.OpID{}) {
				_, err = rec.Upload(upload)
				rec.Adopt(upload)
			}
		}
		if err != nil {
			return record.Version{}, err
		}
		v := fresh(api.Put{Attributes: old.Attributes}, old.Size, e)
		v.Inline, v.Content, v.Map, v.EntryRipens = old.Inline, old.Content, old.Map, old.EntryRipens
		v.ACL, v.Seal = old.ACL, old.Seal
		return v, nil
	}
	written, err := w.revise(ctx, registers.Change{Conditional: true}, next)
	if !errors.Is(err, record.ErrPaged) {
		return written, err
	}
	// A failure is reported through the record, which may know that another attempt has succeeded.
	if paged, upload, failure = w.borrow(ctx); wire.CodeOf(failure) == wire.Unavailable {
		return nil, failure
	}
	defer w.Archive.Abandon(ctx, w.place(), upload)
	return w.revise(ctx, registers.Change{Conditional: true}, next)
}

// restorable finds the revision to go back to in the object's own record.
func (w *writing) restorable(rec *record.Record, head *record.Version) (*record.Version, error) {
	revision := w.Restore.Revision
	if revision != 0 {
		v := rec.Version(revision)
		if v == nil && rec.Archive != nil {
			return nil, record.ErrPaged
		}
		return v, checkEarlier(v, revision, false)
	}
	switch at := slices.IndexFunc(rec.Versions, hasData); {
	case head != nil:
		return nil, wire.Errorf(wire.Condition, "the object is not deleted: name the revision to go back to")
	case at >= 0 && rec.Follows(&rec.Versions[at]):
		return &rec.Versions[at], nil
	case rec.Archive != nil:
		return nil, record.ErrPaged
	}
	return nil, errNoEarlier
}

var errNoEarlier = wire.Errorf(wire.NotFound, "no earlier revision is kept")

func hasData(v record.Version) bool { return !v.Deleted }

// borrow finds the revision to go back to in the whole history, and has the object refer to its chunks.
func (w *writing) borrow(ctx context.Context) (_ *record.Version, upload record.OpID, err error) {
	rec, err := w.Transactions.Read(ctx, w.place(), w.Target)
	revision := w.Restore.Revision
	for before := uint64(0); revision == 0 && err == nil; {
		var versions []record.Version
		versions, before, err = w.Archive.History(ctx, w.place(), rec, before)
		if at := slices.IndexFunc(versions, hasData); at >= 0 {
			revision = versions[at].ID()
		} else if before == 0 {
			err = cmp.Or(err, errNoEarlier)
		}
	}
	if err != nil {
		return nil, upload, err
	}
	found, err := w.earlier(ctx, w.subject, rec, revision, false)
	if err != nil {
		return nil, upload, err
	}
	borrowed, upload, err := w.Archive.Borrow(ctx, found.Place, w.place(), []record.Version{found.Version})
	if err != nil {
		return nil, upload, err
	}
	return &borrowed[0], upload, nil
}

// earlier finds a revision, given its object's record.
func (g *Gateway) earlier(ctx context.Context, s subject, rec *record.Record, revision uint64, deletions bool) (*archive.Found, error) {
	found, err := g.Archive.Find(ctx, s.place(), rec, revision)
	if found == nil {
		return nil, cmp.Or(err, checkEarlier(nil, revision, deletions))
	}
	return found, checkEarlier(&found.Version, revision, deletions)
}

func checkEarlier(v *record.Version, revision uint64, deletions bool) error {
	switch {
	case v == nil:
		return wire.Errorf(wire.NotFound, "revision %s has been pruned, or never was: `ringstore history` lists those that are kept", record.FormatRevision(revision))
	case v.Deleted && !deletions:
		return wire.Errorf(wire.NotFound, "revision %s is a deletion", record.FormatRevision(revision))
	}
	return nil
}
