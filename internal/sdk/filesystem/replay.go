package filesystem

import (
	"context"
	"errors"
	"maps"
	"slices"
	"syscall"

	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/txbuilder"
)

// replayLog puts what a session that has been fenced off had synced into its files, and deletes
// its log. Until then its leases hold. Any number may do this at once, and stop at any point.
//
// It reads no data, and makes only slices that lie in their records, which a full ring takes from
// its own tender. So it needs no more of the ring than the end of any other session does.
func (s *store) replayLog(ctx context.Context, id sessionID) error {
	found, err := s.entries(ctx, s.sessionAt(id), record.Query{Keys: []string{aliveKey, logKey}})
	records := logRecordsIn(found)
	if err != nil || found[aliveKey] != nil || records == 0 {
		return err
	}
	if err := s.sealLog(ctx, id, records); err != nil {
		return err
	}
	writes, err := s.readLog(ctx, id, records)
	if err != nil {
		return err
	}
	byFile := map[Ino][]loggedWrite{}
	for _, w := range writes {
		byFile[w.Ino] = append(byFile[w.Ino], w)
	}
	for _, ino := range slices.Sorted(maps.Keys(byFile)) {
		if err := s.replayFile(ctx, id, byFile[ino]); err != nil {
			return err
		}
	}
	return s.resizeLog(ctx, id, 0)
}

// replayFile needs no session, since each transaction requires the version of the file that it has read.
func (s *store) replayFile(ctx context.Context, id sessionID, writes []loggedWrite) error {
	v := &Volume{store: s, cache: newInodeCache(0), leases: newLeaseMemory()}
	v.leases.released.Add(id, released{before: ended})
	// Slices are named after a session that never was, so that no two replays make the same.
	m := &member{id: sessionID(s.rt.Random() | 1)}
	for from, more := int64(0), true; more; {
		o := v.newOp(ctx, m, fresh)
		t, err := o.inode(writes[0].Ino)
		if errors.Is(err, syscall.ESTALE) || errors.As(err, new(*leasedError)) {
			return nil // it has been freed, or has passed to another with all its writes
		} else if err != nil {
			return err
		}
		next, err := o.replay(t, id, writes, from)
		if err != nil || !t.changed {
			return err
		}
		o.finish()
		_, err = txbuilder.Run(ctx, s.session, func(tx *txbuilder.Tx) error {
			_, err := v.build(tx, []*change{&o.change}, false)
			return err
		})
		if err == nil {
			from, more = next, o.more
		} else if !errors.Is(err, errConflict) {
			return err
		}
	}
	return nil
}

// replay makes those of the writes that the file lacks, from a block on. It returns the block at which to go on.
func (o *op) replay(t *touched, id sessionID, writes []loggedWrite, from int64) (next int64, err error) {
	dirty, last := map[int64]runs{}, loggedWrite{}
	for _, w := range writes {
		// A session writes everything back before it gives a lease up.
		if t.Holder != (lease{Session: id, Epoch: w.Epoch}) || w.Number <= t.Logged {
			continue
		}
		if index := w.Offset / BlockBytes; index >= from {
			dirty[index], _ = dirty[index].write(int(w.Offset%BlockBytes), w.Data)
		}
		last = w
	}
	if len(dirty) == 0 || t.Doomed || t.Kind() != Regular {
		return from, nil
	}
	o.frees, o.replays = true, true
	if trimmed, err := o.trim(t); !trimmed {
		return from, err
	}
	t.Mtime, t.Ctime = last.Mtime, max(t.Ctime, last.Mtime)
	for _, index := range slices.Sorted(maps.Keys(dirty)) {
		if o.more = o.full(); o.more {
			return index, nil
		}
		for _, part := range dirty[index].parts(packBytes) {
			if err := o.writeRuns(t, index, part); err != nil {
				return from, err
			}
		}
	}
	t.Logged = last.Number
	return from, nil
}
