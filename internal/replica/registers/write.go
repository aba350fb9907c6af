package registers

import (
	"context"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/paxos"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/catalog"
	"github.com/ringstore/ringstore/ring"
)

// lastHolderPatience is how long a short cut waits for the holders beyond a
// quorum, before it takes the long way without them.
const lastHolderPatience = 30 * time.Millisecond

// Change is a write to a record.
type Change struct {
	// ID, Retry, Binding and Stored are as in record.Op.
	ID      record.OpID
	Retry   bool
	Binding bool
	Stored  *record.Content
	// Frees marks a change that adds no data, which a full ring must take.
	Frees bool
	// Conditional marks a change that is likely to fail, and is better tried on
	// a read, which leaves no promise behind.
	Conditional bool
	// Apply may run several times. It must leave the record as it was if it fails.
	Apply func(*record.Record, record.Edit) error
}

func (r *Registers) op(c Change, at place) record.Op {
	return record.Op{ID: c.ID, Retry: c.Retry, Binding: c.Binding, Stored: c.Stored, Change: func(rec *record.Record, stamp uint64) error {
		return c.Apply(rec, record.EditOf(at.state.Level(), at.bucket, at.key.Name, stamp, r.ep.Time.Read()))
	}}
}

// Written is the outcome of a write.
type Written struct {
	// Record is the record as it stood at the write's end, if that is known. It
	// may be set even if the write failed.
	Record *record.Record
	// Stamp is the revision that the write made, if it made one.
	Stamp uint64
}

// Write applies the change at most once. After an error of the kinds Unavailable,
// NoSpace and Unknown, the change may yet take effect.
func (r *Registers) Write(ctx context.Context, t Target, c Change) (Written, error) {
	return r.propose(ctx, t, c, &proposal{frees: c.Frees, hopeful: true})
}

func (r *Registers) propose(ctx context.Context, t Target, c Change, p *proposal) (Written, error) {
	at, err := t.place(r.catalog.State())
	if err != nil {
		return Written{}, err
	}
	if c.ID != (record.OpID{}) {
		r.running.add(at.key.Sector, c.ID.Time)
		defer r.running.remove(at.key.Sector, c.ID.Time)
	}
	if err := r.proposing.Lock(ctx, at.key); err != nil {
		return Written{}, err
	}
	defer r.proposing.Unlock(at.key)

	// Every ballot must be later than the operation, for a floor to cover both.
	r.ep.Clock.Observe(c.ID.Time)
	if err := r.persist(ctx, t, func(at place) error { return r.ballot(ctx, at, c, p) }); err != nil {
		if code := wire.CodeOf(err); p.first != 0 && (code == wire.Denied || code == wire.OverLimit) {
			err = wire.Errorf(wire.Unknown, "the write may have taken effect before this stopped it: %v", err)
		}
		return Written{}, err
	}
	return Written{Record: p.record, Stamp: p.result.Stamp}, p.result.Err
}

// ballot makes one attempt at the proposal.
func (r *Registers) ballot(ctx context.Context, at place, c Change, p *proposal) error {
	op, quorum := r.op(c, at), at.holding.Quorum()
	own := r.ownReport(ctx, at)
	if own != nil {
		p.known, p.knownValue = own.Acceptor.Vote, own.Value
		r.ep.Clock.Observe(uint64(own.Bar()))
		if c.Conditional && p.first == 0 && r.refusedOnRead(ctx, at, own, op, p) {
			return nil
		}
	}

	creates := own != nil && own.Acceptor.Blank() && p.first == 0 && at.createsFast()
	if own != nil && p.hopeful && !creates && at.pledges() {
		p.hopeful = false
		return r.pledgedBallot(ctx, at, op, p)
	}
	prepare := &prepareRequest{Key: at.key, Ballot: paxos.Ballot(r.ep.Clock.Next())}
	if c.Frees {
		prepare.Need = frees
	}
	if creates {
		p.offerCreate(prepare, op, own.Floor, r.ep.Runtime.Random())
	}
	prepare.Has = p.known
	promises := paxos.NewTally(quorum)
	answers := rpc.Fanout(ctx, r.ep, quorum.Nodes(), func(ctx context.Context, node ring.NodeID) (*paxos.Report, error) {
		report, err := rpc.Call(ctx, r.ep, prepareMethod, node, at.state.Version, prepare)
		if prepare.Fast != 0 {
			r.noteIfMissed(node, at, prepare.Ballot, report, err)
		}
		return report, err
	})
	if err := r.catalog.Count(ctx, at.state, promises, answers); err != nil {
		return err
	}
	if prepare.Fast != 0 {
		hearOut(ctx, promises, answers, func() bool { return false })
		if p.created(prepare, promises) {
			return nil
		}
	}

	if err := awaitBase(ctx, at, p, promises, answers); err != nil {
		return err
	}
	value, err := p.promised(op, prepare.Ballot, promises)
	if err != nil {
		return err
	}
	accept := p.accept(at.key, prepare.Ballot, value)
	answers = rpc.Fanout(ctx, r.ep, quorum.Nodes(), r.askToVote(at, accept))
	return r.countVotes(ctx, at, p, paxos.NewTally(quorum), answers)
}

