package gateway

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/manifest"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/replica/registers"
)

// maxTTL keeps a time of expiry within what nanoseconds can count.
const maxTTL = 100 * 365 * 24 * time.Hour

// writing is a Write on the node that serves it.
type writing struct {
	*Gateway
	*api.Write
	subject
	// used is how much of its quota the bucket has taken.
	used int64
	// accepted says that the bucket has taken the data before, so that its quota has no say.
	accepted bool
}

func (g *Gateway) write(ctx context.Context, request *api.Write) (*api.Written, error) {
	if request.Kinds() > 1 {
		return nil, wire.Errorf(wire.Invalid, "a write is of one kind")
	}
	s, err := g.object(ctx, &request.Sender, request.Address, toImport(request, g.toWrite(request)))
	if err != nil {
		return nil, err
	}
	if reply, forwarded, err := forward(ctx, g, api.WriteMethod, g.route(s, request.Patch != nil), request); forwarded {
		return reply, err
	}
	if err := cmp.Or(g.checkTime(ctx, s.bucket.Timed() || request.TTL() > 0), g.checkOp(request.Op, !request.Retry)); err != nil {
		return nil, err
	}
	w := &writing{Gateway: g, Write: request, subject: s}
	_, page := record.ObjectOfPage(request.Name)
	switch hash, blob := record.BlobOf(request.Name); {
	case blob:
		return w.writeBlob(ctx, hash)
	case (page || record.IsStructure(request.Name)) && request.As != api.System:
		return nil, wire.Errorf(wire.Invalid, "the name %q is not UTF-8", request.Name)
	case request.Put != nil:
		return w.put(ctx)
	case request.Begin != nil:
		return w.begin(ctx)
	case request.Commit != nil && request.Commit.Recodes != nil:
		return w.recode(ctx)
	case request.Commit != nil:
		return w.commit(ctx)
	case request.Abandon != nil:
		return w.abandon(ctx)
	case request.Delete != nil:
		return w.delete(ctx)
	case request.Patch != nil:
		return w.patch(ctx)
	case request.Restore != nil:
		return w.restore(ctx)
	case request.Amend != nil:
		return w.amend(ctx)
	}
	return nil, wire.Errorf(wire.Invalid, "this node does not know that kind of write: it may need an upgrade")
}

func (w *writing) name() string { return w.Address.Name }

// now is the setting for what is prepared ahead of the record's change.
func (w *writing) now() record.Edit {
	return record.EditOf(w.state.Level(), w.bucket, w.name(), 0, w.Endpoint.Time.Read())
}

// apply runs a change that makes no revision.
func (w *writing) apply(ctx context.Context, change registers.Change) (registers.Written, error) {
	change.ID, change.Retry = w.Op, w.Retry
	change.Conditional = change.Conditional || w.Import != nil || w.If != record.Condition{}
	written, err := w.Transactions.Write(ctx, w.place(), w.Target, w.Op.Time, change)
	if code := wire.CodeOf(err); code == wire.NotFound || code == wire.Condition {
		err = wire.Errorf(code, "%s: %v", w.Address, err)
	}
	return written, err
}

// cause is what the record notes of the write, for replication and notifications.
func (w *writing) cause() record.Cause {
	c := record.Cause{By: w.by(), Origin: w.origin(&w.Sender)}
	if w.Restore != nil {
		c.Kind = ringstate.ObjectCopied
	} else if w.Caller != nil {
		c.Kind = w.Caller.Event
	}
	return c
}

// origin is as in record.Cause.
func (s subject) origin(sender *api.Sender) ringstate.Origin {
	if sender.Caller == nil || s.permit().State.Level() < 2 {
		return 0
	}
	return sender.Caller.Origin
}

// admit reports a transaction that the write must not overtake.
func (w *writing) admit(rec *record.Record, e record.Edit) error {
	return rec.Admit(&record.Step{Bump: true, Delete: w.Delete != nil || w.Amend != nil}, w.Op.Time, e)
}

