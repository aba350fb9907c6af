// Package txn commits steps on several records atomically, and finishes what other
// coordinators have left.
//
// Every record but one gets an intent, which keeps what the step relies on from
// changing. One write to the remaining record, the home, then commits or aborts.
// An intent is made or dropped only on the home's word, and the home keeps a
// commit until every intent has been made.
package txn

import (
	"context"
	"errors"
	"slices"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/registers"
)

const (
	// abandonedAfter is the age at which any contender may abort a transaction. One
	// that has been tried for long gets up to maxAllowance more, in case it is slow.
	abandonedAfter = 2 * time.Second
	maxAllowance   = 3 * time.Second
	// A read that writers have overtaken claimAfter times holds them back, for
	// claimStep more in each round.
	claimAfter = 4
	claimStep  = 25 * time.Millisecond
	// blockedPatience is how long a write waits for one transaction after another.
	blockedPatience = 20 * time.Second
	// stepsAtOnce bounds the records of one transaction that are written together.
	stepsAtOnce = 32
	// rememberedCommits bounds the commits that are known to have been taken.
	rememberedCommits = 8192
)

// blockedBackoff spaces the looks at an older transaction that is in the way.
var blockedBackoff = sched.Backoff{First: 2 * time.Millisecond, Max: 50 * time.Millisecond}

// Manager is one node's part in transactions.
type Manager struct {
	// AfterWrite is told of each record that the manager has changed. It is set
	// before any use, and must not wait.
	AfterWrite func(record.Place, *record.Record)
	// Spill, which is set likewise, makes room in a record whose history crowds it.
	Spill func(context.Context, record.Place) error

	ep        *rpc.Endpoint
	registers *registers.Registers
	// taken lets the next commit at a home strike the earlier ones for free.
	taken *lru.Cache[record.OpID, bool]
}

// New makes a manager.
func New(ep *rpc.Endpoint, regs *registers.Registers) *Manager {
	taken, _ := lru.New[record.OpID, bool](rememberedCommits) // fails only on a size below one
	return &Manager{ep: ep, registers: regs, taken: taken}
}

func own(p record.Place) registers.Target { return registers.Own(p.Bucket, p.Name) }

type fate uint8

const (
	pending fate = iota
	committed
	// over is an abort, or a commit that has no intents left to make.
	over
)

func fateAt(home *record.Record, txn record.OpID) fate {
	switch {
	case home.Committed(txn):
		return committed
	case home.Awaits(txn):
		return pending
	}
	return over
}

// settle makes or drops an intent if its transaction has ended, which with force it
// first sees to. It reports whether it has.
func (m *Manager) settle(ctx context.Context, at record.Place, intent *record.Intent, force bool) (bool, error) {
	home, err := m.registers.Read(ctx, own(intent.Home))
	if err == nil && force && fateAt(home, intent.Txn) == pending {
		m.ep.Clock.Observe(intent.Txn.Time)
		var written registers.Written
		written, err = m.registers.Write(ctx, own(intent.Home), registers.Change{Frees: true, Apply: func(home *record.Record, e record.Edit) error {
			home.Abort(intent.Txn, e.Stamp)
			return nil
		}})
		home = written.Record
	}
	outcome := over
	if err == nil {
		outcome = fateAt(home, intent.Txn)
	} else if !errors.Is(err, wire.NoBucket) {
		return false, err
	}
	if outcome == pending && home.Blank() {
		// A home that has been purged looks like one that has yet to be written. But none is
		// purged before its intents are applied, so an intent that is still there tells them apart.
		rec, err := m.registers.Read(ctx, own(at))
		return err == nil && !rec.Intends(intent.Txn), err
	}
	if outcome == pending {
		return false, nil
	}
	return true, m.resolve(ctx, at, intent.Txn, outcome == committed)
}

func (m *Manager) resolve(ctx context.Context, at record.Place, txn record.OpID, commit bool) error {
	written, err := m.registers.Write(ctx, own(at), registers.Change{Frees: true, Conditional: true, Apply: func(rec *record.Record, e record.Edit) error {
		return record.ChangedIf(rec.Resolve(txn, commit, e))
	}})
	if errors.Is(err, wire.NoBucket) {
		return nil
	}
	m.AfterWrite(at, written.Record)
	return err
}

func (m *Manager) resolveAll(ctx context.Context, places []record.Place, txn record.OpID, commit bool) error {
	return sched.Each(m.ep.Runtime, stepsAtOnce, places, func(at record.Place) error { return m.resolve(ctx, at, txn, commit) })
}

