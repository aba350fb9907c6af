// Package paxos holds the decisions of a Paxos register as state machines with
// no I/O: Acceptor for one holder, and Tally for whoever asks the holders.
//
// Its callers must make an acceptor's new state durable before they reply, or have
// Bounds cover it through any crash. They must run all phases of one ballot under one ring version.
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

// Bounds are what a holder has promised without writing it into a register's state.
type Bounds struct {
	// Floor covers the registers that it has purged, and so binds a blank acceptor.
	Floor Ballot
	// Pledged covers what it has promised in memory as a proposer, and binds any acceptor.
	Pledged Ballot
}

// Bar is the highest ballot that the acceptor may have promised.
func (a Acceptor) Bar(b Bounds) Ballot {
	if a.Blank() {
		return max(b.Floor, b.Pledged)
	}
	return max(a.Promised, b.Pledged)
}

// Prepare promises to refuse lower ballots.
func (a Acceptor) Prepare(ballot Ballot, b Bounds) (next Acceptor, granted bool) {
	if ballot <= a.Bar(b) {
		return a, false
	}
	a.Promised = ballot
	return a, true
}

// Create is Prepare that also votes for a first value, on a blank acceptor.
func (a Acceptor) Create(vote Vote, b Bounds) (next Acceptor, granted bool) {
	if !a.Blank() || vote.Fast == 0 || vote.Ballot <= a.Bar(b) {
		return a, false
	}
	return Acceptor{Promised: vote.Ballot, Vote: vote}, true
}

// Accept votes for the ballot's value.
func (a Acceptor) Accept(ballot Ballot, b Bounds) (next Acceptor, granted bool) {
	if ballot < max(a.Promised, b.Pledged) || a.Blank() && ballot <= b.Floor {
		return a, false
	}
	return Acceptor{Promised: ballot, Vote: Vote{Ballot: ballot}}, true
}

// Base is what a proposer's own acceptor had when it promised a ballot.
type Base struct {
	Vote  Vote   `cbor:"1,keyasint"`
	Floor Ballot `cbor:"2,keyasint,omitempty"`
}

// Second is Prepare and Accept in one step, for an acceptor that makes a quorum with the
// proposer's own. It votes only if the proposer, had it heard this promise, would have
// built on the same base.
func (a Acceptor) Second(ballot Ballot, base Base, b Bounds) (next Acceptor, granted bool) {
	if ballot <= a.Bar(b) || a.Vote.Outranks(base.Vote) || !base.Vote.Cast() && b.Floor > base.Floor {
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

// Heed takes over the promises of a holder whose vote is behind this one. That holder may
// have pledged any ballot up to the given one, to a proposal that has not seen this vote.
func (a Acceptor) Heed(other Acceptor, pledged Ballot) Acceptor {
	if a.Promised = max(a.Promised, other.Promised); a.Vote.Outranks(other.Vote) {
		a.Promised = max(a.Promised, pledged)
	}
	return a
}

// counts reports whether the vote may count toward proof that its value was
// chosen. Behind a later promise there may be a proposal that has not seen the
// vote and may yet replace it, since a handover copies votes past promises.
func (a Acceptor) counts() bool { return a.Promised == a.Vote.Ballot }
