package filesystem

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/txbuilder"
)

// A map is written whole at each change, so a session's log is many small maps, which are filled in turn.
const (
	maxLogRecords = 256
	// A record takes no further fsync once it has logRecordBytes.
	logRecordBytes = 16 << 10
	// logRecordsAtOnce bounds those that one transaction makes, seals or deletes.
	logRecordsAtOnce = 32
	// loggedWriteBytes keeps a write within one entry of a map.
	loggedWriteBytes = record.MaxEntryValueBytes - 256
)

// loggedWrite is an entry of a log. It lies within one block.
type loggedWrite struct {
	// Number orders the writes of a session.
	Number uint64 `cbor:"1,keyasint"`
	Ino    Ino    `cbor:"2,keyasint"`
	// Epoch is that of the lease under which it was made.
	Epoch  uint64 `cbor:"3,keyasint,omitempty"`
	Mtime  int64  `cbor:"4,keyasint"`
	Offset int64  `cbor:"5,keyasint,omitempty"`
	Data   []byte `cbor:"6,keyasint"`
}

func decodeLoggedWrite(data []byte) (loggedWrite, error) {
	w, err := decode[loggedWrite]("a mount's log", data)
	if size := int64(len(w.Data)); err == nil && (size == 0 || w.Offset < 0 || w.Offset > maxFileBytes-size || w.Offset%BlockBytes+size > BlockBytes) {
		err = wire.Errorf(wire.Damaged, "a mount's log has a write out of place")
	}
	return w, err
}

// logRecordsIn reads the size of the log from a session's entries.
func logRecordsIn(found map[string]*record.Entry) int {
	return int(min(maxLogRecords, numberIn(cmp.Or(found[logKey], &record.Entry{}).Value)))
}

// resizeLog makes or deletes the last records of a log until it has so many. Only a live session's can grow.
func (s *store) resizeLog(ctx context.Context, id sessionID, wanted int) (err error) {
	at := s.sessionAt(id)
	for count := -1; count != wanted && err == nil; {
		_, err = txbuilder.Run(ctx, s.session, func(tx *txbuilder.Tx) error {
			found, err := s.entries(ctx, at, record.Query{Keys: []string{aliveKey, logKey}})
			had := logRecordsIn(found)
			if count = min(max(wanted, had-logRecordsAtOnce), had+logRecordsAtOnce); err != nil || count == had {
				return err
			}
			if count > had && found[aliveKey] == nil {
				return errFenced
			}
			tx.Frees = true
			tx.Saw(at, aliveKey, found[aliveKey])
			tx.Saw(at, logKey, found[logKey])
			tx.SetEntry(at, logKey, []byte(number(uint64(count))), 0)
			for index := had; index < count; index++ {
				tx.SetEntry(s.logAt(id, index), aliveKey, nil, 0)
			}
			for index := count; index < had; index++ {
				tx.Delete(s.logAt(id, index))
			}
			return nil
		})
	}
	return err
}

// sealLog makes sure that a log's records take no further write.
func (s *store) sealLog(ctx context.Context, id sessionID, records int) error {
	for first := 0; first < records; first += logRecordsAtOnce {
		tx := txbuilder.New(ctx, s.session)
		for index := first; index < min(records, first+logRecordsAtOnce); index++ {
			tx.Require(s.logAt(id, index), record.Condition{Exists: true})
			tx.DeleteEntry(s.logAt(id, index), aliveKey)
		}
		if _, err := tx.Commit(); err != nil {
			return err
		}
	}
	return nil
}

// readLog gives a log's writes in order, with those that have been written back already.
// It fails with wire.NotFound if a record is not there.
func (s *store) readLog(ctx context.Context, id sessionID, records int) ([]loggedWrite, error) {
	found, reads := make([][]loggedWrite, records), sched.NewGroup(s.rt, checksAtOnce)
	for index := range records {
		_ = reads.Go(func() error {
			entries, _, err := s.session.Select(ctx, s.logAt(id, index), record.Query{From: writeKey, Limit: record.MaxMapBytes})
			for _, e := range entries {
				if !strings.HasPrefix(e.Key, writeKey) {
					continue
				}
				w, err := decodeLoggedWrite(e.Value)
				if err != nil {
					return err
				}
				found[index] = append(found[index], w)
			}
			return err
		})
	}
	if err := reads.Wait(); err != nil {
		return nil, err
	}
	writes := slices.Concat(found...)
	slices.SortFunc(writes, func(a, b loggedWrite) int { return cmp.Compare(a.Number, b.Number) })
	return writes, nil
}
