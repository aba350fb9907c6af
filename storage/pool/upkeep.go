package pool

import (
	"errors"
	"time"

	"github.com/ringstore/ringstore/storage"
)

const (
	// patience is how many quiet periods upkeep waits for a pause in the writing.
	patience = 6
	// maxBackoff bounds the wait after a failure, in quiet periods.
	maxBackoff = 64
)

// nudge tells the background that there may be work.
func (p *Pool) nudge() {
	select {
	case p.wake <- struct{}{}:
	default:
	}
}

// runUpkeep is the background goroutine. While there is nothing to do, it has
// no timer running.
func (p *Pool) runUpkeep() {
	var (
		tick         <-chan time.Time
		waited       int
		seen, tidied int64 // the traffic at the last tick, and at the last tidying
		backoff      = time.Duration(1)
	)
	for {
		select {
		case <-p.closing.Done():
			return
		case <-p.wake:
			p.upkeepMu.Lock()
			p.reclaim()
			if backoff == 1 {
				p.report(p.catchUp())
			}
			p.upkeepMu.Unlock()
			if tick == nil {
				tick = time.After(p.env.quiet)
			}
		case <-tick:
			traffic := p.traffic.Load()
			if waited++; traffic != seen && waited < patience {
				seen, tick = traffic, time.After(p.env.quiet)
				continue
			}
			busy := traffic-tidied > p.store.Used()/quietShare
			done, err := p.tidy(busy, traffic == seen)
			seen, tidied, waited, tick = traffic, traffic, 0, nil
			if p.report(err); err == nil {
				backoff = 1
			} else {
				backoff = min(2*backoff, maxBackoff)
			}
			if (busy || !done) && p.writable() == nil {
				tick = time.After(backoff * p.env.quiet)
			}
		}
	}
}

// tidy rolls up, settles and compacts. It is not done if it failed, or if a long
// operation was running.
func (p *Pool) tidy(busy, paused bool) (done bool, err error) {
	if err := p.flush(paused && p.tailIsLarge()); err != nil {
		return false, err
	}
	select {
	case p.admin <- struct{}{}:
		defer p.endAdmin()
	default:
		return false, nil
	}
	share := int64(quietShare)
	if busy {
		share = busyShare
	}
	err = errors.Join(p.settle(p.closing), p.compact(p.closing, share))
	return err == nil, err
}

// tailIsLarge reports whether the open segment has grown beyond its first size.
func (p *Pool) tailIsLarge() bool {
	p.commitMu.Lock()
	defer p.commitMu.Unlock()
	return p.tail != nil && p.segmentSize > 2*firstSegmentSlots
}

func (p *Pool) report(err error) {
	if err != nil && !errors.Is(err, storage.ErrClosed) && p.closing.Err() == nil {
		p.logger.Error("upkeep of the pool failed", "error", err)
	}
}
