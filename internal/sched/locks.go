package sched

import (
	"context"
	"slices"
	"sync"
)

// Locks is a fair mutex for each key, which a task may hold while it waits.
type Locks[K comparable] struct {
	rt Runtime
	mu sync.Mutex
	// queues has an entry for each held key: the tasks that wait for it.
	queues map[K][]Signal
}

// NewLocks makes a set of locks, all free.
func NewLocks[K comparable](rt Runtime) *Locks[K] {
	return &Locks[K]{rt: rt, queues: map[K][]Signal{}}
}

// Lock takes the key's lock, unless the context ends first.
func (l *Locks[K]) Lock(ctx context.Context, key K) error {
	l.mu.Lock()
	queue, held := l.queues[key]
	if !held {
		l.queues[key] = nil
		l.mu.Unlock()
		return nil
	}
	turn := l.rt.NewSignal()
	l.queues[key] = append(queue, turn)
	l.mu.Unlock()
	if turn.Wait(ctx, Forever) {
		return nil
	}

	l.mu.Lock()
	at := slices.Index(l.queues[key], turn)
	if at >= 0 {
		l.queues[key] = slices.Delete(l.queues[key], at, at+1)
	}
	l.mu.Unlock()
	if at < 0 {
		// The lock was handed over just as the context ended.
		l.Unlock(key)
	}
	return ctx.Err()
}

// Unlock hands the key's lock to the task that has waited longest.
func (l *Locks[K]) Unlock(key K) {
	l.mu.Lock()
	defer l.mu.Unlock()
	queue := l.queues[key]
	if len(queue) == 0 {
		delete(l.queues, key)
		return
	}
	l.queues[key] = queue[1:]
	queue[0].Notify()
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
