package task

import (
	"context"
	"errors"
	"strings"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/internal/sdk/table"
	"github.com/ringstore/ringstore/internal/sdk/txbuilder"
)

// deleteKind is the kind of task that the nodes run themselves.
const deleteKind = ".delete"

// deletion is the state of a task that deletes all names with some prefixes.
type deletion struct {
	Prefixes []api.Address `cbor:"1,keyasint"`
	// Start is how far the first prefix has come.
	Start string `cbor:"2,keyasint,omitempty"`
	// Thorough goes over a prefix again until it finds nothing. Found says that the
	// present pass has found something.
	Thorough bool `cbor:"3,keyasint,omitempty"`
	Found    bool `cbor:"4,keyasint,omitempty"`
}

func startDeletion(tx *txbuilder.Tx, bucket string, d deletion) string {
	id := Start(tx, bucket, deleteKind, wire.Seal(format, &d))
	tx.Step(addressOf(bucket, id)).Errand = new(int64(0))
	return id
}

// EmptyBucket starts a task that deletes the bucket's objects.
func EmptyBucket(ctx context.Context, s *session.Session, bucket string) (id string, err error) {
	if s.ByPath(ctx, api.Address{Bucket: bucket}) {
		return "", wire.Errorf(wire.Conflict, "the bucket %q is a file system, which the nodes do not empty: use `ringstore rm -r`, or a mount", bucket)
	}
	// The task needs the right to list, and must not be left to fail for want of it.
	if _, err := s.List(ctx, api.List{Address: api.Address{Bucket: bucket}, Limit: 1}); err != nil {
		return "", err
	}
	tx := txbuilder.New(ctx, s)
	id = startDeletion(tx, bucket, deletion{Prefixes: []api.Address{{Bucket: bucket}}})
	_, err = tx.Commit()
	return id, err
}

// DropTable takes a table's name away, and starts a task that deletes its nodes. A
// split may still be making some, behind the task's back.
func DropTable(ctx context.Context, s *session.Session, at api.Address) (id string, err error) {
	_, err = txbuilder.Run(ctx, s, func(tx *txbuilder.Tx) error {
		d, err := table.Undefine(tx, at)
		if err == nil {
			id = startDeletion(tx, at.Bucket, deletion{Prefixes: d.Nodes(), Thorough: true})
		}
		return err
	})
	return id, err
}

// IsDeletion reports whether the name is that of a task which the nodes run.
func IsDeletion(name string) bool { return strings.HasPrefix(name, record.DeletionPrefix) }

// Delete is the errand of such a task.
func Delete(ctx context.Context, s *session.Session, at api.Address) error {
	return advance(ctx, s, at, s.Runtime().Random()|1, false, func(tx *txbuilder.Tx, state []byte) ([]byte, bool, error) {
		d, err := wire.Unseal[deletion](format, state)
		if err != nil || len(d.Prefixes) == 0 {
			return nil, true, err
		}
		page, err := s.List(ctx, api.List{Address: d.Prefixes[0], Start: d.Start, Limit: api.MaxSteps - 1})
		if errors.Is(err, wire.NoBucket) {
			page, err = &api.Listing{}, nil
		}
		if err != nil {
			return nil, false, err
		}
		for _, listed := range page.Entries {
			tx.Delete(api.Address{Bucket: d.Prefixes[0].Bucket, Name: listed.Name})
		}
		if d.Start, d.Found = page.Next, d.Found || len(page.Entries) > 0; page.Next == "" {
			if !d.Thorough || !d.Found {
				d.Prefixes = d.Prefixes[1:]
			}
			d.Found = false
		}
		return wire.Seal(format, d), len(d.Prefixes) == 0, nil
	})
}
