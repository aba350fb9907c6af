package client

import (
	"context"
	"errors"
	"iter"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/past"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/internal/sdk/task"
)

func (c *Client) readOptions(ctx context.Context, at api.Address, o StatOptions) (read session.ReadOptions, err error) {
	if o.At.IsZero() {
		return session.ReadOptions{Revision: uint64(o.Revision), Stale: o.Stale}, nil
	}
	if o.Revision != 0 || o.Stale {
		return read, wire.Errorf(wire.Invalid, "a read at a time names no revision, and is never stale")
	}
	view, err := past.Open(ctx, c.session, at.Bucket, nanosOf(o.At))
	if err != nil {
		return read, err
	}
	then, err := view.Find(ctx, at.Name)
	if then == nil {
		return read, absentAt(at, o.At, err)
	}
	return session.ReadOptions{Revision: then.ID()}, nil
}

// absentAt explains why no revision was found.
func absentAt(at api.Address, when time.Time, err error) error {
	if err == nil {
		return wire.Errorf(wire.NotFound, "%s did not exist at %s", at, when.Format(time.RFC3339))
	} else if errors.Is(err, past.ErrPruned) {
		return wire.Errorf(wire.NotFound, "%s has no revision from %s: %v", at, when.Format(time.RFC3339), err)
	}
	return err
}

func (c *Client) listing(ctx context.Context, request api.List, at time.Time) iter.Seq2[api.Listed, error] {
	if at.IsZero() {
		return c.session.All(ctx, request)
	}
	view, err := past.Open(ctx, c.session, request.Bucket, nanosOf(at))
	if err != nil {
		return func(yield func(api.Listed, error) bool) { yield(api.Listed{}, err) }
	}
	return view.All(ctx, request)
}

// RestoreAt makes one object as it was at a time, by a new revision, or by a deletion if it did not exist
// then. If it is so already, nothing is written. It fails with ErrNotFound if the object is absent now as
// it was then, or if its revision of that time may have been pruned.
func (c *Client) RestoreAt(ctx context.Context, bucket, name string, at time.Time, condition *Condition) (Object, error) {
	object := address(bucket, name)
	view, err := c.restorable(ctx, bucket, at)
	if err != nil {
		return Object{}, err
	}
	return revise(object, orZero(condition), func(condition record.Condition) (*record.Version, error) {
		_, made, err := view.Restore(ctx, name, condition)
		if err != nil || made == nil {
			return nil, absentAt(object, at, err)
		}
		return made, nil
	})
}

// futureSlack allows for a caller's clock that is a little ahead of the ring's.
const futureSlack = time.Minute

func (c *Client) restorable(ctx context.Context, bucket string, at time.Time) (*past.View, error) {
	if at.IsZero() || at.After(c.Now().Add(futureSlack)) {
		return nil, wire.Errorf(wire.Invalid, "a restore needs a time in the past, and the ring's time is %s", c.Now().Format(time.RFC3339))
	}
	return past.Open(ctx, c.session, bucket, nanosOf(at))
}

// Restoration counts what the restore of a prefix has done.
type Restoration struct {
	Restored int64 `json:"restored"`
	// Deleted are the objects that did not exist at the time. Their revisions stay in the history.
	Deleted   int64 `json:"deleted"`
	Unchanged int64 `json:"unchanged"`
	// Skipped are left as they are, such as those whose revision may have been pruned. Trouble says why the first was.
	Skipped int64  `json:"skipped"`
	Trouble string `json:"trouble,omitempty"`
}

func restorationOf(p past.Progress) Restoration {
	return Restoration{Restored: p.Restored, Deleted: p.Deleted, Unchanged: p.Unchanged, Skipped: p.Skipped, Trouble: p.Trouble}
}

// StartRestore has the nodes do RestoreAt for every name that begins with the prefix, as a task under this
// client's key. It outlives the client and any node. WaitRestore waits for it, and CancelTask ends it.
func (c *Client) StartRestore(ctx context.Context, bucket, prefix string, at time.Time) (Task, error) {
	if _, err := c.restorable(ctx, bucket, at); err != nil {
		return Task{}, err
	}
	id, err := task.StartRestore(ctx, c.session, address(bucket, prefix), nanosOf(at))
	return Task{bucket, id}, err
}

// WaitRestore returns how a restore has ended, which is kept for a day. It calls progress, if that is set, meanwhile.
func (c *Client) WaitRestore(ctx context.Context, t Task, progress func(Restoration)) (Restoration, error) {
	p, err := task.WaitRestore(ctx, c.session, t.Bucket, t.ID, func(p past.Progress) {
		if progress != nil {
			progress(restorationOf(p))
		}
	})
	return restorationOf(p), err
}

// PlanRestore counts what StartRestore would do, and changes nothing.
func (c *Client) PlanRestore(ctx context.Context, bucket, prefix string, at time.Time) (Restoration, error) {
	view, err := c.restorable(ctx, bucket, at)
	var p past.Progress
	for err == nil && !p.Done {
		p, err = view.Step(ctx, prefix, p, true)
	}
	return restorationOf(p), err
}
