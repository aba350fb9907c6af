package task

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/past"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/internal/sdk/txbuilder"
)

const (
	restoreKind = ".restore"
	// outcomeKept is how long a restore that has ended waits to be asked how it went.
	outcomeKept = 24 * time.Hour
)

// restoration is the state of a task that brings a prefix back to a time. Its writes are not part of
// its steps' transactions: a step that is made again finds its objects restored, and leaves them.
type restoration struct {
	Prefix   string        `cbor:"1,keyasint,omitempty"`
	At       int64         `cbor:"2,keyasint"`
	Progress past.Progress `cbor:"3,keyasint"`
}

func (r *restoration) write(tx *txbuilder.Tx, at api.Address) {
	put, errand := api.Put{}, int64(0)
	if r.Progress.Done {
		put.TTL, errand = outcomeKept, -1
	}
	tx.Put(at, wire.Seal(format, r), put)
	tx.Step(at).Errand = &errand
}

// StartRestore starts a task that makes the names under a prefix as they were at a time, in Unix nanoseconds.
func StartRestore(ctx context.Context, s *session.Session, prefix api.Address, at int64) (id string, err error) {
	if len(prefix.Name) > record.MaxNameBytes || !utf8.ValidString(prefix.Name) {
		return "", wire.Errorf(wire.Invalid, "a prefix is at most %d bytes of UTF-8", record.MaxNameBytes)
	}
	// What would fail the whole task is better said now.
	if _, err := s.List(ctx, api.List{Address: prefix, Limit: 1, Deleted: true}); err != nil {
		return "", err
	}
	_, err = past.Open(ctx, s, prefix.Bucket, at)
	if err = cmp.Or(err, s.NeedLevel(ctx, 2, "restores of many objects")); err != nil {
		return "", err
	}
	tx := txbuilder.New(ctx, s)
	id = restoreKind + "/" + tx.NewID()
	(&restoration{Prefix: prefix.Name, At: at}).write(tx, addressOf(prefix.Bucket, id))
	_, err = tx.Commit()
	return id, err
}

// IsRestore reports whether the name is that of a restore's task.
func IsRestore(name string) bool { return strings.HasPrefix(name, record.RestorePrefix) }

// readRestore returns no state if the task is gone.
func readRestore(tx *txbuilder.Tx, at api.Address) (*restoration, error) {
	found, err := tx.Get(at)
	if err != nil || found.Version == nil {
		return nil, err
	}
	return wire.Unseal[restoration](format, found.Data)
}

// Restore is the errand of such a task.
func Restore(ctx context.Context, s *session.Session, at api.Address) error {
	for {
		tx := txbuilder.New(ctx, s)
		r, err := readRestore(tx, at)
		if err != nil || r == nil || r.Progress.Done {
			return err
		}
		view, err := past.Open(ctx, s, at.Bucket, r.At)
		if err == nil {
			r.Progress, err = view.Step(ctx, r.Prefix, r.Progress, false)
		}
		if past.Passing(ctx, err) {
			return err
		} else if err != nil {
			r.Progress.Trouble, r.Progress.Done = "", true
			r.Progress.Skip("the rest", err)
		}
		r.write(tx, at)
		if _, err := tx.Commit(); errors.Is(err, wire.Condition) {
			return nil // It has been cancelled, or another node runs it.
		} else if err != nil {
			return err
		}
	}
}

// WaitRestore returns once the restore has ended, and tells seen how far it has come meanwhile.
func WaitRestore(ctx context.Context, s *session.Session, bucket, id string, seen func(past.Progress)) (past.Progress, error) {
	for tries := 0; ; tries++ {
		r, err := readRestore(txbuilder.New(ctx, s), addressOf(bucket, id))
		if err == nil && r == nil {
			err = wire.Errorf(wire.NotFound, "there is no such restore in %q: it was cancelled, or ended more than a day ago", bucket)
		}
		if err != nil {
			return past.Progress{}, err
		}
		if seen(r.Progress); r.Progress.Done {
			return r.Progress, nil
		}
		if !waitBackoff.Sleep(ctx, s.Runtime(), tries) {
			return r.Progress, ctx.Err()
		}
	}
}