// revise makes the revision that next returns, which is given the present one,
// if the write's condition and the bucket's limits allow it.
func (w *writing) revise(ctx context.Context, change registers.Change, next func(rec *record.Record, head *record.Version, e record.Edit) (record.Version, error)) (*api.Written, error) {
	if !change.Frees {
		w.used = w.usedQuota(ctx, w.bucket)
	}
	var made record.Version
	var growth int64
	change.Apply = func(rec *record.Record, e record.Edit) error {
		if err := w.admit(rec, e); err != nil {
			return err
		}
		head := rec.Live(e.Passed())
		if err := cmp.Or(w.allowRevision(rec, e, false), w.If.Check(head), rec.CheckRoom(e, w.Delete != nil)); err != nil {
			return err
		}
		draft := rec.Clone()
		v, err := next(draft, head, e)
		if err != nil {
			return err
		}
		if err := w.checkSeal(&v, e, w.Put != nil || w.Patch != nil); err != nil {
			return err
		}
		if e.Date, err = w.importedDate(rec, e); err != nil {
			return err
		}
		v.Revision, v.Modified, v.By = e.Stamp, draft.NextModified(e), w.by()
		e.Cause = w.cause()
		draft.Push(v, e)
		growth = draft.TotalSize() - rec.TotalSize()
		if err := w.checkLimits(e.Policy, v.Size, growth); err != nil {
			return err
		}
		*rec, made = *draft, v
		return nil
	}
	written, err := w.apply(ctx, change)
	if code := wire.CodeOf(err); code == wire.Unavailable || code == wire.Unknown || code == wire.NoSpace {
		w.Feed.Publish(w.bucket.ID, api.Event{Name: w.name(), Missed: true})
	}
	if err != nil {
		return nil, err
	}
	if kept := written.Record.Version(written.Stamp); kept != nil {
		made = *kept
	} else if made.Revision != written.Stamp {
		made = w.recalled(written.Record)
	}
	made.Revision, made.Inline, made.Content = written.Stamp, nil, nil
	w.quotas.add(w.bucket, growth)
	w.Feed.Publish(w.bucket.ID, api.Event{Name: w.name(), Revision: made.Revision, Size: made.Size, Deleted: w.Delete != nil})
	return &api.Written{Version: made}, nil
}

// recalled describes a revision that an earlier attempt made, and that is gone.
func (w *writing) recalled(rec *record.Record) record.Version {
	outcome, _ := rec.Outcome(w.Op)
	v := record.Version{Size: outcome.Size, Deleted: w.Delete != nil}
	if w.Put != nil {
		v.Attributes, v.Seal = w.Put.Attributes, w.Put.Seal
	} else if w.Commit != nil {
		v.Attributes, v.Seal = w.Commit.Attributes, w.Commit.Seal
	}
	return v
}

func (w *writing) checkPut(put api.Put) error {
	if put.TTL < 0 || put.TTL > maxTTL {
		return wire.Errorf(wire.Invalid, "an object's time to live is from 0 to 100 years, not %s", put.TTL)
	}
	if put.ACL != nil || put.Seal != nil || put.StorageClass != "" {
		if err := w.state.NeedLevel(2, "ACLs, encryption and storage classes"); err != nil {
			return err
		}
	}
	if put.ACL != nil && put.ACL.Owner != "" && (put.ACL.Owner != w.permit().Key.ID || w.bucket.Settings.Ownership < ringstate.OwnerPreferred) && w.Guest {
		return wire.Errorf(wire.Denied, "the object cannot have that owner")
	}
	e := w.now()
	return cmp.Or(put.Validate(), put.Lock.Check(e), put.Lock.CheckLength(e), w.bucket.CheckObjectACL(put.ACL))
}

// fresh is a revision that owes nothing to an earlier one.
func fresh(put api.Put, size int64, e record.Edit) record.Version {
	v := record.Version{Size: size, Attributes: put.Attributes, Lock: put.Lock, ACL: put.ACL, Seal: put.Seal}
	if put.TTL == 0 {
		put.TTL = min(e.Policy.TTL, maxTTL)
	}
	if put.TTL > 0 {
		v.Expires = e.Now.Add(put.TTL).UnixNano()
	}
	return v
}

func (w *writing) put(ctx context.Context) (*api.Written, error) {
	if err := w.checkPut(*w.Put); err != nil {
		return nil, err
	}
	size, err := w.sealWhole(ctx)
	if err != nil {
		return nil, err
	}
	// A retry must reach the record, which alone knows how the write ended.
	if err := checkSize(w.bucket.Policy, size); err != nil && !w.Retry {
		return nil, err
	}
	inline, content, err := w.store(ctx)
	if err != nil {
		return nil, err
	}
	return w.revise(ctx, registers.Change{Stored: content}, func(_ *record.Record, _ *record.Version, e record.Edit) (record.Version, error) {
		v := fresh(*w.Put, size, e)
		v.Inline, v.Content = inline, content
		return v, nil
	})
}

// store makes the write's data inline data, or chunks.
func (w *writing) store(ctx context.Context) (inline []byte, content *record.Content, err error) {
	if len(w.Data) <= w.inlineLimit() {
		return w.Data, nil, nil
	}
	content = &record.Content{Origin: w.Op, Form: w.bucket.Form}
	content.Extents, err = w.saveAll(w.Chunks.Saver(ctx, w.bucket, w.name(), *content, w.Op))
	if errors.Is(err, wire.Gone) {
		// The next attempt takes the bucket's new form.
		err = wire.Errorf(wire.Unavailable, "%v", err)
	}
	return nil, content, err
}

