package sched

import (
	"context"
	"slices"
	"sync"
	"time"
)

// Locks is a fair mutex for each key, which a task may hold while it waits.
type Locks[K comparable] struct {
	rt Runtime
	mu sync.Mutex
	// queues has an entry for each held key: the tasks that wait for it.
	queues map[K][]waiter
}

type waiter struct {
	turn Signal
	born uint64
}

// NewLocks makes a set of locks, all free.
func NewLocks[K comparable](rt Runtime) *Locks[K] {
	return &Locks[K]{rt: rt, queues: map[K][]waiter{}}
}

// Lock takes the key's lock, unless the context ends first.
func (l *Locks[K]) Lock(ctx context.Context, key K) error { return l.LockOldestFirst(ctx, key, 0) }

// LockOldestFirst is Lock for work that began at a logical time. It goes ahead of
// younger work that is waiting.
func (l *Locks[K]) LockOldestFirst(ctx context.Context, key K, born uint64) error {
	if !l.lock(ctx, key, born, Forever) {
		return ctx.Err()
	}
	return nil
}

// LockWithin is Lock that waits only for so long, and reports whether it has the lock.
func (l *Locks[K]) LockWithin(ctx context.Context, key K, patience time.Duration) bool {
	return l.lock(ctx, key, 0, patience)
}

func (l *Locks[K]) lock(ctx context.Context, key K, born uint64, patience time.Duration) bool {
	l.mu.Lock()
	queue, held := l.queues[key]
	if !held {
		l.queues[key] = nil
		l.mu.Unlock()
		return true
	}
	self, at := waiter{l.rt.NewSignal(), born}, len(queue)
	for at > 0 && queue[at-1].born > born {
		at--
	}
	l.queues[key] = slices.Insert(queue, at, self)
	l.mu.Unlock()
	if self.turn.Wait(ctx, patience) {
		return true
	}

	l.mu.Lock()
	at = slices.Index(l.queues[key], self)
	if at >= 0 {
		l.queues[key] = slices.Delete(l.queues[key], at, at+1)
	}
	l.mu.Unlock()
	if at < 0 {
		// The lock was handed over just as the wait ended.
		l.Unlock(key)
	}
	return false
}

// Unlock hands the key's lock to the task that is first in line.
func (l *Locks[K]) Unlock(key K) {
	l.mu.Lock()
	defer l.mu.Unlock()
	queue := l.queues[key]
	if len(queue) == 0 {
		delete(l.queues, key)
		return
	}
	l.queues[key] = queue[1:]
	queue[0].turn.Notify()
}

// LockAll takes the locks of distinct keys, which every caller must list in
// the same order, and returns the function that frees them.
func (l *Locks[K]) LockAll(ctx context.Context, keys []K) (unlock func(), err error) {
	held := 0
	unlock = func() {
		for _, key := range keys[:held] {
			l.Unlock(key)
		}
	}
	for _, key := range keys {
		if err := l.Lock(ctx, key); err != nil {
			unlock()
			return nil, err
		}
		held++
	}
	return unlock, nil
}
