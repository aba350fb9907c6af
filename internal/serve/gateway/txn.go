package gateway

import (
	"cmp"
	"context"
	"slices"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/policy"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/replica/txn"
)

const (
	// stepsAtOnce bounds the objects of one command that are worked on together.
	stepsAtOnce = 16
	// maxTaskBytes bounds the state of a task that no limit holds up.
	maxTaskBytes = 4 << 10
)

func (s subject) place() record.Place { return record.Place{Bucket: s.bucket.ID, Name: s.Name} }

func homeFirst(parts []*txn.Part, home int) []*txn.Part {
	return slices.Concat(parts[home:home+1], parts[:home], parts[home+1:])
}

func (g *Gateway) transact(ctx context.Context, request *api.Txn) (_ *api.Committed, err error) {
	if err := request.Validate(); err != nil {
		return nil, err
	}
	subjects := make([]subject, len(request.Steps))
	for i := range request.Steps {
		if subjects[i], err = g.authorize(ctx, &request.Sender, request.Steps[i].Address, g.toStep(&request.Sender, &request.Steps[i])); err != nil {
			return nil, err
		}
		if id := request.Steps[i].BucketID; id != subjects[i].bucket.ID && id != 0 && request.Retry {
			return nil, wire.Errorf(wire.NoBucket, "the bucket %q was deleted and created again", subjects[i].bucket.Name)
		} else if id != subjects[i].bucket.ID && (id != 0 || subjects[i].permit().Key.RightsByBucket()(subjects[i].bucket.ID) != 0) {
			// A key that only a policy lets in may never be shown the bucket.
			return nil, wire.Errorf(wire.StaleOp, "the sender does not know the bucket %q yet", subjects[i].bucket.Name)
		}
	}
	if novelty := request.Novelty(); novelty != "" {
		if err := g.needLevel(ctx, 2, novelty); err != nil {
			return nil, err
		}
	}
	// A home keeps the decision, even if the transaction only reads it.
	home := request.Home
	subjects[home].Target = whileOpen(subjects[home].Target)
	if reply, forwarded, err := forward(ctx, g, api.TxnMethod, g.route(subjects[home], true), request); forwarded {
		return reply, err
	}
	// A key that may not read an object must not get to hold it, or to make it the home.
	for i, s := range subjects {
		if !request.Steps[i].Writes() {
			if err := g.allowPresent(ctx, s); err != nil {
				return nil, err
			}
		}
	}
	timed := slices.ContainsFunc(subjects, func(s subject) bool { return s.bucket.Timed() }) ||
		slices.ContainsFunc(request.Steps, func(step api.Step) bool { return step.Put != nil && step.Put.TTL > 0 })
	if err := cmp.Or(g.checkTime(ctx, timed), g.checkOp(request.Op, !request.Retry)); err != nil {
		return nil, err
	}

	// Transactions that would only abort each other here take turns instead.
	done := func() {}
	if step := &request.Steps[home]; len(step.Entries)+len(step.Empty) == 0 {
		owner := subjects[home].owner()
		if err := g.Patching.LockOldestFirst(ctx, owner, request.Born); err != nil {
			return nil, err
		}
		done = func() { g.Patching.Unlock(owner) }
	}
	parts, failure := g.prepareParts(ctx, request, subjects)
	err = g.Transactions.Commit(ctx, txn.Attempt{
		ID: request.Op, Retry: request.Retry, Born: request.Born, Claim: request.Claim, Parts: homeFirst(parts, home), Failure: failure,
	}, done)

	committed := &api.Committed{Stamps: make([]uint64, len(parts))}
	for i, p := range parts {
		if committed.Stamps[i] = p.Stamp; p.Step.Revises() || p.Step.References < 0 {
			g.publishStep(p, err)
		}
	}
	if err != nil {
		return nil, err
	}
	return committed, nil
}

func (g *Gateway) publishStep(p *txn.Part, err error) {
	event := api.Event{Name: p.Place.Name, Revision: p.Stamp, Deleted: p.Step.Delete}
	switch code := wire.CodeOf(err); {
	case code == wire.Unavailable || code == wire.Unknown || code == wire.NoSpace || err == nil && p.Seen == nil:
		event = api.Event{Name: p.Place.Name, Missed: true}
	case err != nil:
		return
	case p.Step.References != 0 && p.Seen.References+p.Step.References == 0:
		event.Deleted = true
	case !p.Step.Revises() || p.Step.Delete && p.Seen.Head() == nil:
		return
	case p.Step.Next != nil:
		event.Size = p.Step.Next.Size
	}
	g.Feed.Publish(p.Place.Bucket, event)
}

