package paxos

import (
	"slices"

	"github.com/ringstore/ringstore/ring"
)

// Set is a group of holders, and how many of them must take part.
type Set struct {
	Nodes []ring.NodeID
	Need  int
}

// Met reports whether enough of the set's nodes pass the test.
func (s Set) Met(test func(ring.NodeID) bool) bool {
	passed := 0
	for _, node := range s.Nodes {
		if test(node) {
			passed++
		}
	}
	return passed >= s.Need
}

// Quorum is one set, or during a handover the old set and the new.
type Quorum []Set

// Met reports whether every set is met.
func (q Quorum) Met(test func(ring.NodeID) bool) bool {
	for _, set := range q {
		if !set.Met(test) {
			return false
		}
	}
	return true
}

// Nodes lists every holder once. The caller must not change the list.
func (q Quorum) Nodes() []ring.NodeID {
	nodes := slices.Clip(q[0].Nodes)
	for _, set := range q[1:] {
		for _, node := range set.Nodes {
			if !slices.Contains(nodes, node) {
				nodes = append(nodes, node)
			}
		}
	}
	return nodes
}

// Report is an acceptor's answer to a query, a prepare or an accept.
type Report struct {
	Granted  bool     `cbor:"1,keyasint,omitempty"`
	Acceptor Acceptor `cbor:"2,keyasint"`
	Floor    Ballot   `cbor:"3,keyasint,omitempty"`
	Value    []byte   `cbor:"4,keyasint,omitempty"`
	// Pledged is as in Bounds, and is told only with a refusal.
	Pledged Ballot `cbor:"5,keyasint,omitempty"`
}

// Bar is the ballot that a proposer must pass.
func (r *Report) Bar() Ballot { return r.Acceptor.Bar(Bounds{Floor: r.Floor, Pledged: r.Pledged}) }

// Tally gathers the reports of one phase.
type Tally struct {
	quorum  Quorum
	nodes   []ring.NodeID
	granted []*Report
	outbid  Ballot
}

// NewTally starts a phase.
func NewTally(quorum Quorum) *Tally {
	nodes := quorum.Nodes()
	return &Tally{quorum: quorum, nodes: nodes, granted: make([]*Report, len(nodes))}
}

// Add counts a holder's report. Reports from other nodes are ignored.
func (t *Tally) Add(from ring.NodeID, report *Report) {
	at := slices.Index(t.nodes, from)
	switch {
	case at < 0:
	case report.Granted:
		t.granted[at] = report
	default:
		t.outbid = max(t.outbid, report.Bar())
	}
}

// Withdraw takes back what the node granted.
func (t *Tally) Withdraw(node ring.NodeID) {
	if at := slices.Index(t.nodes, node); at >= 0 {
		t.granted[at] = nil
	}
}

// Report is what the node granted, or nil.
func (t *Tally) Report(node ring.NodeID) *Report {
	if at := slices.Index(t.nodes, node); at >= 0 {
		return t.granted[at]
	}
	return nil
}

// Quorate reports whether a quorum has granted the request.
func (t *Tally) Quorate() bool {
	return t.quorum.Met(func(node ring.NodeID) bool { return t.Report(node) != nil })
}

// Missing lists the holders that have not granted the request.
func (t *Tally) Missing() []ring.NodeID {
	return slices.DeleteFunc(slices.Clone(t.nodes), func(node ring.NodeID) bool { return t.Report(node) != nil })
}

// Outbid is the highest promise for which a holder refused, or zero.
func (t *Tally) Outbid() Ballot { return t.outbid }

// Highest is the report whose value a proposer must build on, and the highest
// floor reported.
func (t *Tally) Highest() (best *Report, floor Ballot) {
	for _, report := range t.granted {
		if report == nil {
			continue
		}
		floor = max(floor, report.Floor)
		if best == nil || report.Acceptor.Vote.Outranks(best.Acceptor.Vote) {
			best = report
		}
	}
	return best, floor
}

// Chosen finds the vote that the reports prove to be the register's value: one
// that a quorum shares or, if it is fast, every holder. The zero Vote means
// that the register is empty.
func (t *Tally) Chosen() (Vote, bool) {
	return t.shared(func(vote Vote) bool {
		votes := func(node ring.NodeID) bool {
			report := t.Report(node)
			return report != nil && report.Acceptor.Vote == vote && report.Acceptor.counts()
		}
		if vote.Fast != 0 {
			return Set{Nodes: t.nodes, Need: len(t.nodes)}.Met(votes)
		}
		return t.quorum.Met(votes)
	})
}

// Agreed finds a vote that a quorum shares. Unlike a chosen one it may still
// lose to a concurrent write, but no completed write is newer.
func (t *Tally) Agreed() (Vote, bool) {
	return t.shared(func(vote Vote) bool {
		return t.quorum.Met(func(node ring.NodeID) bool {
			report := t.Report(node)
			return report != nil && report.Acceptor.Vote == vote
		})
	})
}

func (t *Tally) shared(enough func(Vote) bool) (Vote, bool) {
	for _, report := range t.granted {
		if report != nil && enough(report.Acceptor.Vote) {
			return report.Acceptor.Vote, true
		}
	}
	return Vote{}, false
}

// Value finds the vote's value, if a report carried it.
func (t *Tally) Value(vote Vote) ([]byte, bool) {
	for _, report := range t.granted {
		if report != nil && report.Acceptor.Vote == vote && (report.Value != nil || !vote.Cast()) {
			return report.Value, true
		}
	}
	return nil, false
}
