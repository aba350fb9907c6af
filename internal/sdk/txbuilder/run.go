package txbuilder

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

const (
	// claimAfter is the number of conflicts after which younger writers are asked to
	// stand back, for at least leastClaim.
	claimAfter = 2
	leastClaim = 250 * time.Millisecond
	// maxFulls bounds how often room is made for one transaction.
	maxFulls = 16
	// maxConflictsWithGone bounds the tries at a rename whose chunks are not found.
	maxConflictsWithGone = 32
)

// conflictBackoff is short, since a transaction with a claim must not let it lapse.
var conflictBackoff = sched.Backoff{First: 500 * time.Microsecond, Max: 8 * time.Millisecond}

// reads is the requirements that come from reads alone.
func (tx *Tx) reads() api.Txn {
	reads := New(tx.ctx, tx.Session)
	for _, address := range tx.order {
		o := tx.objects[address]
		reads.Require(address, o.read)
		reads.object(address).sawEmpty = o.sawEmpty
		for _, key := range slices.Sorted(maps.Keys(o.entries)) {
			if e := o.entries[key]; e.read {
				reads.Saw(address, key, e.found)
			}
		}
	}
	return reads.request()
}

// overtaken reports whether something that the function has read has changed.
func (tx *Tx) overtaken(born uint64) (bool, error) {
	reads := tx.reads()
	if len(reads.Steps) == 0 {
		return false, nil
	}
	reads.Born = born
	_, err := tx.Session.Commit(tx.ctx, reads)
	if errors.Is(err, wire.Condition) {
		return true, nil
	}
	return false, err
}

// onlyReadsRequire reports whether every requirement comes from a read.
func (tx *Tx) onlyReadsRequire() bool {
	for _, o := range tx.objects {
		explicit := o.step.If != (record.Condition{}) && !o.wasRead() || o.step.Bump || o.step.References != 0 || len(o.step.Empty) > 0
		for _, e := range o.entries {
			explicit = explicit || !e.read && (e.change.Absent || e.change.Exists || e.change.Stamp != 0 || e.change.Before != 0)
		}
		if explicit && (!o.allocated || o.step.References < 0) {
			return false
		}
	}
	return tx.err == nil
}

// makeRoom returns nil if it has done anything that could help. Otherwise it returns
// the error for being full, unless the ring was out of reach, which says more.
func (tx *Tx) makeRoom(full error) error {
	for _, address := range tx.order {
		if makeRoom := tx.objects[address].makeRoom; makeRoom != nil {
			if err := makeRoom(); err == nil || full != nil && wire.CodeOf(err) == wire.Unavailable {
				full = err
			}
		}
	}
	return full
}

// ErrDropped, from build, ends Run whether or not its reads still hold.
var ErrDropped = errors.New("the transaction was dropped")

// Run calls build and commits, until that does not conflict. An error of build, or a
// requirement of its own that fails, is returned once its reads are known to hold.
func Run(ctx context.Context, s *session.Session, build func(*Tx) error) (map[api.Address]uint64, error) {
	born, fulls := s.Tick(), 0
	for conflicts := 0; ; conflicts++ {
		tx, began := New(ctx, s), s.Runtime().Now()
		err := build(tx)
		again := false
		if err == nil {
			request := tx.request()
			if request.Born = born; conflicts >= claimAfter {
				request.Claim = max(leastClaim, 4*s.Runtime().Now().Sub(began))
			}
			var stamps map[api.Address]uint64
			switch stamps, err = tx.commit(request); {
			case errors.Is(err, wire.Condition):
				again = tx.onlyReadsRequire()
			case errors.Is(err, wire.OverLimit) && fulls < maxFulls:
				if err := tx.makeRoom(err); err != nil {
					return nil, err
				}
				again, fulls = true, fulls+1
			case errors.Is(err, wire.Gone) && conflicts < maxConflictsWithGone:
				// The source of a rename has been replaced or recoded.
				again = true
			default:
				return stamps, err
			}
		}
		if !again && ctx.Err() == nil && wire.CodeOf(err) != wire.Unavailable && !errors.Is(err, ErrDropped) {
			var unsure error
			if again, unsure = tx.overtaken(born); unsure != nil {
				return nil, unsure
			}
		}
		if !again {
			return nil, err
		}
		if !conflictBackoff.Sleep(ctx, s.Runtime(), conflicts) {
			return nil, ctx.Err()
		}
	}
}