func (r *Registers) countVotes(ctx context.Context, at place, p *proposal, votes *paxos.Tally, answers *rpc.Answers[paxos.Report]) error {
	if err := r.catalog.Count(ctx, at.state, votes, answers); err != nil {
		return err
	}
	if p.rewrite {
		return r.hearAll(ctx, at, votes, answers)
	}
	// A quota is counted over all holders, and the next write must find this one counted.
	hearOut(ctx, votes, answers, func() bool { return at.bucket.Policy.Quota == 0 })
	return nil
}

// awaitBase hears more promises while the value to build on is damaged on all the
// holders that have voted for it so far.
func awaitBase(ctx context.Context, at place, p *proposal, promises *paxos.Tally, answers *rpc.Answers[paxos.Report]) error {
	for {
		if _, _, found := p.base(promises); found {
			return nil
		}
		answer, ok := answers.Next(ctx, sched.Forever)
		switch missing := promises.Missing(); {
		case len(missing) == 0:
			return wire.Errorf(wire.Damaged, "every copy of the record of %q is damaged", at.key.Name)
		case !ok:
			return wire.Errorf(wire.Unavailable, "a sound copy of the record of %q can only be on %s", at.key.Name, at.state.NamesOf(missing))
		case answer.Err == nil:
			promises.Add(answer.From, answer.Reply)
		}
	}
}

// refusedOnRead reports whether the operation changes nothing, on this holder's
// copy and then on a quorum's.
func (r *Registers) refusedOnRead(ctx context.Context, at place, own *paxos.Report, op record.Op, p *proposal) bool {
	refuses := func(rec *record.Record) bool {
		p.record, p.result = rec, rec.Execute(op, r.ep.Clock.Next(), 0)
		// An empty record's floor is this sector's, which binds nobody yet.
		return !p.result.Changed && wire.CodeOf(p.result.Err) != wire.StaleOp
	}
	guess, err := decode(own.Acceptor.Vote, own.Value, own.Floor)
	if err != nil || !refuses(guess) {
		return false
	}
	rec, err := r.query(ctx, at, own)
	return err == nil && rec != nil && refuses(rec)
}

func (r *Registers) askToVote(at place, accept *acceptRequest) func(context.Context, ring.NodeID) (*paxos.Report, error) {
	return func(ctx context.Context, node ring.NodeID) (*paxos.Report, error) {
		report, err := rpc.Call(ctx, r.ep, acceptMethod, node, at.state.Version, accept)
		r.noteIfMissed(node, at, accept.Ballot, report, err)
		return report, err
	}
}

// noteIfMissed notes a holder that has not voted, unless a later ballot is bringing it a value.
func (r *Registers) noteIfMissed(node ring.NodeID, at place, ballot paxos.Ballot, report *paxos.Report, err error) {
	if err != nil || !report.Granted && report.Acceptor.Promised < ballot {
		r.missed(node, at.key.Sector)
	}
}

// hearOut briefly adds answers beyond the quorum, until there are enough.
func hearOut(ctx context.Context, tally *paxos.Tally, answers *rpc.Answers[paxos.Report], enough func() bool) {
	for !enough() {
		answer, ok := answers.Linger(ctx, lastHolderPatience)
		if !ok {
			return
		}
		if answer.Err == nil {
			tally.Add(answer.From, answer.Reply)
		}
	}
}

// hearAll waits for every holder that is up, and fails if this node's own copy
// was not written.
func (r *Registers) hearAll(ctx context.Context, at place, tally *paxos.Tally, answers *rpc.Answers[paxos.Report]) error {
	var failures catalog.Failures
	for _, answer := range answers.All(ctx) {
		if failures.Add(answer.From, answer.Err) {
			tally.Add(answer.From, answer.Reply)
		}
	}
	for _, node := range tally.Missing() {
		// A holder that was outbid is getting a later value from someone else.
		if node == r.ep.Self && tally.Outbid() == 0 {
			return failures.Explain(at.state, []ring.NodeID{node})
		}
	}
	return nil
}

var unchanged = Change{Apply: func(*record.Record, record.Edit) error { return record.ErrUnchanged }}

// Repair brings this node's copy of a record, and that of every other holder
// that is up, to the same state. With force it does so even if they seem to
// agree, which replaces a damaged value.
func (r *Registers) Repair(ctx context.Context, t Target, force bool) (repaired bool, err error) {
	if !force {
		copies, err := r.Copies(ctx, t)
		if err != nil || agree(copies) {
			return false, err
		}
	}
	_, err = r.propose(ctx, t, unchanged, &proposal{rewrite: true})
	return err == nil, err
}

func agree(copies []Copy) bool {
	var first *paxos.Report
	for _, c := range copies {
		switch {
		case c.Report == nil && wire.CodeOf(c.Err) == wire.Damaged:
			return false
		case c.Report == nil:
		case first == nil:
			first = c.Report
		case c.Report.Acceptor.Vote != first.Acceptor.Vote || c.Report.Acceptor.Promised != first.Acceptor.Promised:
			return false
		}
	}
	return true
}
