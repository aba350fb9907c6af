package local

import (
	"cmp"
	"context"
	"slices"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/paxos"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/ring"
	"github.com/ringstore/ringstore/storage"
)

// Key names a record.
type Key struct {
	_      struct{} `cbor:",toarray"`
	Sector ring.Sector
	Bucket ringstate.BucketID
	Name   string
}

// KeyOf is the key of an object's record.
func KeyOf(state *ringstate.State, bucket ringstate.BucketID, name string) Key {
	return Key{Sector: state.SectorOf(bucket.ObjectID(name)), Bucket: bucket, Name: name}
}

// Holding is who holds the record.
func (k Key) Holding(state *ringstate.State) ringstate.Holding {
	return state.Holding(ringstate.Group{Bucket: k.Bucket}, k.Sector)
}

func (k Key) due(at int64) []byte { return newKey(keyDue).number(uint64(at)).object(k.Bucket, k.Name) }

// Acceptor reads a record's promise and vote.
func (sh *Shelf) Acceptor(key Key) (paxos.Acceptor, error) {
	h, err := sh.header(key)
	return h.Acceptor, err
}

// Report reads a record's state, with its value unless the vote is the one that
// the asker has.
func (sh *Shelf) Report(ctx context.Context, key Key, has paxos.Vote) (*paxos.Report, error) {
	// A coordinator votes last, and may have acknowledged the write already.
	if sh.store.pledges.open(key) && sh.recordLocks.LockWithin(ctx, key, syncPatience) {
		defer sh.recordLocks.Unlock(key)
		return sh.lockedReport(key, has)
	}
	report, whole, err := sh.report(key, has)
	if whole || err != nil {
		return report, err
	}
	// A write came between the two reads.
	if err := sh.recordLocks.Lock(ctx, key); err != nil {
		return nil, err
	}
	defer sh.recordLocks.Unlock(key)
	return sh.lockedReport(key, has)
}

func (sh *Shelf) lockedReport(key Key, has paxos.Vote) (*paxos.Report, error) {
	report, whole, err := sh.report(key, has)
	if err == nil && !whole {
		err = wire.Errorf(wire.Damaged, "the record of %q does not match its vote", key.Name)
	}
	return report, err
}

func (sh *Shelf) report(key Key, has paxos.Vote) (report *paxos.Report, whole bool, err error) {
	h, err := sh.header(key)
	if err != nil {
		return nil, false, err
	}
	// The floor is read second, so that it covers a purge that blanked the header.
	report = &paxos.Report{Granted: true, Acceptor: h.Acceptor, Floor: sh.store.Floor(key.Sector)}
	if !h.Vote.Cast() || h.Vote == has {
		return report, true, nil
	}
	value, err := sh.find(key.value(h))
	if err != nil || len(value) < voteBytes {
		return nil, false, err
	}
	v := keyReader(value)
	whole = v.vote() == h.Vote
	report.Value = v
	return report, whole, nil
}

// Step is an acceptor's decision on one message.
type Step struct {
	Next    paxos.Acceptor
	Granted bool
	// Value is set if the step casts a vote.
	Value []byte
	// Frees lets a step use the space that is kept for emptying the store, even if
	// it takes more than the record did.
	Frees bool
}

// Decide runs one step of a record's acceptor and makes it durable. The report
// is of the state after the step. With withValue it has the value too, unless
// that is the one of the vote has, or the step's own.
func (sh *Shelf) Decide(ctx context.Context, key Key, withValue bool, has paxos.Vote, decide func(paxos.Acceptor, paxos.Bounds) Step) (*paxos.Report, error) {
	if err := sh.recordLocks.Lock(ctx, key); err != nil {
		return nil, err
	}
	defer sh.recordLocks.Unlock(key)
	old, err := sh.header(key)
	if err != nil {
		return nil, err
	}
	bounds := paxos.Bounds{Floor: sh.store.Floor(key.Sector), Pledged: sh.store.pledges.of(key)}
	step := decide(old.Acceptor, bounds)
	report := &paxos.Report{Floor: bounds.Floor}
	if !step.Granted {
		report.Pledged = bounds.Pledged
	}
	if withValue && step.Granted && step.Value == nil && old.Vote.Cast() && old.Vote != has {
		// With a damaged value it still promises, and another holder supplies that.
		if full, err := sh.lockedReport(key, has); err == nil {
			report = full
		} else if wire.CodeOf(err) != wire.Damaged {
			return nil, err
		}
	}
	report.Granted, report.Acceptor = step.Granted, step.Next
	if !step.Granted || step.Next == old.Acceptor && step.Value == nil {
		return report, nil
	}
	if err = sh.write(key, old, step); err == nil {
		sh.store.pledges.redeem(key, step.Next.Promised)
	}
	return report, err
}

