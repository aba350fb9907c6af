package filesystem

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/txbuilder"
)

const (
	// An fsync goes to the log if it is for at most maxSyncBytes in maxSyncWrites places.
	maxSyncBytes, maxSyncWrites = 64 << 10, 32
	// These bound what the log has for one block, so that a replay can add it without writing the block anew.
	maxLoggedBytes, maxLoggedWrites = (maxUses - tidyUses) * packBytes, 128
	// maxLoggedBlocks bounds the time that a replay takes.
	maxLoggedBlocks = 1024
	// A log's records are deleted once they have not been used for logKeptFor.
	logKeptFor = 5 * time.Second
)

// syncLog is what a session knows of its log. An fsync puts a leased file's writes there with one
// write of one record. They stay in memory too, and are written back later, many at a time.
type syncLog struct {
	// last is the number of the latest write.
	last uint64
	// unapplied has the files with logged writes that have not been put into slices, and their amounts by block.
	unapplied map[Ino]map[int64]amount
	// blocks counts those that have had writes logged since the log was last empty.
	blocks int
	// The next write goes into the record at index, which has so many bytes.
	index, bytes int
	// used is zero if the log has no records.
	used time.Time
	// keys has the writes in each record. It belongs to the task that flushes the queue.
	keys [][]string
}

type amount struct{ bytes, writes int }

// logStep is a change of the log, which waits in the queue like any other.
type logStep struct {
	index int
	// replaces says that the record's earlier writes have been written back.
	replaces bool
	writes   []item
	// drops deletes all records instead.
	drops bool
}

// unlogged is what has been written to a file since it was last logged or written back.
type unlogged struct {
	spans   []span
	spanned int
	// beyondLog says that only a write-back can make it durable.
	beyondLog bool
}

func (u *unlogged) note(s span) {
	if u.spanned += s.to - s.from; u.beyondLog {
		return
	}
	if last := len(u.spans) - 1; last >= 0 && u.spans[last].index == s.index && u.spans[last].to == s.from {
		u.spans[last].to = s.to
	} else {
		u.spans = append(u.spans, s)
	}
	if u.spanned > maxSyncBytes || len(u.spans) > maxSyncWrites {
		u.spans, u.beyondLog = nil, true
	}
}

// secure puts a file's writes into the queue, by way of the log if it can.
func (v *Volume) secure(ctx context.Context, ino Ino) error {
	if !v.options.Leases || v.pendingOf(ino).size == 0 {
		return v.writeBack(ctx, ino)
	}
	var logged bool
	var inTheWay map[Ino]map[int64]amount
	err := v.patiently(ctx, true, func() (err error) {
		if err := v.takeTurn(ctx); err != nil {
			return err
		}
		defer v.turns.Unlock(changing)
		if logged, err = v.logWrites(ctx, ino); logged {
			return nil
		}
		v.mu.Lock()
		defer v.mu.Unlock()
		if m := v.member; m != nil && m.log.full() {
			inTheWay = maps.Clone(m.log.unapplied)
		}
		return err
	})
	if logged || unanswered(err) {
		return err
	}
	// Each file keeps its own failure.
	if err := v.writeBackAll(ctx, func(shared *openFile) bool { return inTheWay[shared.ino] != nil }); unanswered(err) {
		return err
	}
	return v.writeBack(ctx, ino)
}

func (l *syncLog) full() bool {
	return len(l.unapplied) > 0 && (l.index == maxLogRecords || l.blocks >= maxLoggedBlocks)
}

