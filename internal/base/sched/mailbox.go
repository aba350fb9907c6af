package sched

import (
	"context"
	"sync"
	"time"
)

// Mailbox is a queue with many senders and one receiver. Its users bound it by
// the number of senders that they start.
type Mailbox[T any] struct {
	arrived Signal
	mu      sync.Mutex
	items   []T
}

// NewMailbox makes an empty mailbox.
func NewMailbox[T any](rt Runtime) *Mailbox[T] {
	return &Mailbox[T]{arrived: rt.NewSignal()}
}

// Send adds an item without waiting.
func (m *Mailbox[T]) Send(item T) {
	m.mu.Lock()
	m.items = append(m.items, item)
	m.mu.Unlock()
	m.arrived.Notify()
}

// Receive takes the oldest item, or reports false if the timeout or the
// context came first.
func (m *Mailbox[T]) Receive(ctx context.Context, timeout time.Duration) (T, bool) {
	var none T
	for {
		m.mu.Lock()
		if len(m.items) > 0 {
			item := m.items[0]
			m.items[0] = none
			m.items = m.items[1:]
			m.mu.Unlock()
			return item, true
		}
		m.mu.Unlock()
		if !m.arrived.Wait(ctx, timeout) {
			return none, false
		}
	}
}

// Drain takes all the items that are there now.
func (m *Mailbox[T]) Drain() []T {
	m.mu.Lock()
	defer m.mu.Unlock()
	items := m.items
	m.items = nil
	return items
}
