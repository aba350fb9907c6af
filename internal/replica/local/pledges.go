package local

import (
	"context"
	"sync"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/model/paxos"
)

// A *pledge* is a promise that a coordinator makes to itself, in memory. Only a *ceiling* is
// on disk, above every pledge that other nodes have heard of. A node that no longer knows
// its single pledges makes up for them by a *blanket* promise, on every record.

const (
	// ceilingLead is how far the ceiling is put ahead, and so the most that a restart moves the logical clock.
	ceilingLead = paxos.Ballot(time.Second)
	// maxPledges bounds those that are kept singly. Only a write that failed leaves one behind.
	maxPledges = 8192
	// syncPatience is how long another's sync is waited for by work that can do without.
	syncPatience = 250 * time.Millisecond
)

type pledges struct {
	raising *sched.Locks[struct{}]

	mu     sync.RWMutex
	single map[Key]paxos.Ballot
	// highest is at least blanket, and at least any single pledge so far.
	ceiling, blanket, highest paxos.Ballot
	// renewing says that the ceiling is being raised ahead of need.
	renewing bool
}

func (s *Store) loadCeiling() error {
	stored, err := s.Number(settingCeiling)
	ceiling := paxos.Ballot(stored)
	s.pledges = pledges{raising: sched.NewLocks[struct{}](s.rt), single: map[Key]paxos.Ballot{}, ceiling: ceiling, blanket: ceiling, highest: ceiling}
	return err
}

func (p *pledges) of(key Key) paxos.Ballot {
	p.mu.RLock()
	defer p.mu.RUnlock()
	return max(p.blanket, p.single[key])
}

func (p *pledges) open(key Key) bool {
	p.mu.RLock()
	defer p.mu.RUnlock()
	return p.single[key] != 0
}

func (p *pledges) add(key Key, ballot paxos.Ballot) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.single) >= maxPledges {
		p.blanket = p.highest
		clear(p.single)
	}
	p.single[key], p.highest = ballot, max(p.highest, ballot)
}

// redeem forgets a pledge that a promise on disk now covers.
func (p *pledges) redeem(key Key, promised paxos.Ballot) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.single[key] <= promised {
		delete(p.single, key)
	}
}

// Pledge is a prepare that writes nothing, with a report as from Report. That is nil if the
// ballot is too low, or the record is busy. No other node may hear of the ballot before Secure.
func (sh *Shelf) Pledge(ctx context.Context, key Key, ballot paxos.Ballot, has paxos.Vote) (*paxos.Report, error) {
	if !sh.recordLocks.LockWithin(ctx, key, syncPatience) {
		return nil, ctx.Err()
	}
	defer sh.recordLocks.Unlock(key)
	report, err := sh.lockedReport(key, has)
	if err != nil {
		return nil, err
	}
	if _, granted := report.Acceptor.Prepare(ballot, paxos.Bounds{Floor: report.Floor, Pledged: sh.store.pledges.of(key)}); !granted {
		return nil, nil
	}
	sh.store.pledges.add(key, ballot)
	return report, nil
}

// Secure reports whether a pledge of the ballot will outlast a crash. It takes a sync only
// after a pause in the writes, and does not wait for a slow disk.
func (s *Store) Secure(ctx context.Context, ballot paxos.Ballot) bool {
	p := &s.pledges
	p.mu.Lock()
	covered := ballot <= p.ceiling
	renew := covered && ballot+ceilingLead/2 > p.ceiling && !p.renewing
	p.renewing = p.renewing || renew
	p.mu.Unlock()
	if renew {
		s.rt.Go(func() {
			// After a failure the next write tries again.
			_ = s.raiseCeiling(context.Background(), ballot+ceilingLead/2, ballot+ceilingLead)
			p.mu.Lock()
			defer p.mu.Unlock()
			p.renewing = false
		})
	}
	if covered {
		return true
	}
	s.engine.Await(ctx, func() { _ = s.raiseCeiling(ctx, ballot, ballot+ceilingLead) })
	return ballot <= p.currentCeiling()
}

func (p *pledges) currentCeiling() paxos.Ballot {
	p.mu.RLock()
	defer p.mu.RUnlock()
	return p.ceiling
}

// raiseCeiling sets the ceiling, if it is below least.
func (s *Store) raiseCeiling(ctx context.Context, least, to paxos.Ballot) error {
	p := &s.pledges
	if err := p.raising.Lock(ctx, struct{}{}); err != nil {
		return err
	}
	defer p.raising.Unlock(struct{}{})
	if least <= p.currentCeiling() {
		return nil
	}
	if err := s.SetNumber(settingCeiling, uint64(to)); err != nil {
		return err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.ceiling = to
	return nil
}

// HighestPledge is at least any ballot that the store has pledged, or has promised by a blanket.
func (s *Store) HighestPledge() paxos.Ballot {
	s.pledges.mu.RLock()
	defer s.pledges.mu.RUnlock()
	return s.pledges.highest
}

// PromiseAll durably promises the ballot on every record.
func (s *Store) PromiseAll(ctx context.Context, ballot paxos.Ballot) error {
	if err := s.raiseCeiling(ctx, ballot, ballot); err != nil {
		return err
	}
	p := &s.pledges
	p.mu.Lock()
	defer p.mu.Unlock()
	p.blanket, p.highest = max(p.blanket, ballot), max(p.highest, ballot)
	return nil
}
