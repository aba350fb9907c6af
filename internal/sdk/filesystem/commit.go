package filesystem

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/txbuilder"
)

const (
	// maxQueuedBytes bounds the changes that wait to be written back.
	maxQueuedBytes = 32 << 20
	// A change waits gatherFor, so that others go with it.
	gatherFor = 20 * time.Millisecond
	// Bounds on one batch of changes.
	batchBytes, batchSlices, batchEntryBytes = 16 << 20, 1024, 96 << 10
	// maxMargin is the most room that is left for other mounts' writes, which this one hears of late.
	maxMargin = 256 << 20
)

// tight reports whether a change with so many bytes of new slices might not fit. The caller has the mutex.
func (v *Volume) tight(m *member, made int) bool {
	return m.room.Free < int64(max(v.dirtyBytes, made))+BlockBytes+min(maxMargin, (m.room.Used+m.room.Free)/16)
}

// makeRoom holds a change back while the queue, or the cache that it pins, is full.
func (v *Volume) makeRoom(ctx context.Context, m *member) error {
	return v.await(ctx, func() bool {
		v.cache.trim()
		roomy := m.queuedBytes < maxQueuedBytes && v.cache.bytes <= v.cache.bound
		if !roomy {
			m.hurry.Notify()
		}
		return roomy || len(m.queue) == 0
	})
}

// drain returns once the ring has all changes that are in the queue now.
func (v *Volume) drain(ctx context.Context, m *member) error {
	v.mu.Lock()
	last := m.enqueued
	if m.flushed < last {
		m.hurry.Notify()
	}
	v.mu.Unlock()
	var lost error
	err := v.await(ctx, func() bool {
		if m.flushed < last {
			lost = m.err
		}
		return m.flushed >= last || lost != nil
	})
	return cmp.Or(err, lost)
}

// flushQueue writes the queue back until the session is over.
func (v *Volume) flushQueue(m *member) {
	for m.work.Wait(m.life, sched.Forever) {
		m.hurry.Wait(m.life, gatherFor)
		for batch := v.nextBatch(m); len(batch) > 0; batch = v.nextBatch(m) {
			if err := v.flush(m, batch); err != nil {
				// All that is queued after it may build on it.
				v.lose(m, notWrittenBack(err))
				return
			}
		}
	}
}

func notWrittenBack(cause error) error {
	return fmt.Errorf("changes could not be written back: %w", cause)
}

func (v *Volume) flush(m *member, batch []*change) error {
	if batch[0].log == nil {
		return v.commit(m, batch, func(count int) { v.dequeue(m, count) })
	}
	err := v.commitLog(m, batch)
	if err == nil {
		v.dequeue(m, len(batch))
	}
	return err
}

func (v *Volume) nextBatch(m *member) []*change {
	v.mu.Lock()
	defer v.mu.Unlock()
	count := 0
	for bytes, made := 0, 0; count < len(m.queue) && bytes < batchBytes && made < batchSlices && (count == 0 || m.queue[count].joins(m.queue[count-1])); count++ {
		bytes, made = bytes+m.queue[count].dataBytes(), made+len(m.queue[count].made)
	}
	return slices.Clone(m.queue[:count])
}

func (v *Volume) dequeue(m *member, count int) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if m.err != nil {
		return
	}
	for _, c := range m.queue[:count] {
		m.queuedBytes -= c.dataBytes() + c.entryBytes()
		for _, ino := range c.changed {
			v.cache.nodes[ino].queued--
		}
		for _, s := range c.made {
			v.data.add(s, true)
		}
	}
	m.queue, m.flushed = slices.Delete(m.queue, 0, count), m.flushed+uint64(count)
	v.wake()
}

// persist repeats an attempt until the ring has answered it. It reports whether any attempt may still take effect.
func (v *Volume) persist(m *member, attempt func() error) (doubt bool, err error) {
	count := func(by int) {
		v.mu.Lock()
		v.stuck += by
		v.mu.Unlock()
	}
	for round := 0; ; round++ {
		if err = attempt(); !passing(err) {
			return round > 0 || errors.Is(err, wire.NoSpace), err
		}
		if round == 0 {
			count(1)
			defer count(-1)
		}
		if !retryBackoff.Sleep(m.life, v.rt, round) {
			return true, errFenced
		}
	}
}

// commit has the ring take changes in order, and tells of each group that it has taken. After an
// error, the rest never take effect.
func (v *Volume) commit(m *member, changes []*change, taken func(count int)) (err error) {
	staged := needStaging(changes...)
	if staged {
		err = v.stage(m, changes)
	}
	for err == nil && len(changes) > 0 {
		var count int
		if count, err = v.transact(m, changes, staged); err == nil {
			taken(count)
			changes = changes[count:]
		}
	}
	if err != nil && staged {
		unused := map[uint64]bool{}
		for _, c := range changes {
			for _, s := range c.made {
				unused[s.id.Number] = true
			}
		}
		_ = v.unstage(m.life, m.id, func(n uint64) bool { return unused[n] }) // the session's end makes up for a failure
	}
	if errors.Is(err, errFenced) {
		v.lose(m, errFenced)
	}
	return err
}

