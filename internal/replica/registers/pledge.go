package registers

import (
	"context"
	"errors"
	"slices"

	"github.com/ringstore/ringstore/internal/model/paxos"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/catalog"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/ring"
)

// maxPledgeHolders is the most holders of which any two are a majority.
const maxPledgeHolders = 3

// pledges reports whether a holder may write by a pledge. In the joint phase it may not,
// since that is when new holders take over the pledges of the old.
func (at place) pledges() bool {
	holders := at.holding.Old
	return at.state.Level() >= 2 && at.state.Phase != ringstate.Joint &&
		len(holders) <= maxPledgeHolders && at.state.Majority(holders).Need == len(holders)/2+1
}

// createsFast reports whether a create should ask for fast votes. Three holders do better
// with a pledge, since a read cannot prove a fast vote while one of them is down.
func (at place) createsFast() bool {
	return len(at.holding.Sets()) == 1 && (at.state.Level() < 2 || len(at.holding.Old) != maxPledgeHolders)
}

// pledgedBallot is an attempt in one round trip. This node promises the ballot in memory, and
// builds on its own copy. Any other holder that has nothing newer completes the first phase, and
// votes at once. This node votes only after one has, since its own copy may be out of date.
func (r *Registers) pledgedBallot(ctx context.Context, at place, op record.Op, p *proposal) error {
	self, ballot := r.ep.Self, paxos.Ballot(r.ep.Clock.Next())
	own, err := r.asHolder(ctx, at.state.Version, at.key, func(shelf *local.Shelf) (*paxos.Report, error) {
		return shelf.Pledge(ctx, at.key, ballot, p.known)
	})
	// Whatever is in the way here, the two phases get past it or report it.
	if err != nil || own == nil || !r.store.Secure(ctx, ballot) {
		return catalog.ErrAgain
	}
	tally := paxos.NewTally(at.holding.Quorum())
	tally.Add(self, own)
	value, err := p.promised(op, ballot, tally)
	if err != nil {
		return catalog.ErrAgain
	}

	second := p.accept(at.key, ballot, value)
	second.Base = &paxos.Base{Vote: own.Acceptor.Vote, Floor: own.Floor}
	others := slices.DeleteFunc(slices.Clone(at.holding.Old), func(node ring.NodeID) bool { return node == self })
	answers := rpc.Fanout(ctx, r.ep, others, r.askToVote(at, second))
	if err := r.catalog.Count(ctx, at.state, tally, answers); err != nil {
		if !errors.Is(err, catalog.ErrAgain) {
			r.giveUpPledge(ctx, at, ballot)
		}
		return err
	}
	tally.Withdraw(self)
	vote, detached := r.askToVote(at, p.accept(at.key, ballot, value)), r.ep.Detach(ctx)
	answers.Add(self, func() (*paxos.Report, error) { return vote(detached, self) })
	return r.countVotes(ctx, at, p, tally, answers)
}

// giveUpPledge turns the pledge of a failed write into a promise on disk. Another holder may
// have voted unheard, and a read that sees the promise settles the write one way or the other.
func (r *Registers) giveUpPledge(ctx context.Context, at place, ballot paxos.Ballot) {
	detached := r.ep.Detach(ctx)
	r.store.Disk().Await(detached, func() {
		// Without the promise, the write only stays in doubt for longer.
		_, _ = r.asHolder(detached, r.catalog.Version(), at.key, func(shelf *local.Shelf) (*paxos.Report, error) {
			return shelf.Decide(detached, at.key, false, paxos.Vote{}, func(a paxos.Acceptor, b paxos.Bounds) local.Step {
				granted := ballot >= a.Bar(b)
				a.Promised = ballot
				return local.Step{Next: a, Granted: granted}
			})
		})
	})
}
