// Package paxos holds the decisions of a Paxos register as state machines with
// no I/O: Acceptor for one holder, and Tally for whoever asks the holders.
//
// Its callers must make an acceptor's new state durable before they reply, and
// must run all phases of one ballot under one ring version.
//
// A ballot is a bare number. An acceptor promises each number at most once, so
// at most one proposer gathers a quorum for it.
package paxos

// Ballot orders attempts to write a register.
type Ballot uint64

// Vote names the value that an acceptor has accepted. The zero Vote is none.
type Vote struct {
	_      struct{} `cbor:",toarray"`
	Ballot Ballot
	// Fast is set, to a number that tells proposers apart, on a value that was
	// accepted with no earlier promise. Such a vote ranks below all others.
	Fast uint64
}

// Cast reports whether there is a vote.
func (v Vote) Cast() bool { return v.Ballot != 0 }

// Outranks reports whether a proposer must prefer v to other. Two fast votes
// that differ prove that neither was chosen, so any fixed order serves them.
func (v Vote) Outranks(other Vote) bool {
	switch {
	case !v.Cast() || !other.Cast():
		return v.Cast()
	case (v.Fast == 0) != (other.Fast == 0):
		return v.Fast == 0
	case v.Ballot != other.Ballot:
		return v.Ballot > other.Ballot
	}
	return v.Fast > other.Fast
}

// Acceptor is one holder's state for a register, apart from the value.
type Acceptor struct {
	_        struct{} `cbor:",toarray"`
	Promised Ballot
	Vote     Vote
}

// Blank reports whether the acceptor has no state.
func (a Acceptor) Blank() bool { return a.Promised == 0 }

// Bar is the acceptor's promise. A blank acceptor may have forgotten a purged
// register, so it stands by the floor, which covers all that it has forgotten.
func (a Acceptor) Bar(floor Ballot) Ballot {
	if a.Blank() {
		return floor
	}
	return a.Promised
}

// Prepare promises to refuse lower ballots.
func (a Acceptor) Prepare(ballot, floor Ballot) (next Acceptor, granted bool) {
	if ballot <= a.Bar(floor) {
		return a, false
	}
	a.Promised = ballot
	return a, true
}

// Create is Prepare that also votes for a first value, on a blank acceptor.
func (a Acceptor) Create(vote Vote, floor Ballot) (next Acceptor, granted bool) {
	if !a.Blank() || vote.Fast == 0 || vote.Ballot <= floor {
		return a, false
	}
	return Acceptor{Promised: vote.Ballot, Vote: vote}, true
}

// Accept votes for the ballot's value.
func (a Acceptor) Accept(ballot, floor Ballot) (next Acceptor, granted bool) {
	if ballot < a.Promised || a.Blank() && ballot <= floor {
		return a, false
	}
	return Acceptor{Promised: ballot, Vote: Vote{Ballot: ballot}}, true
}

// Merge takes over another holder's promise and vote in a handover, and reports
// whether the other's value replaces this one's. Order does not matter.
func (a Acceptor) Merge(other Acceptor) (next Acceptor, takeValue bool) {
	a.Promised = max(a.Promised, other.Promised)
	if !other.Vote.Outranks(a.Vote) {
		return a, false
	}
	a.Vote = other.Vote
	return a, true
}

// counts reports whether the vote may count toward proof that its value was
// chosen. Behind a later promise there may be a proposal that has not seen the
// vote and may yet replace it, since a handover copies votes past promises.
func (a Acceptor) counts() bool { return a.Promised == a.Vote.Ballot }