// logWrites has the turn of changing. It reports whether the log is to get all that a file has in memory.
func (v *Volume) logWrites(ctx context.Context, ino Ino) (bool, error) {
	v.mu.Lock()
	m, shared, n := v.member, v.files[ino], v.cache.get(ino)
	// With other changes to wait for, one transaction for all is quicker.
	if shared == nil || shared.beyondLog || n == nil || !v.holds(&n.inode) || m.log.full() || v.tight(m, 0) ||
		slices.ContainsFunc(m.queue, func(c *change) bool { return c.log == nil }) {
		v.mu.Unlock()
		return false, nil
	}
	w, written := n.view, shared.spans
	v.mu.Unlock()
	for _, s := range written {
		if b, err := v.blockOf(ctx, w, s.index); err != nil || b.crowded() {
			return false, err
		}
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	return m.err == nil && (len(shared.spans) == 0 || v.enqueueLogged(m, shared)), nil
}

// enqueueLogged needs the mutex.
func (v *Volume) enqueueLogged(m *member, shared *openFile) bool {
	l, amounts := &m.log, map[int64]amount{}
	for _, s := range shared.spans {
		had, counted := amounts[s.index]
		if !counted {
			had = l.unapplied[shared.ino][s.index]
		}
		if amounts[s.index] = (amount{had.bytes + s.to - s.from, had.writes + 1}); amounts[s.index].bytes > maxLoggedBytes || had.writes == maxLoggedWrites {
			return false
		}
	}
	// Whatever has made the log's earlier writes needless is ahead in the queue.
	if len(l.unapplied) == 0 {
		l.unapplied, l.blocks, l.index, l.bytes = map[Ino]map[int64]amount{}, 0, 0, 0
	}
	if l.unapplied[shared.ino] == nil {
		l.unapplied[shared.ino] = map[int64]amount{}
	}
	l.blocks -= len(l.unapplied[shared.ino])
	maps.Copy(l.unapplied[shared.ino], amounts)
	l.blocks += len(l.unapplied[shared.ino])
	step := &logStep{index: l.index, replaces: l.bytes == 0}
	for _, s := range shared.spans {
		offset := s.index*BlockBytes + int64(s.from)
		for data := range slices.Chunk(shared.dirty[s.index].data(s.from, s.to), loggedWriteBytes) {
			l.last++
			value := wire.Encode(&loggedWrite{Number: l.last, Ino: shared.ino, Epoch: m.epoch, Mtime: shared.mtime, Offset: offset, Data: data})
			step.writes = append(step.writes, item{key: writeKey + number(l.last), value: value})
			offset, l.bytes = offset+int64(len(data)), l.bytes+len(value)+itemOverhead
		}
	}
	if l.bytes >= logRecordBytes {
		l.index, l.bytes = l.index+1, 0
	}
	l.used, shared.since, shared.unlogged = v.rt.Now(), v.rt.Now(), unlogged{}
	m.push(&change{log: step, lost: []Ino{shared.ino}})
	return true
}

// dropLog has the log's records deleted, unless they are needed or have been used within some time.
func (v *Volume) dropLog(unusedFor time.Duration) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if m := v.member; m != nil && len(m.log.unapplied) == 0 && !m.log.used.IsZero() && v.rt.Now().Sub(m.log.used) >= unusedFor {
		m.log.used = time.Time{}
		m.push(&change{log: &logStep{drops: true}})
	}
}

// commitLog takes steps that are all for one record, or one that drops.
func (v *Volume) commitLog(m *member, changes []*change) error {
	l, first := &m.log, changes[0].log
	records := len(l.keys)
	if first.drops {
		records = 0
	} else if first.index == records {
		records = min(records+min(records+1, logRecordsAtOnce), maxLogRecords)
	}
	if records != len(l.keys) {
		if _, err := v.persist(m, func() error { return v.resizeLog(m.life, m.id, records) }); err != nil {
			return err
		}
		if l.keys = append(l.keys, make([][]string, records)...)[:records]; first.drops {
			return nil
		}
	}
	tx, at := txbuilder.New(m.life, v.session), v.logAt(m.id, first.index)
	tx.RequireEntry(at, record.EntryChange{Key: aliveKey, Exists: true})
	if first.replaces {
		for _, key := range l.keys[first.index] {
			tx.DeleteEntry(at, key)
		}
		l.keys[first.index] = nil
	}
	for _, c := range changes {
		for _, w := range c.log.writes {
			tx.SetEntry(at, w.key, w.value, 0)
			l.keys[first.index] = append(l.keys[first.index], w.key)
		}
	}
	// An attempt that comes late, or twice, does no harm: a replay goes by the writes' numbers.
	_, err := v.persist(m, func() error {
		_, err := tx.Commit()
		return err
	})
	if errors.Is(err, wire.Condition) {
		return errFenced
	}
	return err
}

// joins reports whether a change can go to the ring with the one before it.
func (c *change) joins(before *change) bool {
	if c.log == nil || before.log == nil {
		return c.log == before.log
	}
	return !c.log.drops && !c.log.replaces
}
