package dashboard

import (
	"cmp"
	"context"
	"time"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/past"
	"github.com/ringstore/ringstore/internal/sdk/task"
)

// maxRevisions bounds a page of history. It is all that the first release could keep.
const maxRevisions = ringstate.MaxHistory + 1

type keptRevision struct {
	client.Object
	// ID is the revision's place in the history. The next page is of those before the last ID.
	ID client.Revision `json:"id"`
}

func getHistory(c *call) ([]keptRevision, error) {
	limit, err := c.number("limit", maxRevisions, maxRevisions)
	var before client.Revision
	if err == nil && c.query.Has("before") {
		before, err = client.ParseRevision(c.query.Get("before"))
	}
	if err != nil {
		return nil, err
	}
	versions, err := c.session.HistoryBefore(c.ctx, c.address(), uint64(before), int(limit))
	page := make([]keptRevision, min(len(versions), int(limit)))
	for i := range page {
		page[i] = keptRevision{client.ObjectOf(c.address(), &versions[i]), client.Revision(versions[i].ID())}
	}
	return page, err
}

// restoreObject replaces only what the user saw, if the query names the present revision
// or says that the object is absent.
func restoreObject(c *call) (_ client.Object, err error) {
	seen := client.Condition{Absent: c.query.Has("absent")}
	if c.query.Has("present") {
		if seen.Revision, err = client.ParseRevision(c.query.Get("present")); err != nil {
			return client.Object{}, err
		}
	}
	return c.onObject(func(at api.Address, revision client.Revision) (client.Object, error) {
		return c.client.Restore(c.ctx, at.Bucket, at.Name, revision, &seen)
	})
}

// pastTime is the time to which the query would restore a folder.
func (c *call) pastTime() (time.Time, error) {
	at, err := time.Parse(time.RFC3339, c.query.Get("at"))
	if err != nil || at.Unix() <= 0 || at.After(c.session.Now().Add(time.Minute)) {
		return at, wire.Errorf(wire.Invalid, "choose a time in the past")
	}
	return at, nil
}

// restoration is one step of a plan, or all that a task has done so far.
type restoration struct {
	client.Restoration
	Done bool   `json:"done"`
	Next cursor `json:"next,omitempty"`
}

func restorationOf(p past.Progress) restoration {
	return restoration{client.Restoration{Restored: p.Restored, Deleted: p.Deleted, Unchanged: p.Unchanged, Skipped: p.Skipped, Trouble: p.Trouble}, p.Done, cursorAt(p.Next)}
}

func planRestore(c *call) (restoration, error) {
	request, badStart := c.names()
	at, badTime := c.pastTime()
	if err := cmp.Or(badStart, badTime); err != nil {
		return restoration{}, err
	}
	then, err := past.Open(c.ctx, c.session, request.Bucket, at.UnixNano())
	p := past.Progress{Next: request.Start}
	for began := time.Now(); err == nil && !p.Done && time.Since(began) < stepTime; {
		p, err = then.Step(c.ctx, request.Name, p, true)
	}
	return restorationOf(p), err
}

type startedTask struct {
	Task string `json:"task"`
}

func startRestore(c *call) (startedTask, error) {
	at, err := c.pastTime()
	if err != nil {
		return startedTask{}, err
	}
	started, err := c.client.StartRestore(c.ctx, c.query.Get("bucket"), c.query.Get("prefix"), at)
	return startedTask{started.ID}, err
}

func (c *call) restoreTask() (client.Task, error) {
	named := client.Task{Bucket: c.query.Get("bucket"), ID: c.query.Get("task")}
	if !task.IsRestore(record.TaskPrefix + named.ID) {
		return named, wire.Errorf(wire.Invalid, "that task is not a restore")
	}
	return named, nil
}

// followRestore says how far a restore has come, and does not wait for it.
func followRestore(c *call) (reply restoration, _ error) {
	named, err := c.restoreTask()
	if err != nil {
		return reply, err
	}
	ctx, stop := context.WithCancel(c.ctx)
	defer stop()
	seen := false
	_, err = task.WaitRestore(ctx, c.session, named.Bucket, named.ID, func(p past.Progress) {
		reply, seen = restorationOf(p), true
		stop()
	})
	if seen {
		return reply, nil
	}
	return reply, err
}

func cancelRestore(c *call) (done, error) {
	named, err := c.restoreTask()
	if err != nil {
		return done{}, err
	}
	return done{}, c.client.CancelTask(c.ctx, named)
}
