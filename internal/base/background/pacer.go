package background

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
)

const (
	// busyFor is how long after a client's request a node counts as busy.
	busyFor = 500 * time.Millisecond
	// yieldFor is how long another node's word that it is busy is heeded.
	yieldFor = 5 * time.Second
	// busyShare divides the rate while clients are being served.
	busyShare = 4
	// burst is how far background work may run ahead of its rate.
	burst = 50 * time.Millisecond
)

// Pacer limits the rate of background work, and lowers it for clients.
type Pacer struct {
	rt sched.Runtime
	// rate is in bytes a second. Zero means no limit.
	rate int64
	// served is when this node last served a client, and yielded when a node that
	// its work uses last said that it had.
	served, yielded atomic.Int64

	mu   sync.Mutex
	paid time.Time
}

// NewPacer makes a pacer with a rate in bytes a second, or zero for no limit.
func NewPacer(rt sched.Runtime, rate int64) *Pacer { return &Pacer{rt: rt, rate: rate} }

// Served notes that this node is serving a client.
func (p *Pacer) Served() { p.served.Store(p.rt.Now().UnixNano()) }

// Yield notes that a node which this one's work uses is serving clients.
func (p *Pacer) Yield() { p.yielded.Store(p.rt.Now().UnixNano()) }

// ServingClients reports whether this node has served a client lately.
func (p *Pacer) ServingClients() bool { return p.within(&p.served, busyFor) }

func (p *Pacer) within(mark *atomic.Int64, d time.Duration) bool {
	return time.Duration(p.rt.Now().UnixNano()-mark.Load()).Abs() < d
}

// Pay waits for as long as the given work should have taken.
func (p *Pacer) Pay(ctx context.Context, bytes int) {
	if p.rate == 0 {
		return
	}
	cost := time.Duration(float64(bytes) / float64(p.rate) * float64(time.Second))
	if p.ServingClients() || p.within(&p.yielded, yieldFor) {
		cost *= busyShare
	}
	now := p.rt.Now()
	p.mu.Lock()
	if p.paid.Before(now) {
		p.paid = now
	}
	p.paid = p.paid.Add(cost)
	wait := p.paid.Sub(now) - burst
	p.mu.Unlock()
	sched.Sleep(ctx, p.rt, wait)
}

// Rest is how long to pause after a pass that took the given time and got nowhere,
// so that work which waits for an absent node takes a bounded share of this one.
func Rest(took time.Duration) time.Duration { return min(20*took, 10*time.Minute) }
