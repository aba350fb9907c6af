package txbuilder

import (
	"errors"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

// Rename gives another name to an object as the transaction has left it, in place of any object
// that has that name. If it fails, so does the transaction.
func (tx *Tx) Rename(from, to api.Address) error {
	err := tx.rename(from, to)
	tx.Fail(err)
	return err
}

func (tx *Tx) rename(from, to api.Address) error {
	if err := tx.Session.NeedLevel(tx.ctx, 2, "renames in a transaction"); err != nil {
		return err
	}
	moved := *tx.object(from)
	if !moved.step.Delete && (moved.step.Put == nil || moved.step.Append) {
		source, err := tx.stored(from)
		if err != nil {
			return err
		}
		if moved.step.Append = false; source.Version != nil {
			moved.rebase(source, tx.Session.Now())
		}
	}
	if moved.step.Put == nil {
		return wire.Errorf(wire.NotFound, "%s: no such object", from)
	}
	if from != to {
		tx.Delete(from)
		tx.Put(to, moved.data, *moved.step.Put)
		tx.object(to).source, tx.Step(to).Edits = moved.source, moved.step.Edits
	}
	return nil
}

// stored reads the record of an object that is to be renamed. An absent one has no Version.
func (tx *Tx) stored(address api.Address) (source session.Source, err error) {
	if loaded := tx.object(address).loaded; loaded != nil {
		source = loaded.Source
	} else if source, err = tx.Session.Source(tx.ctx, address); err != nil && !errors.Is(err, wire.NotFound) {
		return source, err
	}
	if source.Version == nil {
		tx.SawRevision(address, 0)
		return source, nil
	}
	switch tx.SawRevision(address, source.Revision); {
	case source.Map:
		return source, wire.Errorf(wire.Conflict, "%s is a map, which cannot be renamed", address)
	case source.Seal != nil:
		return source, wire.Errorf(wire.Conflict, "%s is encrypted for its name, so a transaction cannot rename it: copy it", address)
	}
	return source, nil
}

// rebase turns the writes to a stored object into the making of another from its revision.
func (o *object) rebase(source session.Source, now time.Time) {
	if first := len(o.data) - o.step.EditedBytes(); first > 0 {
		o.step.Edits = slices.Concat([]api.Edit{{Append: true, Length: first}}, o.step.Edits)
	}
	o.source, o.data, o.step.Put = &source, slices.Concat(source.Inline, o.data), &api.Put{Attributes: source.Attributes}
	if o.step.Put.Upload = ""; source.Expires != 0 {
		o.step.Put.TTL = max(1, time.Unix(0, source.Expires).Sub(now))
	}
}

// renamedData reads the chunks that an object has from a rename, if any.
func (tx *Tx) renamedData(o *object) (data []byte, err error) {
	if o.source == nil || o.source.Content == nil {
		return nil, nil
	}
	if o.source.Size > session.MaxSnapshotBytes {
		return nil, errLongRead
	}
	return tx.Session.LoadSource(tx.ctx, *o.source, session.Span{To: o.source.Size})
}

// send commits the request, once each object that a rename makes, from the given step on,
// refers to its source's chunks.
func (tx *Tx) send(request api.Txn, from int) (committed *api.Committed, err error) {
	for i := from; i < len(request.Steps); i++ {
		step := &request.Steps[i]
		if source := tx.objects[step.Address].source; source != nil && source.Content != nil {
			err = tx.Session.Relink(tx.ctx, *source, step.Address, func(staged *api.Staged) (err error) {
				step.Staged = staged
				committed, err = tx.send(request, i+1)
				return err
			})
			return committed, err
		}
	}
	return tx.Session.Commit(tx.ctx, request)
}