// saveAll stores the data's chunks side by side, and the last takes what is left over.
func (w *writing) saveAll(save manifest.Save) ([]record.Extent, error) {
	count := min(len(w.Data)/w.Shape.ChunkBytes, w.Shape.Root)
	if count < 2 {
		leaf, err := save(w.Data, 0)
		return []record.Extent{leaf}, err
	}
	leaves, saves := make([]record.Extent, count), sched.NewGroup(w.Endpoint.Runtime, count)
	for i := range leaves {
		from, to := i*w.Shape.ChunkBytes, (i+1)*w.Shape.ChunkBytes
		if i == count-1 {
			to = len(w.Data)
		}
		_ = saves.Go(func() (err error) { // Wait has the error
			leaves[i], err = save(w.Data[from:to:to], int64(from))
			return err
		})
	}
	return leaves, saves.Wait()
}

func (w *writing) inlineLimit() int {
	e := w.now()
	return min(e.InlineLimit(), w.Shape.ChunkBytes/2)
}

func (w *writing) begin(ctx context.Context) (*api.Written, error) {
	upload := record.Upload{ID: w.Op, Form: w.bucket.Form}
	if w.Begin.Form != 0 {
		if w.As != api.System || !slices.Contains(w.bucket.Forms, w.Begin.Form) {
			return nil, wire.Errorf(wire.Denied, "an upload takes its bucket's form")
		}
		upload.Form = w.Begin.Form
	} else if !w.Begin.Sealed && w.mustSeal(&w.bucket.Settings) {
		return nil, wire.Errorf(wire.MustSeal, "the bucket encrypts its objects, and this write cannot be encrypted: put the object whole, with a current ringstore")
	}
	w.used = w.usedQuota(ctx, w.bucket)
	written, err := w.apply(ctx, registers.Change{Apply: func(rec *record.Record, e record.Edit) error {
		if err := w.permit().OnOverwrite(w.asked(), rec, e, false); err != nil && w.permit().Settled() {
			return err
		}
		if len(rec.Kin(w.Op)) > 0 {
			// Giving the upload up would free that revision's chunks.
			return wire.Errorf(wire.Invalid, "the upload has the ID of one that has made a revision")
		}
		// With an intent there, only the commit can tell.
		if err := w.If.Check(rec.Live(e.Passed())); err != nil && len(rec.Intents) == 0 {
			return err
		}
		if err := w.checkLimits(e.Policy, w.Begin.Size, w.Begin.Size-rec.TotalSize()); err != nil {
			return err
		}
		return rec.Begin(upload)
	}})
	if err == nil {
		// An earlier attempt may have begun it, under another policy.
		upload, err = written.Record.Upload(w.Op)
	}
	if err != nil {
		return nil, err
	}
	w.Collector.Renew(ctx, w.bucket, w.name(), w.Op)
	content := record.Content{Origin: upload.ID, Form: upload.Form}
	return &api.Written{Upload: &api.Upload{Owner: w.owner(), Content: content, Hash: w.bucket.Policy.Hash}}, nil
}

// stagedContent is the content of an upload that may still commit.
func stagedContent(rec *record.Record, staged api.Staged) (*record.Content, error) {
	if err := cmp.Or(manifest.CheckRoot(staged.Extents, staged.Size), checkSize(ringstate.Policy{}, staged.Size)); err != nil {
		return nil, err
	}
	upload, err := rec.Upload(staged.Upload)
	return &record.Content{Origin: upload.ID, Form: upload.Form, Extents: staged.Extents}, err
}

func (w *writing) commit(ctx context.Context) (*api.Written, error) {
	size, err := w.Commit.Seal.PlainSize(w.Commit.Size)
	if err = cmp.Or(err, w.checkPut(w.Commit.Put)); err != nil {
		return nil, err
	}
	return w.revise(ctx, registers.Change{}, func(rec *record.Record, _ *record.Version, e record.Edit) (v record.Version, err error) {
		v = fresh(w.Commit.Put, size, e)
		v.Content, err = stagedContent(rec, w.Commit.Staged)
		rec.Adopt(w.Commit.Upload)
		return v, err
	})
}

func (w *writing) recode(ctx context.Context) (*api.Written, error) {
	if w.As != api.System {
		return nil, wire.Errorf(wire.Denied, "only the ring itself recodes")
	}
	_, err := w.apply(ctx, registers.Change{Apply: func(rec *record.Record, e record.Edit) error {
		content, err := stagedContent(rec, w.Commit.Staged)
		if err = cmp.Or(w.admit(rec, e), err); err != nil {
			return err
		}
		if !rec.Recode(*w.Commit.Recodes, content) {
			return wire.Errorf(wire.Condition, "the content has been replaced meanwhile")
		}
		rec.Adopt(w.Commit.Upload)
		return nil
	}})
	return &api.Written{}, err
}

func (w *writing) abandon(ctx context.Context) (*api.Written, error) {
	_, err := w.apply(ctx, registers.Change{Frees: true, Conditional: true, Apply: func(rec *record.Record, e record.Edit) error {
		if _, err := rec.Upload(w.Abandon.Upload); err != nil {
			return err
		}
		rec.Abort(w.Abandon.Upload, e.Stamp)
		return nil
	}})
	return &api.Written{}, err
}
