package badger

import (
	"errors"
	"sync"

	"github.com/ringstore/ringstore/storage"
)

const (
	// maxWeight keeps a transaction below Badger's bound, which is 15% of
	// the memtable.
	maxWeight = memTableBytes / 8
	// entryOverhead is about what an entry takes beside its key and value.
	entryOverhead = 100
)

// weight is the entry's share of a transaction's bound.
func (e entry) weight() int {
	if len(e.value) >= logThreshold {
		return entryOverhead + len(e.key)
	}
	return entryOverhead + len(e.key) + len(e.value)
}

// request is a batch on its way to the disk.
type request struct {
	entries  []entry
	reserved bool
	weight   int
	// bytes is the space that it takes, and garbage what it makes useless.
	bytes, garbage int64
	done           chan error
}

// commitQueue gathers batches while a sync is under way. It holds one request
// for each call of Apply in progress.
type commitQueue struct {
	// turn is full while someone writes to the database.
	turn chan struct{}

	mu      sync.Mutex
	waiting []*request
}

// takeGroup removes the first requests that fit in one transaction. One that
// is too heavy for any goes alone.
func (q *commitQueue) takeGroup() []*request {
	q.mu.Lock()
	defer q.mu.Unlock()
	var count, weight int
	var bytes int64
	for _, r := range q.waiting {
		weight, bytes = weight+r.weight, bytes+r.bytes
		if count > 0 && (weight > maxWeight || bytes > storage.MaxBatchBytes) {
			break
		}
		count++
	}
	group := q.waiting[:count]
	q.waiting = append([]*request(nil), q.waiting[count:]...)
	return group
}

// Apply makes the batch durable and then visible. On a full store it first
// collects what deletes have left behind.
func (e *Engine) Apply(batch *storage.Batch) error {
	if err := e.enter(); err != nil {
		return err
	}
	defer e.leave()
	if err := batch.Validate(); err != nil || len(batch.Writes()) == 0 {
		return err
	}
	r := e.prepare(batch)
	err := e.submit(r)
	if errors.Is(err, storage.ErrNoSpace) {
		if err := e.collect(forRoom); err != nil && !errors.Is(err, storage.ErrNoSpace) {
			return err
		}
		err = e.submit(r)
	}
	return err
}

func (e *Engine) prepare(batch *storage.Batch) *request {
	r := &request{reserved: batch.Reserved, done: make(chan error, 1)}
	r.entries = make([]entry, 0, len(batch.Writes()))
	_, newest := e.versions.horizon()
	txn := e.db.NewTransactionAt(newest, false)
	defer txn.Discard()
	for _, w := range batch.Writes() {
		next := entry{key: classedKey(w.Class, w.Key)}
		if !w.Delete {
			next = sealed(next.key, w.Value)
		}
		r.entries = append(r.entries, next)
		r.weight += next.weight()
		r.bytes += int64(entryOverhead + len(next.key) + len(next.value))
		// Badger learns of garbage only by compacting, so it is estimated here.
		if old, err := txn.Get(next.key); err == nil {
			r.garbage += old.EstimatedSize()
		}
	}
	if r.weight > maxWeight {
		r.garbage += r.bytes // its copy in the journal
		r.bytes *= 2
	}
	return r
}

// submit waits until the request is committed, by this call or another.
func (e *Engine) submit(r *request) error {
	e.queue.mu.Lock()
	e.queue.waiting = append(e.queue.waiting, r)
	e.queue.mu.Unlock()
	for {
		select {
		case err := <-r.done:
			return err
		case e.queue.turn <- struct{}{}:
			if len(r.done) == 0 {
				e.commitGroup(e.queue.takeGroup())
			}
			<-e.queue.turn
		}
	}
}

func (e *Engine) commitGroup(group []*request) {
	admitted := e.space.admit(group)
	if len(admitted) == 0 {
		return
	}
	var entries []entry
	var garbage int64
	for _, r := range admitted {
		entries = append(entries, r.entries...)
		garbage += r.garbage
	}
	var err error
	if admitted[0].weight > maxWeight {
		err = e.writeJournalled(entries)
	} else {
		err = e.write(entries...)
	}
	if err == nil {
		e.versions.publish()
		e.unmapLogged(entries)
		if e.space.addGarbage(garbage) {
			select {
			case e.wake <- struct{}{}:
			default:
			}
		}
	}
	for _, r := range admitted {
		r.done <- err
	}
}

// write commits one synced transaction, which readers do not see yet. The
// caller has the turn.
func (e *Engine) write(entries ...entry) error {
	if err := e.failed(); err != nil {
		return err
	}
	txn := e.db.NewTransactionAt(e.versions.written, true)
	defer txn.Discard()
	for _, next := range entries {
		var err error
		if next.value == nil {
			err = txn.Delete(next.key)
		} else {
			err = txn.Set(next.key, next.value)
		}
		if err != nil {
			e.fail(err)
			return e.failed()
		}
	}
	e.versions.written++
	if err := txn.CommitAt(e.versions.written, nil); err != nil {
		e.fail(err)
	}
	return e.failed()
}

// writeJournalled commits entries that are too heavy for one transaction. They
// are first stored as one value, from which Open finishes the work after a
// crash. Without this the memtable would have to be seven times as large.
func (e *Engine) writeJournalled(entries []entry) error {
	if err := e.write(sealed(journalKey, encodeJournal(entries))); err != nil {
		return err
	}
	return e.writeInParts(entries)
}

func (e *Engine) writeInParts(entries []entry) error {
	first, weight := 0, 0
	for i, next := range entries {
		if weight += next.weight(); weight > maxWeight {
			if err := e.write(entries[first:i]...); err != nil {
				return err
			}
			first, weight = i, next.weight()
		}
	}
	return e.write(append(entries[first:], entry{key: journalKey})...)
}

func (e *Engine) finishJournal() error {
	journal, err := e.read(e.versions.written, journalKey)
	if errors.Is(err, storage.ErrNotFound) {
		return nil
	}
	if err != nil {
		return err
	}
	entries, err := decodeJournal(journal)
	if err != nil {
		return err
	}
	if err := e.writeInParts(entries); err != nil {
		return err
	}
	e.versions.publish()
	return nil
}
