package txn

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/replica/registers"
)

// maxDecisions is how many commits a home keeps before the next one finishes them.
const maxDecisions = 64

// Part is one record's part in a transaction.
type Part struct {
	Place  record.Place
	Target registers.Target
	// Label names the object in errors.
	Label string
	Step  record.Step
	// Guard, if set, has the first word on the record as it is when the step is voted on, and Check the last.
	Guard, Check func(*record.Record, record.Edit) error
	// Frees says that a full ring must take the step, and MayClaim that the sender may
	// ask other writers of the record to stand back.
	Frees, MayClaim bool

	// Commit sets these. Stamp is the revision that the step makes, and Seen the
	// record that it was voted on, unless an earlier attempt did that.
	Stamp uint64
	Seen  *record.Record
	// votes has the record under each ballot, since any of them may be the one chosen.
	votes map[uint64]*record.Record
	// intended says that the record may have an intent.
	intended bool
	err      error
}

// Attempt is one coordinator's attempt at a transaction.
type Attempt struct {
	ID    record.OpID
	Retry bool
	Born  uint64
	// Claim is how long younger writers are to stand back from an object on which
	// a requirement fails.
	Claim time.Duration
	// Parts has the home first.
	Parts []*Part
	// Failure, if set, aborts the transaction unless an earlier attempt committed it.
	Failure error
}

func (p *Part) vote(rec *record.Record, born uint64, e record.Edit) (record.Step, error) {
	step, err := rec.Vote(p.Step, born, e)
	if p.Guard != nil && !errors.As(err, new(*record.Blocked)) {
		err = cmp.Or(p.Guard(rec, e), err)
	}
	if err == nil && p.Check != nil {
		err = p.Check(rec, e)
	}
	if p.votes == nil {
		p.votes = map[uint64]*record.Record{}
	}
	p.votes[e.Stamp] = rec.Clone()
	return step, err
}

func (p *Part) note(written registers.Written, err error) {
	p.Stamp, p.Seen, p.err = written.Stamp, p.votes[written.Stamp], err
	if code := wire.CodeOf(err); code != 0 && code != wire.Unavailable {
		p.err = wire.Errorf(code, "%s: %v", p.Label, err)
	}
}

// Commit runs the attempt. Once the home has decided, it returns, and calls done in
// the background when the other records have been told. Otherwise it calls done itself.
func (m *Manager) Commit(ctx context.Context, a Attempt, done func()) error {
	if a.Failure == nil {
		a.Failure = m.intend(ctx, a)
	}
	var all, places []record.Place
	for _, p := range a.Parts[1:] {
		// An earlier attempt may have left intents that this one has not met.
		if all = append(all, p.Place); p.intended || a.Retry {
			places = append(places, p.Place)
		}
	}
	outcome, err := pending, a.Failure
	// Without a quorum nothing is decided: a retry may get further, or else whoever
	// meets an intent aborts. A plain refusal that has left no trace needs no record.
	if wire.CodeOf(err) != wire.Unavailable && (err == nil || len(places) > 0 || a.Retry) {
		outcome, err = m.decide(ctx, a, places)
	}
	if outcome == committed {
		// A later attempt may have committed, with intents where this one was refused.
		places = all
	}
	if a.Claim > 0 && errors.Is(err, wire.Condition) {
		m.stake(ctx, a)
	}
	if outcome == pending || len(places) == 0 {
		done()
		return err
	}
	m.ep.Runtime.Go(func() {
		defer done()
		// What fails here is finished by a sweep, or by whoever meets an intent.
		if m.resolveAll(m.ep.Life(), places, a.ID, outcome == committed) == nil && outcome == committed {
			m.taken.Add(a.ID, true)
		}
	})
	return err
}

// intend places the intents. Each is an operation of its record under the
// transaction's ID, so that a late attempt cannot place it a second time.
func (m *Manager) intend(ctx context.Context, a Attempt) error {
	others := a.Parts[1:]
	_ = sched.Each(m.ep.Runtime, stepsAtOnce, others, func(p *Part) error {
		written, err := m.Write(ctx, p.Place, p.Target, a.Born, registers.Change{
			ID: a.ID, Retry: a.Retry, Conditional: true, Frees: p.Frees,
			Apply: func(rec *record.Record, e record.Edit) error {
				step, err := p.vote(rec, a.Born, e)
				if err == nil {
					rec.Intents = append(rec.Intents, record.Intent{Txn: a.ID, Home: a.Parts[0].Place, Born: a.Born, Stamp: e.Stamp, Step: step})
				}
				return err
			},
		})
		p.intended = written.Record == nil || written.Record.Intends(a.ID)
		if errors.Is(err, wire.Unknown) {
			// The home knows better: it either has a commit, or is about to abort.
			err = wire.Errorf(wire.StaleOp, "%v", err)
		}
		p.note(written, err)
		return nil
	})
	var failure error
	for _, p := range others {
		if p.err != nil && (failure == nil || wire.CodeOf(failure) == wire.Unavailable) {
			failure = p.err
		}
	}
	return failure
}

// decide is the transaction's one decision.
func (m *Manager) decide(ctx context.Context, a Attempt, others []record.Place) (fate, error) {
	home := a.Parts[0]
	written, err := m.Write(ctx, home.Place, home.Target, a.Born, registers.Change{
		ID: a.ID, Retry: a.Retry, Binding: len(others) > 0, Conditional: true, Frees: a.Failure != nil || home.Frees,
		Apply: func(rec *record.Record, e record.Edit) error {
			if a.Failure != nil {
				return a.Failure
			}
			step, err := home.vote(rec, a.Born, e)
			if err != nil {
				return err
			}
			rec.Make(step, e.Stamp, a.Born, e)
			rec.Decisions = slices.DeleteFunc(rec.Decisions, func(d record.Decision) bool { return m.taken.Contains(d.Txn) })
			if len(others) > 0 {
				rec.Decisions = append(rec.Decisions, record.Decision{Txn: a.ID, Others: others})
			}
			return nil
		},
	})
	if home.note(written, err); errors.Is(err, a.Failure) {
		home.err = a.Failure
	}
	if written.Record == nil {
		return pending, home.err
	}
	if len(written.Record.Decisions) > maxDecisions {
		_, _ = m.Tend(ctx, home.Place, written.Record) // a sweep makes up for a failure
	}
	return fateAt(written.Record, a.ID), home.err
}

// stake claims the objects on which a requirement has failed.
func (m *Manager) stake(ctx context.Context, a Attempt) {
	for _, p := range a.Parts {
		if p.MayClaim && errors.Is(p.err, wire.Condition) && (p != a.Parts[0] || a.Failure == nil) {
			m.claim(ctx, p.Target, a.Born, a.Claim)
		}
	}
}
