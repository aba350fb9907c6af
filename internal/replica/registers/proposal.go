package registers

import (
	"cmp"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/paxos"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/replica/local"
)

const (
	// maxValueBytes bounds an encoded record, well within one frame.
	maxValueBytes = wire.MaxBulkBytes
	// reservedBytes of that are for changes that free something, which must never be refused.
	reservedBytes = 256 << 10
)

// proposal is the state machine of one write, across its ballots: reports in,
// requests out. It does no I/O.
type proposal struct {
	// rewrite waits for every holder's vote, and not only a quorum's.
	rewrite bool
	frees   bool
	// hopeful says that the next ballot may try to do with one round trip.
	hopeful bool

	// first is the ballot under which a change was first proposed. It may lie with
	// a minority and surface later, so from then on no answer is given until a
	// higher vote has buried it.
	first paxos.Ballot
	// known is a vote whose value the proposer has.
	known      paxos.Vote
	knownValue []byte

	// record and result are the outcome of the latest step.
	record *record.Record
	result record.Result
}

// offerCreate turns a prepare into a fast create, if the operation would succeed
// on an empty record.
func (p *proposal) offerCreate(prepare *prepareRequest, op record.Op, floor paxos.Ballot, nonce uint64) {
	p.record = record.Empty(uint64(floor))
	p.result = p.record.Execute(op, uint64(prepare.Ballot), 0)
	if p.result.Err != nil || !p.result.Changed {
		return
	}
	prepare.Fast, prepare.Floor, prepare.Data = nonce|1, floor, p.record.Encode()
	p.first = prepare.Ballot
	p.known, p.knownValue = paxos.Vote{Ballot: prepare.Ballot, Fast: prepare.Fast}, prepare.Data
}

// created reports whether every holder took the fast create.
func (p *proposal) created(prepare *prepareRequest, promises *paxos.Tally) bool {
	chosen, ok := promises.Chosen()
	return ok && prepare.Fast != 0 && chosen == paxos.Vote{Ballot: prepare.Ballot, Fast: prepare.Fast}
}

// base is the vote that the proposer must build on, and its value if that is at hand.
func (p *proposal) base(promises *paxos.Tally) (vote paxos.Vote, value []byte, found bool) {
	best, _ := promises.Highest()
	if vote = best.Acceptor.Vote; vote == p.known {
		return vote, p.knownValue, true
	}
	value, found = promises.Value(vote)
	return vote, value, found
}

// promised runs the operation on what a quorum of promises shows. It returns the
// value that must be accepted for the result to hold.
func (p *proposal) promised(op record.Op, ballot paxos.Ballot, promises *paxos.Tally) (value []byte, err error) {
	_, floor := promises.Highest()
	vote, value, _ := p.base(promises)
	if p.record, err = decode(vote, value, floor); err != nil {
		return nil, err
	}
	p.result = p.record.Execute(op, uint64(ballot), uint64(p.first))
	if p.result.Changed || !vote.Cast() {
		value = p.record.Encode()
	}
	if p.result.Changed {
		if len(value) > maxValueBytes || !p.frees && len(value) > maxValueBytes-reservedBytes {
			return nil, wire.Errorf(wire.OverLimit, "the object's record would take more than %d bytes: keep less history", maxValueBytes-reservedBytes)
		}
		p.first = cmp.Or(p.first, ballot)
	}
	return value, nil
}

// accept asks for votes on the value that promised has returned.
func (p *proposal) accept(key local.Key, ballot paxos.Ballot, value []byte) *acceptRequest {
	request := &acceptRequest{Key: key, Ballot: ballot, Bulk: wire.Bulk{Data: value}}
	if p.frees {
		request.Need = frees
	} else if !p.result.Changed {
		request.Need = repeats
	}
	return request
}

func decode(vote paxos.Vote, value []byte, floor paxos.Ballot) (*record.Record, error) {
	if !vote.Cast() {
		return record.Empty(uint64(floor)), nil
	}
	return record.Decode(value)
}
