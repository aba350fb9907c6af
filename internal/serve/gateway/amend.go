package gateway

import (
	"cmp"
	"context"
	"errors"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/replica/registers"
)

// maxDetours bounds how often an amendment follows its revision between records.
const maxDetours = 64

// amend returns the revision that it has changed or removed.
func (w *writing) amend(ctx context.Context) (*api.Written, error) {
	if tags := w.Amend.Tags; tags != nil {
		if err := record.CheckTags(*tags); err != nil {
			return nil, err
		}
	}
	if w.Amend.SetsACL {
		if err := cmp.Or(w.state.NeedLevel(2, "ACLs"), w.bucket.CheckObjectACL(w.Amend.ACL)); err != nil {
			return nil, err
		}
	}
	for range maxDetours {
		written, err := w.amendHere(ctx)
		switch {
		case errors.Is(err, record.ErrRefill):
			err = w.Archive.Refill(ctx, w.place())
		case errors.Is(err, record.ErrPaged):
			if written, err = w.amendPaged(ctx); written != nil {
				return written, err
			}
		default:
			return written, err
		}
		if err != nil {
			return nil, err
		}
	}
	return nil, wire.Busyf("the history of %s keeps changing: try again", w.Address)
}

// amendPaged returns neither an outcome nor an error if the revision has moved meanwhile.
func (w *writing) amendPaged(ctx context.Context) (*api.Written, error) {
	rec, err := w.Transactions.Read(ctx, w.place(), w.Target)
	if err != nil {
		return nil, err
	}
	found, err := w.earlier(ctx, w.subject, rec, w.Amend.Revision, w.Amend.Remove)
	if errors.Is(err, wire.NotFound) && w.allow(nil) != nil {
		return nil, w.allow(nil)
	}
	if errors.Is(err, wire.NotFound) && w.Retry && w.Amend.Remove {
		// An earlier attempt may have removed it, from a page that has gone with it.
		return &api.Written{Version: record.Version{Revision: w.Amend.Revision}}, nil
	}
	if err != nil || found.Place == w.place() {
		return nil, err
	}
	// The object has checked the condition, which is about its present revision.
	page, request := *w, *w.Write
	page.Write, page.Target.Name, request.If = &request, found.Place.Name, record.Condition{}
	written, err := page.amendHere(ctx)
	if errors.Is(err, wire.NotFound) {
		return nil, nil
	}
	return written, err
}

func (w *writing) amendHere(ctx context.Context) (*api.Written, error) {
	a := w.Amend
	v, uncovers := record.Version{Revision: a.Revision}, false
	written, err := w.apply(ctx, registers.Change{Frees: a.Tags == nil, Conditional: true, Apply: func(rec *record.Record, e record.Edit) (err error) {
		if err := cmp.Or(w.admit(rec, e), w.allowAmendment(rec, e)); err != nil {
			return err
		}
		head := rec.Live(e.Passed())
		if err := w.If.Check(head); err != nil {
			// A condition that fails tells of the present revision, whichever one is amended.
			return cmp.Or(w.allow(head), err)
		}
		if e.Cause = w.cause(); !a.Remove {
			v, err = rec.Amend(a.Revision, a.Amendment, a.Bypass, e)
			return err
		}
		uncovers = uncovers || !rec.Page && len(rec.Versions) > 0 && rec.Versions[0].Is(a.Revision)
		v, err = rec.Remove(a.Revision, a.Bypass, e)
		return err
	}})
	if uncovers {
		// What the object is now may be neither a new write nor a deletion.
		w.Feed.Publish(w.bucket.ID, api.Event{Name: w.name(), Missed: true})
	}
	if rec := written.Record; errors.Is(err, wire.Condition) && w.Retry && rec != nil && rec.Archive != nil && a.Revision != 0 && rec.Version(a.Revision) == nil {
		err = wire.Errorf(wire.Unknown, "an earlier attempt may have changed the revision before this stopped it: %v", err)
	}
	v.Inline, v.Content = nil, nil
	return &api.Written{Version: v}, err
}

// allowAmendment leaves a revision that may be in a page for that page's turn.
func (w *writing) allowAmendment(rec *record.Record, e record.Edit) error {
	if w.Amend.Revision == 0 && !w.Amend.Remove {
		return w.allow(rec.Live(e.Passed()))
	}
	v := rec.Version(w.Amend.Revision)
	if v == nil && rec.Archive != nil && w.Amend.Revision != record.NullVersion {
		return nil
	}
	return w.allow(v)
}
