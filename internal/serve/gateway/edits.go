package gateway

import (
	"cmp"
	"context"
	"slices"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/replica/txn"
)

// prepareEdited builds the revision of a step that appends or has edits, one patch after another.
func (w *writing) prepareEdited(ctx context.Context, p *txn.Part, step *api.Step) error {
	if err := w.checkPut(*w.Put); err != nil {
		return err
	}
	rec, err := w.Transactions.Read(ctx, w.place(), w.Target)
	if err != nil {
		return err
	}
	var base *record.Version
	if now := w.now(); step.Append {
		base = rec.Live(now.Passed())
	} else if step.Staged != nil {
		base = new(fresh(*w.Put, step.Staged.Size, now))
		if base.Content, err = stagedContent(rec, *step.Staged); err != nil {
			return err
		}
	}
	edits := step.Edits
	if first := step.Length - step.EditedBytes(); first > 0 || len(edits) == 0 {
		edits = slices.Concat([]api.Edit{{Append: true, Length: first}}, edits)
	}
	next, err := w.buildAll(ctx, rec, base, edits)
	if wire.CodeOf(err) == wire.Damaged {
		// Chunks that have gone mean that the base has moved.
		err = errBaseMoved
	}
	if err != nil {
		return err
	}
	w.offer(ctx, p, next, func(rec *record.Record, e record.Edit) (err error) {
		if step.Append && !sameContent(rec.Live(e.Passed()), base) {
			return errBaseMoved
		}
		if step.Staged != nil {
			_, err = rec.Upload(step.Staged.Upload)
		}
		return err
	})
	return nil
}

// buildAll makes the edits, each with its share of the write's data. The chunks that a later
// edit replaces are left for a sweep.
func (w *writing) buildAll(ctx context.Context, rec *record.Record, v *record.Version, edits []api.Edit) (*record.Version, error) {
	data := w.Data
	for _, edit := range edits {
		w.Patch = &api.Patch{Offset: edit.Offset, Append: edit.Append, Truncate: edit.Truncate, Put: *w.Put}
		w.Data, data = data[:edit.Length:edit.Length], data[edit.Length:]
		if err := w.checkPatch(); err != nil {
			return nil, err
		}
		// That the object exists is for the step to require, so that its absence is a conflict like any other.
		built, err := w.build(ctx, rec, cmp.Or(v, &record.Version{}))
		if err != nil {
			return nil, err
		}
		v = new(w.patched(built, v, w.now()))
	}
	return v, nil
}

// offer makes a revision the step's next, if at the vote it is still sound and within the limits.
func (w *writing) offer(ctx context.Context, p *txn.Part, next *record.Version, sound func(*record.Record, record.Edit) error) {
	w.used = w.usedQuota(ctx, w.bucket)
	p.Step.Next, p.Check = next, func(rec *record.Record, e record.Edit) error {
		draft := rec.Clone()
		draft.Push(*next, e)
		return cmp.Or(sound(rec, e), w.checkSeal(next, e, true), w.checkLimits(e.Policy, next.Size, draft.TotalSize()-rec.TotalSize()))
	}
}
