package catalog

import (
	"context"
	"errors"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/paxos"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/local"
)

// voteRequest concerns the version after the sender's. With no ballot it is a
// query, with a ballot a prepare, and with a value too an accept.
type voteRequest struct {
	Ballot paxos.Ballot `cbor:"1,keyasint,omitempty"`
	Value  []byte       `cbor:"2,keyasint,omitempty"`
}

var voteMethod = rpc.Method[voteRequest, paxos.Report]{ID: 12}

// storedVote is a voter's state for the version after Follows.
type storedVote struct {
	Follows  uint64         `cbor:"1,keyasint"`
	Acceptor paxos.Acceptor `cbor:"2,keyasint"`
	Value    []byte         `cbor:"3,keyasint,omitempty"`
}

func (c *Catalog) serveVote(ctx context.Context, from rpc.Origin, request *voteRequest) (*paxos.Report, error) {
	if err := c.Confirmed(ctx); err != nil {
		return nil, err
	}
	state, err := c.Enter(ctx, from.Ring)
	if err != nil {
		return nil, err
	}
	defer c.Leave()
	if err := c.locks.Lock(ctx, lockVote); err != nil {
		return nil, err
	}
	defer c.locks.Unlock(lockVote)
	if !state.MayVote(c.ep.Self, c.store.Incarnation()) {
		return nil, wire.Errorf(wire.Unavailable, "%s is rebuilding its store", state.NameOf(c.ep.Self))
	}
	vote, err := c.loadVote(state.Version)
	if err != nil {
		return nil, err
	}
	granted := true
	switch {
	case request.Value != nil:
		vote.Acceptor, granted = vote.Acceptor.Accept(request.Ballot, paxos.Bounds{})
		vote.Value = request.Value
	case request.Ballot != 0:
		vote.Acceptor, granted = vote.Acceptor.Prepare(request.Ballot, paxos.Bounds{})
	}
	if granted && request.Ballot != 0 {
		if err := c.store.SetSetting(local.RingVote, wire.Seal(format, vote)); err != nil {
			return nil, err
		}
	}
	report := &paxos.Report{Granted: granted, Acceptor: vote.Acceptor}
	if request.Value == nil {
		report.Value = vote.Value
	}
	return report, nil
}

func (c *Catalog) loadVote(follows uint64) (*storedVote, error) {
	stored, err := c.store.Setting(local.RingVote)
	if stored == nil {
		return &storedVote{Follows: follows}, err
	}
	vote, err := wire.Unseal[storedVote](format, stored)
	if err == nil && vote.Follows != follows {
		vote = &storedVote{Follows: follows}
	}
	return vote, err
}

// ask runs one phase among the voters.
func (c *Catalog) ask(ctx context.Context, state *ringstate.State, request *voteRequest) (*paxos.Tally, error) {
	voters := state.Voters()
	tally := paxos.NewTally(paxos.Quorum{voters})
	answers := rpc.Broadcast(ctx, c.ep, voteMethod, voters.Nodes, state.Version, request)
	return tally, c.Count(ctx, state, tally, answers)
}

// Propose makes the edit the ring's next version, and tells the members. An edit
// whose ID is among the latest is not made again. If the edit fails, it does so
// on a version that was the latest at some time during the call.
func (c *Catalog) Propose(ctx context.Context, id uint64, edit func(*ringstate.Draft) error) (*ringstate.State, error) {
	if err := c.locks.Lock(ctx, lockPropose); err != nil {
		return nil, err
	}
	before := c.State()
	err := c.contend(ctx, id, edit)
	c.locks.Unlock(lockPropose)
	if err != nil {
		return nil, err
	}
	state := c.State()
	c.announce(ctx, before, state, c.updateSince(before.Version))
	return state, nil
}

// contend runs rounds until the edit is in, or is refused.
func (c *Catalog) contend(ctx context.Context, id uint64, edit func(*ringstate.Draft) error) error {
	var (
		edited  *ringstate.State
		mine    []byte
		refusal error
	)
	return c.Persist(ctx, func(state *ringstate.State) error {
		if state.Applied(id) {
			return nil
		}
		if state != edited {
			var delta *ringstate.Delta
			edited, mine = state, nil
			if _, delta, refusal = state.Edit(id, edit); refusal == nil {
				mine = sealAt(delta.Header.Level(), delta)
			}
		}
		decided, err := c.round(ctx, state, mine)
		switch {
		case err != nil:
			return err
		case decided:
			return ErrAgain
		}
		return refusal
	})
}

// round tries to decide the version after state, and adopts it. It finishes
// another's proposal if it finds one. With nothing found and nothing to propose,
// it decides nothing, having shown that state is the latest.
func (c *Catalog) round(ctx context.Context, state *ringstate.State, value []byte) (decided bool, err error) {
	if value == nil {
		tally, err := c.ask(ctx, state, &voteRequest{})
		if err != nil {
			return false, err
		}
		if found, _ := tally.Highest(); !found.Acceptor.Vote.Cast() {
			return false, nil
		}
	}
	ballot := paxos.Ballot(c.ep.Clock.Next())
	tally, err := c.ask(ctx, state, &voteRequest{Ballot: ballot})
	if err != nil {
		return false, err
	}
	if found, _ := tally.Highest(); found.Acceptor.Vote.Cast() {
		value = found.Value
	}
	if value == nil {
		return false, nil
	}
	if _, err := c.ask(ctx, state, &voteRequest{Ballot: ballot, Value: value}); err != nil {
		return false, err
	}
	delta, err := unsealUpTo[ringstate.Delta](c.supports, value)
	if err != nil {
		return false, err
	}
	return true, c.take(ctx, &update{Deltas: []*ringstate.Delta{delta}})
}

var errOnlyLooking = errors.New("no edit")

// Refresh learns every version that was decided before the call.
func (c *Catalog) Refresh(ctx context.Context) error {
	earlier := c.refreshes.Load()
	if err := c.locks.Lock(ctx, lockRefresh); err != nil {
		return err
	}
	defer c.locks.Unlock(lockRefresh)
	if c.refreshed.Load() > earlier {
		return nil
	}
	turn := c.refreshes.Add(1)
	err := c.contend(ctx, c.ep.Runtime.Random(), func(*ringstate.Draft) error { return errOnlyLooking })
	if !errors.Is(err, errOnlyLooking) {
		return err
	}
	c.refreshed.Store(turn)
	return nil
}