// catchUp applies what is left of a commit. It reads first, since most of its intents are long
// gone, and a write would leave a promise behind where the record has been purged.
func (m *Manager) catchUp(ctx context.Context, d record.Decision) error {
	return sched.Each(m.ep.Runtime, stepsAtOnce, d.Others, func(at record.Place) error {
		switch rec, err := m.registers.Read(ctx, own(at)); {
		case errors.Is(err, wire.NoBucket):
			return nil
		case err != nil || !rec.Intends(d.Txn):
			return err
		}
		return m.resolve(ctx, at, d.Txn, true)
	})
}

func (m *Manager) abandoned(intent *record.Intent) bool {
	allowance := min((intent.Stamp-min(intent.Born, intent.Stamp))/2, uint64(maxAllowance))
	return m.ep.Clock.Next() > intent.Stamp+uint64(abandonedAfter)+allowance
}

// claim has no error to give: without the claim, the next try only has less of a chance.
func (m *Manager) claim(ctx context.Context, t registers.Target, born uint64, long time.Duration) {
	_, _ = m.registers.Write(ctx, t, registers.Change{Conditional: true, Apply: func(rec *record.Record, e record.Edit) error {
		return record.ChangedIf(rec.Stake(record.Claim{Born: born, Until: e.Stamp + uint64(min(long, abandonedAfter))}, e.Stamp))
	}})
}

// Read is registers.Read, with every transaction that has committed made. One that
// has not is not waited for: the read comes before it.
func (m *Manager) Read(ctx context.Context, at record.Place, t registers.Target) (*record.Record, error) {
	for began, round := m.ep.Runtime.Now(), 0; m.ep.Runtime.Now().Sub(began) < blockedPatience; round++ {
		if round >= claimAfter {
			m.claim(ctx, t, 0, time.Duration(round)*claimStep)
		}
		rec, err := m.registers.Read(ctx, t)
		if err != nil {
			return nil, err
		}
		current := true
		for i := range rec.Intents {
			if intent := &rec.Intents[i]; intent.Step.Revises() || intent.Step.References != 0 || intent.Step.Move != nil {
				ended, err := m.settle(ctx, at, intent, false)
				if err != nil {
					return nil, err
				}
				current = current && !ended
			}
		}
		if current {
			return rec, nil
		}
	}
	return nil, errContended
}

var errContended = wire.Busyf("too many transactions are contending for the object: try again")

// Write is registers.Write for a change that may be blocked. It aborts a younger
// transaction that is in the way, and waits for an older one, so the oldest never
// waits for long and no two wait for each other.
func (m *Manager) Write(ctx context.Context, at record.Place, t registers.Target, born uint64, change registers.Change) (registers.Written, error) {
	rt := m.ep.Runtime
	for began, waits := rt.Now(), 0; rt.Now().Sub(began) < blockedPatience; {
		written, err := m.registers.Write(ctx, t, change)
		if errors.Is(err, record.ErrCrowded) {
			if err := m.Spill(ctx, at); err != nil {
				return registers.Written{}, err
			}
			continue
		}
		var blocked *record.Blocked
		if !errors.As(err, &blocked) {
			m.AfterWrite(at, written.Record)
			return written, err
		}
		change.Conditional = true
		ended, err := m.settle(ctx, at, blocked.By, born < blocked.By.Born || m.abandoned(blocked.By))
		if err != nil {
			return registers.Written{}, err
		}
		if ended {
			continue
		}
		if !blockedBackoff.Sleep(ctx, rt, waits) {
			return registers.Written{}, ctx.Err()
		}
		waits++
	}
	return registers.Written{}, errContended
}

// Tend finishes what coordinators have left in a record, and returns it after that.
func (m *Manager) Tend(ctx context.Context, at record.Place, rec *record.Record) (*record.Record, error) {
	if len(rec.Intents) == 0 && len(rec.Decisions) == 0 {
		return rec, nil
	}
	for i := range rec.Intents {
		if _, err := m.settle(ctx, at, &rec.Intents[i], m.abandoned(&rec.Intents[i])); err != nil {
			return nil, err
		}
	}
	for _, d := range rec.Decisions {
		if !m.taken.Contains(d.Txn) {
			if err := m.catchUp(ctx, d); err != nil {
				return nil, err
			}
		}
	}
	written, err := m.registers.Write(ctx, own(at), registers.Change{Frees: true, Conditional: true, Apply: func(latest *record.Record, _ record.Edit) error {
		before := len(latest.Decisions)
		latest.Decisions = slices.DeleteFunc(latest.Decisions, func(d record.Decision) bool { return rec.Committed(d.Txn) })
		return record.ChangedIf(len(latest.Decisions) < before)
	}})
	return written.Record, err
}