// prepareParts stores the steps' chunks.
func (g *Gateway) prepareParts(ctx context.Context, request *api.Txn, subjects []subject) ([]*txn.Part, error) {
	parts, puts, data := make([]*txn.Part, len(subjects)), sched.NewGroup(g.Endpoint.Runtime, stepsAtOnce), request.Data
	for i, s := range subjects {
		step := &request.Steps[i]
		p := &txn.Part{Place: s.place(), Target: s.Target, Label: step.String(), Step: record.Step{
			If: step.If, Hold: step.Hold, Delete: step.Delete, Bump: step.Bump, References: step.References, Entries: step.Entries, Empty: step.Empty, By: s.by(),
			Origin: s.origin(&request.Sender),
		}}
		p.Frees, p.MayClaim = step.Put == nil && p.Step.Frees(), step.Writes() || s.permit().Allows(api.Ask{Action: policy.WriteStructures, Address: api.Address{Bucket: step.Bucket}})
		// A file system must write metadata in order to delete, however full it is.
		metadata := s.bucket.Settings.Filesystem && len(step.Entries) > 0
		// Its tender must also store what a dead mount had synced, which was accepted while there was room.
		accepted := s.bucket.Settings.Filesystem && request.Frees && request.As == api.System
		p.Frees = p.Frees || metadata && request.Frees || accepted
		p.Guard = func(rec *record.Record, e record.Edit) error { return s.allowStep(step, rec, e) }
		if parts[i] = p; step.Errand != nil {
			if p.Step.Wake = (&record.Wake{}); *step.Errand >= 0 {
				p.Step.Wake = &record.Wake{As: request.As, Above: *step.Errand}
			}
		}
		if mayEmptyLeaf(s, &p.Step) {
			p.Step.Wake = &record.Wake{As: request.As, Bare: true}
		}
		write := &api.Write{Address: step.Address, Op: request.Op, Put: step.Put, Bulk: wire.Bulk{Data: data[:step.Length:step.Length]}}
		w := &writing{Gateway: g, Write: write, subject: s, accepted: accepted}
		if data = data[step.Length:]; record.IsNodesTask(s.Name) && step.Writes() {
			_ = puts.Go(func() error { return w.prepareTask(p, step, request) })
		} else if step.Append || len(step.Edits) > 0 {
			_ = puts.Go(func() error { return w.prepareEdited(ctx, p, step) })
		} else if step.Staged != nil {
			_ = puts.Go(func() error { return w.prepareStaged(p, *step.Staged) })
		} else if step.Put != nil {
			_ = puts.Go(func() error { return w.prepareNext(ctx, p) })
		} else if s.bucket.Policy.Quota > 0 && p.Step.Revises() && !step.Delete && !metadata {
			w.used = g.usedQuota(ctx, s.bucket)
			p.Check = func(_ *record.Record, e record.Edit) error { return w.checkLimits(e.Policy, 0, p.Step.Growth()) }
		}
	}
	return parts, puts.Wait()
}

// allowStep decides finally on a step, before anything is told of its object.
func (s subject) allowStep(step *api.Step, rec *record.Record, e record.Edit) error {
	if !step.Writes() {
		return s.allowRead(rec.Versions[:min(1, len(rec.Versions))]...)
	}
	changes := &record.Step{Entries: step.Entries}
	if err := s.allowRevision(rec, e, changes.Revises()); err != nil || changes.Growth() == 0 {
		return err
	}
	return refuseUnsealable(&s.bucket.Settings, "a map or a table")
}

// prepareTask makes a step of a task that the nodes run. A full ring or bucket must take
// it. Since it runs with its starter's rights, others may end it but not change it.
func (w *writing) prepareTask(p *txn.Part, step *api.Step, request *api.Txn) error {
	if step.Append || len(step.Entries)+len(step.Edits) > 0 || len(w.Data) > maxTaskBytes {
		return wire.Errorf(wire.Invalid, "%s is not the state of a task", w.Address)
	}
	if p.Frees = true; step.Put != nil {
		p.Step.Next = &record.Version{Size: int64(len(w.Data)), Inline: w.Data}
		if ttl := min(step.Put.TTL, maxTTL); ttl > 0 {
			p.Step.Next.Expires = w.now().Now.Add(ttl).UnixNano()
		}
	}
	p.Check = func(rec *record.Record, _ record.Edit) error {
		if cancels := step.Delete && len(request.Steps) == 1; rec.Head() != nil && rec.Errand != request.As && !cancels {
			return wire.Errorf(wire.Denied, "the task belongs to another key")
		}
		return nil
	}
	return nil
}

// prepareStaged completes a multipart upload or a rename, whose data the quota has counted already.
func (w *writing) prepareStaged(p *txn.Part, staged api.Staged) error {
	size, err := w.Put.Seal.PlainSize(staged.Size)
	next := fresh(*w.Put, size, w.now())
	p.Step.Next, p.Check = &next, func(rec *record.Record, e record.Edit) (err error) {
		next.Content, err = stagedContent(rec, staged)
		return cmp.Or(err, checkSize(e.Policy, next.Size), w.checkSeal(&next, e, false))
	}
	return cmp.Or(err, w.checkPut(*w.Put))
}

// prepareNext builds the revision that a put will make.
func (w *writing) prepareNext(ctx context.Context, p *txn.Part) error {
	if err := w.checkPut(*w.Put); err != nil {
		return err
	}
	size, err := w.sealWhole(ctx)
	if err != nil {
		return err
	}
	next := fresh(*w.Put, size, w.now())
	next.Inline, next.Content, err = w.store(ctx)
	w.offer(ctx, p, &next, func(*record.Record, record.Edit) error { return nil })
	return err
}