// advance has a transaction take the session's next serial, which no other then can. It notes there how many changes it makes.
func (v *Volume) advance(tx *txbuilder.Tx, m *member, count int) {
	at := v.sessionAt(m.id)
	tx.RequireEntry(at, record.EntryChange{Key: aliveKey, Exists: true})
	tx.RequireEntry(at, record.EntryChange{Key: serialKey + number(m.serial), Exists: true})
	tx.DeleteEntry(at, serialKey+number(m.serial))
	tx.SetEntry(at, serialKey+number(m.serial+1), []byte(number(uint64(count))), 0)
}

// transact commits as many of the changes as fit into one transaction.
func (v *Volume) transact(m *member, changes []*change, staged bool) (count int, err error) {
	doubt, err := v.persist(m, func() error {
		_, err := txbuilder.Run(m.life, v.session, func(tx *txbuilder.Tx) (err error) {
			count, err = v.build(tx, changes, staged)
			v.advance(tx, m, count)
			return err
		})
		return err
	})
	switch {
	case err == nil:
		m.serial++
		return count, nil
	case !doubt && !errors.Is(err, wire.Condition):
		return 0, err
	}
	count, unsettled := v.settle(m)
	if unsettled != nil {
		// Only the session's end can stop what may still be on its way.
		v.lose(m, unsettled)
		return 0, unsettled
	}
	if m.serial++; count > 0 {
		return count, nil
	}
	return 0, err
}

// settle uses the serial up, and returns how many changes an attempt has made with it.
func (v *Volume) settle(m *member) (count int, err error) {
	_, err = v.persist(m, func() error {
		tx, next := txbuilder.New(m.life, v.session), serialKey+number(m.serial+1)
		tx.Frees = true
		v.advance(tx, m, 0)
		if _, err := tx.Commit(); !errors.Is(err, wire.Condition) {
			return err
		}
		found, err := v.entries(m.life, v.sessionAt(m.id), record.Query{Keys: []string{aliveKey, next}})
		if err != nil || found[aliveKey] == nil || found[next] == nil {
			return cmp.Or(err, errFenced)
		}
		count = int(numberIn(found[next].Value))
		return nil
	})
	return count, err
}

func (v *Volume) build(tx *txbuilder.Tx, changes []*change, staged bool) (count int, err error) {
	tx.Frees = true
	for bytes := 0; count < len(changes); count++ {
		c := changes[count]
		if bytes += c.entryBytes(); count > 0 && (bytes > batchEntryBytes || tx.Len()+len(c.writes)+len(c.refs) >= api.MaxSteps) {
			break
		}
		if err := v.require(tx, c.requires); err != nil {
			return 0, err
		}
		for _, w := range c.writes {
			if err := v.table.WriteIn(tx, w); err != nil {
				return 0, err
			}
		}
		// What has been staged is stored already, and must not be left to wait for room.
		tx.Frees = tx.Frees && (c.frees || staged)
		v.refer(tx, c, staged)
	}
	for _, c := range changes[:count] {
		for _, s := range c.made {
			if !staged && tx.Step(v.sliceAt(s.id)).References == 0 {
				tx.Delete(v.sliceAt(s.id))
			}
		}
	}
	return count, nil
}

func (v *Volume) refer(tx *txbuilder.Tx, c *change, staged bool) {
	refs := maps.Clone(c.refs)
	for _, s := range c.made {
		if staged {
			tx.DeleteEntry(v.sessionAt(s.id.Session), stagedKey+number(s.id.Number))
			delete(refs, s.id)
		} else {
			tx.Put(v.sliceAt(s.id), s.parts[0], api.Put{})
		}
	}
	for _, id := range slices.SortedFunc(maps.Keys(refs), sliceID.compare) {
		if refs[id] != 0 {
			tx.AddReferences(v.sliceAt(id), refs[id])
		}
	}
}

func (v *Volume) require(tx *txbuilder.Tx, inodes []*touched) error {
	inodes = slices.SortedFunc(slices.Values(inodes), func(a, b *touched) int { return cmp.Compare(a.Ino, b.Ino) })
	keys := make([]string, len(inodes))
	for i, t := range inodes {
		keys[i] = inodeKey(t.Ino)
	}
	found, err := v.table.RequireAll(tx, keys)
	if err != nil || len(found) < len(keys) {
		return cmp.Or(err, errConflict)
	}
	for i, t := range inodes {
		if n, err := decodeInode(t.Ino, found[i].Value); err != nil || n.Version != t.read {
			return cmp.Or(err, errConflict)
		}
	}
	return nil
}
