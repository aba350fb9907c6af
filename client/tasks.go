package client

import (
	"context"
	"errors"

	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/task"
	"github.com/ringstore/ringstore/internal/sdk/txbuilder"
)

// Task is work of many steps that outlives whoever started it or is running it.
type Task struct{ Bucket, ID string }

// Step makes one step of a task: it adds the step's effect to the transaction, and
// returns the state for the next. The two commit together, so each step takes effect
// exactly once, although Step may be called for it more than once.
type Step func(tx *Tx, state []byte) (next []byte, done bool, err error)

// StartTask starts a task, kept in the bucket, if the transaction commits. It runs
// wherever RunTasks is called for its kind.
func (t *Tx) StartTask(bucket, kind string, state []byte) Task {
	t.tx.Fail(task.CheckKind(kind))
	return Task{bucket, task.Start(t.tx, bucket, kind, state)}
}

// RunTasks runs the bucket's tasks of one kind, one at a time, until the context ends
// or a step fails. Any number of programs may do so: one takes over another's task
// once that has stood still for three seconds.
func (c *Client) RunTasks(ctx context.Context, bucket, kind string, step Step) error {
	if err := task.CheckKind(kind); err != nil {
		return err
	}
	return task.Serve(ctx, c.session, bucket, kind, func(tx *txbuilder.Tx, state []byte) ([]byte, bool, error) { return step(&Tx{tx}, state) })
}

// WaitTask returns once the task has ended.
func (c *Client) WaitTask(ctx context.Context, t Task) error {
	if task.IsRestore(record.TaskPrefix + t.ID) {
		// Its object outlasts it.
		if _, err := c.WaitRestore(ctx, t, nil); !errors.Is(err, ErrNotFound) {
			return err
		}
	}
	return task.Wait(ctx, c.session, t.Bucket, t.ID)
}

// CancelTask ends a task, if it has not ended. The steps that it has made stay.
func (c *Client) CancelTask(ctx context.Context, t Task) error {
	return task.Cancel(ctx, c.session, t.Bucket, t.ID)
}

// EmptyBucket has the nodes delete the bucket's objects, as a task under this client's
// key. Blobs, tables and history stay, and so may objects that are written meanwhile.
func (c *Client) EmptyBucket(ctx context.Context, bucket string) (Task, error) {
	id, err := task.EmptyBucket(ctx, c.session, bucket)
	return Task{bucket, id}, err
}
