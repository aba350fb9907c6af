// Package watchdog stands between a node and its storage engine, and tells from what
// happens there whether the disk is slow, hung, failing or damaged.
//
// It never abandons a call that hangs, since that may yet write. It only refuses
// further ones, so that they cannot pile up.
package watchdog

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/storage"
)

const (
	// slowAfter keeps a client's stall well under two seconds. hungAfter is as long as a
	// caller waits anyway.
	slowAfter = 750 * time.Millisecond
	hungAfter = 5 * time.Second
	// proofLife is how long a write shows that the disk takes writes.
	proofLife = 3 * time.Second
	lookEvery = 50 * time.Millisecond
)

var (
	// ErrDamaged is in the error of every call that has met more than a damaged value.
	ErrDamaged = wire.Errorf(wire.Unavailable, "the store's index is damaged")
	errHung    = wire.Errorf(wire.Unavailable, "the disk does not answer")
	errRetired = wire.Errorf(wire.Unavailable, "the store is being replaced")
)

// Engine is a storage.Engine under watch.
type Engine struct {
	storage.Engine
	rt sched.Runtime
	// mendable reports whether a damaged value under the key can be replaced by itself.
	mendable func(key []byte) bool

	reads, writes pending
	applied       atomic.Uint64
	// proved is when a write last ended, either way.
	proved  atomic.Pointer[time.Time]
	probing atomic.Bool
	// firstSlow is when the first write ended of those that have all been slow since.
	firstSlow       atomic.Pointer[time.Time]
	crawling        atomic.Bool
	failure, damage atomic.Pointer[error]
	retired         atomic.Bool
}

// Watch watches an engine. If that has a method Damage or Missing, which returns an
// error, those tell of damage that it has found by itself and of files that are gone.
func Watch(rt sched.Runtime, engine storage.Engine, mendable func(key []byte) bool) *Engine {
	return &Engine{Engine: engine, rt: rt, mendable: mendable}
}

// Slow reports whether a call has been waiting for the disk for a while, or one write
// after another has.
func (e *Engine) Slow() bool { return e.crawling.Load() || e.waiting() > slowAfter }

func (e *Engine) notePace(began, ended time.Time) {
	switch first := e.firstSlow.Load(); {
	case ended.Sub(began) <= slowAfter && first != nil:
		e.firstSlow.Store(nil)
		e.crawling.Store(false)
	case ended.Sub(began) <= slowAfter:
	case first == nil:
		e.firstSlow.Store(&ended)
	case !began.Before(*first):
		e.crawling.Store(true)
	}
}

func (e *Engine) waiting() time.Duration {
	now := e.rt.Now()
	return max(e.reads.longest(now), e.writes.longest(now))
}

// Fault is why the store takes no writes, unless it only lacks room.
func (e *Engine) Fault() error {
	if err := e.refusal(&e.writes); err != nil {
		return err
	}
	if failure := e.failure.Load(); failure != nil {
		return *failure
	}
	return e.refusal(&e.reads)
}

func (e *Engine) refusal(calls *pending) error {
	switch {
	case e.retired.Load():
		return errRetired
	case calls.longest(e.rt.Now()) > hungAfter:
		return errHung
	}
	return nil
}

// Damage is the first sign that the store has lost more than single values. It never heals.
func (e *Engine) Damage() error {
	if damage := e.damage.Load(); damage != nil {
		return *damage
	}
	if finder, ok := e.Engine.(interface{ Damage() error }); ok {
		if err := finder.Damage(); err != nil {
			return e.noteDamage(err)
		}
	}
	return nil
}

// noteDamage returns the error as that of a node which is out of service. The data is
// not lost, and its callers must not say so.
func (e *Engine) noteDamage(cause error) error {
	err := fmt.Errorf("%w (%v)", ErrDamaged, cause) //nolint:errorlint // the cause would make it pass for lost data
	e.damage.CompareAndSwap(nil, &err)
	return err
}

// Retire refuses every later call, so that the engine can be closed and replaced.
func (e *Engine) Retire() { e.retired.Store(true) }

// Applied counts the batches that have been written, other than probes.
func (e *Engine) Applied() uint64 { return e.applied.Load() }

// Apply is the engine's.
func (e *Engine) Apply(batch *storage.Batch) error {
	err := e.apply(batch)
	if err == nil {
		e.applied.Add(1)
	}
	return err
}

func (e *Engine) apply(batch *storage.Batch) error {
	if err := e.refusal(&e.writes); err != nil || len(batch.Writes()) == 0 {
		return err
	}
	began := e.rt.Now()
	defer e.writes.end(e.writes.begin(began))
	err := e.Engine.Apply(batch)
	// A batch that is turned down may never have reached the disk, and so shows nothing of it.
	if errors.Is(err, storage.ErrNoSpace) || errors.Is(err, storage.ErrTooLarge) || errors.Is(err, storage.ErrClosed) {
		return err
	}
	ended := e.rt.Now()
	e.proved.Store(&ended)
	e.notePace(began, ended)
	switch {
	case err == nil:
		e.failure.Store(nil)
		return nil
	case errors.Is(err, storage.ErrCorrupt):
		err = e.noteDamage(err)
	default:
		err = wire.Errorf(wire.Unavailable, "the disk has failed a write (%v)", err)
	}
	e.failure.Store(&err)
	return err
}

// Probe writes to the key, unless a write has just ended in good time, and so brings Fault up to date
// on a store that is idle. It does not wait for a slow disk.
func (e *Engine) Probe(ctx context.Context, key []byte) {
	proved := e.proved.Load()
	if proved != nil && e.rt.Now().Sub(*proved) < proofLife && !e.crawling.Load() {
		return
	}
	if !e.probing.CompareAndSwap(false, true) {
		// The probe that is under way speaks for this caller too.
		for e.probing.Load() && !e.Slow() && sched.Sleep(ctx, e.rt, lookEvery/10) {
		}
		return
	}
	e.Await(ctx, func() {
		defer e.probing.Store(false)
		batch := storage.Batch{Reserved: true}
		batch.Put(storage.DefaultClass, key, nil)
		_ = e.apply(&batch) // Fault has the outcome
	})
}

// Missing reports a store whose files are no longer where the next start would look.
func (e *Engine) Missing() error {
	if files, ok := e.Engine.(interface{ Missing() error }); ok {
		return files.Missing()
	}
	return nil
}

// Await starts work that uses the store, and reports whether it has ended. It stops
// waiting once the disk is slow.
func (e *Engine) Await(ctx context.Context, work func()) (ended bool) {
	done := e.rt.NewSignal()
	e.rt.Go(func() {
		work()
		done.Notify()
	})
	for !done.Wait(ctx, lookEvery) {
		if ctx.Err() != nil || e.Slow() {
			return false
		}
	}
	return true
}
