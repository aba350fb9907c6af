// Package task runs work of many steps, each exactly once.
//
// A task is an object with its state. A step changes that state in the same
// transaction as its effect, and requires the revision that it read, so of any
// number of runners only one makes each step.
package task

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/internal/sdk/txbuilder"
)

const (
	format = 1
	// takeOverAfter is how long a task may stand still before another runner tries.
	takeOverAfter = 3 * time.Second
	pollEvery     = 250 * time.Millisecond
	maxKindBytes  = 128
	// maxWatched bounds the tasks that a runner looks at in one round.
	maxWatched = 10_000
)

// waitBackoff spaces the looks at a task that is waited for.
var waitBackoff = sched.Backoff{First: 8 * time.Millisecond, Max: 128 * time.Millisecond}

// stored is a task's object.
type stored struct {
	State []byte `cbor:"1,keyasint,omitempty"`
	// Runner made the last step, and gets the first chance at the next.
	Runner uint64 `cbor:"2,keyasint,omitempty"`
}

// Step adds a step's effect to the transaction, and returns the state for the next.
// It may be called more than once for one step.
type Step func(tx *txbuilder.Tx, state []byte) (next []byte, done bool, err error)

func prefix(kind string) string { return record.TaskPrefix + kind + "/" }

// CheckKind checks a kind of task that an application names.
func CheckKind(kind string) error {
	if kind == "" || len(kind) > maxKindBytes || strings.Contains(kind, "/") || kind[0] == '.' {
		return wire.Errorf(wire.Invalid, "a kind of task has 1 to %d bytes, no slash, and no dot at its start", maxKindBytes)
	}
	return nil
}

// Start makes a task part of the transaction, and returns its ID.
func Start(tx *txbuilder.Tx, bucket, kind string, state []byte) string {
	id := kind + "/" + tx.NewID()
	tx.Put(addressOf(bucket, id), wire.Seal(format, &stored{State: state}), api.Put{})
	return id
}

func addressOf(bucket, id string) api.Address {
	return api.Address{Bucket: bucket, Name: record.TaskPrefix + id}
}

// advance makes steps until the task ends, or another runner makes one. With polite
// set it leaves alone a task that another runner has begun.
func advance(ctx context.Context, s *session.Session, at api.Address, runner uint64, polite bool, step Step) error {
	for going := true; going; polite = true {
		_, err := txbuilder.Run(ctx, s, func(tx *txbuilder.Tx) error {
			going = false
			found, err := tx.Get(at)
			if err != nil || found.Version == nil {
				return cmp.Or(err, errNotNow)
			}
			task, err := wire.Unseal[stored](format, found.Data)
			if err != nil || polite && task.Runner != 0 && task.Runner != runner {
				return cmp.Or(err, errNotNow)
			}
			next, done, err := step(tx, task.State)
			if going = !done; done {
				tx.Delete(at)
			} else {
				tx.Put(at, wire.Seal(format, &stored{State: next, Runner: runner}), api.Put{})
			}
			return err
		})
		if errors.Is(err, errNotNow) {
			return nil
		}
		if err != nil {
			return err
		}
	}
	return nil
}

var errNotNow = fmt.Errorf("there is no step to make: %w", txbuilder.ErrDropped)

// Serve runs the bucket's tasks of one kind until the context ends, or a step fails.
// It takes over those whose runners have stopped, and waits out a lost quorum.
func Serve(ctx context.Context, s *session.Session, bucket, kind string, step Step) error {
	type sighting struct {
		revision uint64
		since    time.Time
	}
	rt, seen := s.Runtime(), map[string]sighting{}
	runner := rt.Random() | 1
	for ok := true; ok; ok = sched.Sleep(ctx, rt, sched.Jitter(rt, pollEvery)) {
		now := map[string]sighting{}
		for listed, err := range s.All(ctx, api.List{Address: api.Address{Bucket: bucket, Name: prefix(kind)}}) {
			if err == nil {
				last, known := seen[listed.Name]
				if known = known && last.revision == listed.Summary.Revision; !known {
					last = sighting{listed.Summary.Revision, rt.Now()}
				}
				if now[listed.Name] = last; !known || rt.Now().Sub(last.since) > takeOverAfter {
					err = advance(ctx, s, api.Address{Bucket: bucket, Name: listed.Name}, runner, !known, step)
				}
			}
			if err != nil && (ctx.Err() != nil || !errors.Is(err, wire.Unavailable) && !errors.Is(err, wire.Unknown)) {
				return err
			}
			if len(now) == maxWatched {
				break
			}
		}
		seen = now
	}
	return ctx.Err()
}

// Cancel ends a task. A step that is under way cannot commit after that.
func Cancel(ctx context.Context, s *session.Session, bucket, id string) error {
	tx := txbuilder.New(ctx, s)
	tx.Delete(addressOf(bucket, id))
	_, err := tx.Commit()
	return err
}

// Wait returns once the task has ended.
func Wait(ctx context.Context, s *session.Session, bucket, id string) error {
	for tries := 0; ; tries++ {
		_, err := s.Stat(ctx, addressOf(bucket, id), session.ReadOptions{})
		if errors.Is(err, wire.NotFound) {
			return nil
		}
		if err != nil || !waitBackoff.Sleep(ctx, s.Runtime(), tries) {
			return cmp.Or(err, ctx.Err())
		}
	}
}