func (sh *Shelf) write(key Key, old header, step Step) error {
	next := old
	next.Acceptor = step.Next
	batch := storage.Batch{Reserved: step.Frees || !old.Blank() && int64(len(step.Value)) <= old.bytes}
	var encoded []byte
	if step.Value != nil {
		var err error
		if encoded, _, err = record.Split(step.Value); err != nil {
			return err
		}
		summary, err := record.DecodeSummary(encoded)
		if err != nil {
			return err
		}
		next.due, next.size, next.bytes, next.live = summary.Due, summary.TotalSize, int64(len(step.Value)), summary.Revision != 0
	}
	if !next.Vote.Cast() {
		// A bare promise is swept up like a tombstone.
		next.due = record.DueNow
	}
	if old.due != 0 && old.due != next.due {
		batch.Delete(sh.class, key.due(old.due))
	}
	if next.due != 0 {
		batch.Put(sh.class, key.due(next.due), number(uint64(next.Promised)))
	}
	sh.stageRecord(&batch, key, old, &next, step.Value, encoded)
	backlog := record.BacklogIn(next.summary)
	sh.stageBacklog(&batch, key, record.BacklogIn(old.summary), backlog)
	defer sh.store.announce(key, backlog)
	return sh.applyRecords(&batch, change{key, old, next})
}

// DropRecords forgets, in one batch, those of up to a page of records that pass the test.
// Whoever purges a record must first have raised its sector's floor.
func (sh *Shelf) DropRecords(ctx context.Context, keys []Key, test func(Held) bool) error {
	keys = slices.Compact(slices.SortedFunc(slices.Values(keys), func(a, b Key) int {
		return cmp.Or(cmp.Compare(a.Sector, b.Sector), cmp.Compare(a.Bucket, b.Bucket), cmp.Compare(a.Name, b.Name))
	}))
	unlock, err := sh.recordLocks.LockAll(ctx, keys)
	if err != nil {
		return err
	}
	defer unlock()
	batch := storage.Batch{Reserved: true}
	var changes []change
	for _, key := range keys {
		h, err := sh.header(key)
		if err != nil {
			return err
		}
		if !h.Blank() && test(Held{Key: key, Acceptor: h.Acceptor}) {
			sh.stageUnrecord(&batch, key, h)
			batch.Delete(sh.class, key.due(h.due))
			sh.stageBacklog(&batch, key, record.BacklogIn(h.summary), "")
			changes = append(changes, change{key: key, old: h})
		}
	}
	if len(changes) == 0 {
		return nil
	}
	return sh.applyRecords(&batch, changes...)
}

// Chore is a record that is due for a sweep.
type Chore struct {
	Bucket ringstate.BucketID
	Name   string
	Due    int64
	// Touched is the record's latest ballot.
	Touched paxos.Ballot
}

// Chores lists records that are due by the given time, earliest first.
func (sh *Shelf) Chores(now int64, from Position) ([]Chore, Position, error) {
	chores, next, err := page(sh, []byte{keyDue}, from, pageSize, func(key, value []byte) (Chore, error) {
		k, v := keyReader(key[1:]), keyReader(value)
		return Chore{Due: int64(k.number()), Bucket: ringstate.BucketID(k.number()), Name: string(k), Touched: paxos.Ballot(v.number())}, nil
	})
	if at := slices.IndexFunc(chores, func(c Chore) bool { return c.Due > now }); at >= 0 {
		return chores[:at], nil, err
	}
	return chores, next, err
}

// Held is a record as a holder has it, without its value.
type Held struct {
	_        struct{} `cbor:",toarray"`
	Key      Key
	Acceptor paxos.Acceptor
}

// Keys lists the records' keys.
func Keys(records []Held) []Key {
	keys := make([]Key, len(records))
	for i, held := range records {
		keys[i] = held.Key
	}
	return keys
}
