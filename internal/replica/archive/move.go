package archive

import (
	"context"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/replica/registers"
	"github.com/ringstore/ringstore/internal/replica/txn"
)

// Tend does what a record's pages need after a write: it moves a surplus out, or tells
// the object of a page that has been drained.
func (a *Archive) Tend(ctx context.Context, at record.Place, rec *record.Record) error {
	if rec.Surplus {
		return a.Spill(ctx, at)
	}
	object, _ := record.ObjectOfPage(at.Name)
	if !rec.Drained() {
		return nil
	}
	if err := a.closeIfEmpty(ctx, record.Place{Bucket: at.Bucket, Name: object}); err != nil {
		return err
	}
	return a.tidy(ctx, at, func(page *record.Record, _ record.Edit) bool {
		drained := page.Drained()
		page.Page = page.Page && !drained
		return drained
	})
}

// tidy makes a change that is safe to repeat.
func (a *Archive) tidy(ctx context.Context, at record.Place, change func(*record.Record, record.Edit) (changed bool)) error {
	_, err := a.Registers.Write(ctx, own(at), registers.Change{Frees: true, Conditional: true, Apply: func(rec *record.Record, e record.Edit) error {
		return record.ChangedIf(change(rec, e))
	}})
	return err
}

// closeIfEmpty has an object forget its archive, if no page is left.
func (a *Archive) closeIfEmpty(ctx context.Context, object record.Place) error {
	for range maxTries {
		rec, err := a.read(ctx, object)
		if err != nil || rec.Archive == nil {
			return err
		}
		if _, page, err := a.firstPage(ctx, object, rec.Archive.Newest); page != nil || err != nil {
			return err
		}
		err = a.tidy(ctx, object, func(latest *record.Record, e record.Edit) bool {
			// The last revision may be on its way back.
			if latest.Archive.State() != *rec.Archive || latest.Moving() {
				return false
			}
			latest.Archive = nil
			latest.Prune(e)
			return true
		})
		if err != nil {
			return err
		}
	}
	return errRestless
}

// Spill moves one page of an object's earlier revisions out, if it has enough of them.
// Like Refill, it also returns no error if it was overtaken: the caller looks again.
func (a *Archive) Spill(ctx context.Context, object record.Place) error {
	return a.inTurn(ctx, object, func(rec *record.Record) error {
		state := a.Catalog.State()
		bucket, err := own(object).Bucket(state)
		if err != nil {
			return err
		}
		versions := rec.NextPage(record.EditOf(state.Level(), bucket, object.Name, 0, a.Endpoint.Time.Read()))
		if len(versions) == 0 {
			return nil
		}
		page := record.Place{Bucket: object.Bucket, Name: record.PageName(object.Name, versions[len(versions)-1].ID())}
		return a.move(ctx, object, page, record.Move{Versions: versions, Since: rec.Archive.State()})
	})
}

// Refill brings the newest revision in an object's pages back into its record.
func (a *Archive) Refill(ctx context.Context, object record.Place) error {
	return a.inTurn(ctx, object, func(rec *record.Record) error {
		if rec.Archive == nil || len(rec.Versions) > 1 && rec.Follows(&rec.Versions[1]) {
			return nil
		}
		at, page, err := a.firstPage(ctx, object, rec.Archive.Newest)
		if err != nil {
			return err
		}
		if page == nil {
			return a.closeIfEmpty(ctx, object)
		}
		if len(rec.Versions) > 1 && rec.Versions[1].ID() > page.Versions[0].ID() {
			// The null version is next, now that the pages have lost what was newer.
			return a.tidy(ctx, object, func(latest *record.Record, e record.Edit) bool {
				unmoved := latest.Archive.State() == *rec.Archive
				if unmoved {
					latest.Archive = &record.Archive{Newest: page.Versions[0].ID(), Moved: e.Stamp, Epoch: rec.Archive.Epoch}
				}
				return unmoved
			})
		}
		return a.move(ctx, at, object, record.Move{Versions: page.Versions[:1], Page: true, Since: *rec.Archive, Floor: page.LatestOp()})
	})
}

func (a *Archive) inTurn(ctx context.Context, object record.Place, work func(*record.Record) error) error {
	if err := a.moving.Lock(ctx, object); err != nil {
		return err
	}
	defer a.moving.Unlock(object)
	rec, err := a.read(ctx, object)
	if err == nil {
		err = work(rec)
	}
	switch wire.CodeOf(err) {
	case wire.Condition, wire.StaleOp, wire.Unknown:
		return nil
	}
	return err
}

// move makes the giver's part, together with the taker's that answers to it.
func (a *Archive) move(ctx context.Context, from, to record.Place, give record.Move) (err error) {
	take := record.Move{Takes: true, Page: !give.Page, Since: give.Since, Floor: give.Floor}
	if take.Versions, take.Upload, err = a.Borrow(ctx, from, to, give.Versions); err != nil {
		return err
	}
	id := a.newOp()
	err = a.Transactions.Commit(ctx, txn.Attempt{ID: id, Born: id.Time, Parts: []*txn.Part{
		{Place: from, Target: own(from), Label: from.Name, Step: record.Step{Move: &give}, Frees: true},
		{Place: to, Target: own(to), Label: to.Name, Step: record.Step{Move: &take}, Frees: give.Page},
	}}, func() {})
	if err != nil {
		a.Abandon(ctx, to, take.Upload)
	}
	return err
}

func (a *Archive) newOp() record.OpID {
	return record.OpID{Time: a.Endpoint.Clock.Next(), Nonce: a.Endpoint.Runtime.Random()}
}
