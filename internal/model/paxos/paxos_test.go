package paxos

import (
	"testing"

	"github.com/ringstore/ringstore/ring"
)

func majority(nodes []ring.NodeID) Set { return Set{Nodes: nodes, Need: len(nodes)/2 + 1} }

var abc = Quorum{majority([]ring.NodeID{"a", "b", "c"})}

func classic(b Ballot) Acceptor { return Acceptor{Promised: b, Vote: Vote{Ballot: b}} }

func fast(b Ballot, proposer uint64) Acceptor {
	return Acceptor{Promised: b, Vote: Vote{Ballot: b, Fast: proposer}}
}

func tally(quorum Quorum, acceptors map[ring.NodeID]Acceptor) *Tally {
	t := NewTally(quorum)
	for node, a := range acceptors {
		t.Add(node, &Report{Granted: true, Acceptor: a})
	}
	return t
}

func TestABallotIsPromisedOnce(t *testing.T) {
	a, first := Acceptor{}.Prepare(5, Bounds{})
	_, again := a.Prepare(5, Bounds{})
	_, lower := a.Accept(4, Bounds{})
	_, own := a.Accept(5, Bounds{})
	if !first || again || lower || !own {
		t.Errorf("prepare %t, the same again %t, a lower accept %t, its own accept %t", first, again, lower, own)
	}
}

func TestTheFloorFencesOffWhatABlankAcceptorMayHaveForgotten(t *testing.T) {
	const floor = 10
	_, prepare := Acceptor{}.Prepare(floor, Bounds{Floor: floor})
	_, accept := Acceptor{}.Accept(floor, Bounds{Floor: floor})
	_, create := Acceptor{}.Create(Vote{Ballot: floor, Fast: 1}, Bounds{Floor: floor})
	if prepare || accept || create {
		t.Errorf("at the floor: prepare %t, accept %t, create %t", prepare, accept, create)
	}
	if _, granted := classic(3).Prepare(4, Bounds{Floor: floor}); !granted {
		t.Error("the floor stopped a register that was never purged")
	}
}

func TestAFastCreateNeedsABlankAcceptor(t *testing.T) {
	if _, granted := (Acceptor{Promised: 1}).Create(Vote{Ballot: 9, Fast: 1}, Bounds{}); granted {
		t.Error("a value was accepted behind a promise's back")
	}
}

func TestAPledgeBindsLikeAPromise(t *testing.T) {
	pledged := Bounds{Pledged: 9}
	for _, a := range []Acceptor{{}, classic(3)} {
		_, prepare := a.Prepare(9, pledged)
		_, create := a.Create(Vote{Ballot: 9, Fast: 1}, pledged)
		_, second := a.Second(9, Base{Vote: a.Vote}, pledged)
		_, lower := a.Accept(8, pledged)
		if _, own := a.Accept(9, pledged); prepare || create || second || lower || !own {
			t.Errorf("%+v: prepare %t, create %t, second %t, a lower accept %t, its own accept %t", a, prepare, create, second, lower, own)
		}
	}
}

func TestWhoSecondsAProposal(t *testing.T) {
	base := Base{Vote: Vote{Ballot: 5}}
	for name, c := range map[string]struct {
		acceptor Acceptor
		floor    Ballot
		base     Base
		votes    bool
	}{
		"one with the same vote":              {classic(5), 0, base, true},
		"one that is behind":                  {classic(4), 0, base, true},
		"one that has missed the record":      {Acceptor{}, 7, base, true},
		"one that is ahead":                   {classic(6), 0, base, false},
		"one that has promised this ballot":   {Acceptor{Promised: 9, Vote: base.Vote}, 0, base, false},
		"one that has purged past the ballot": {Acceptor{}, 9, base, false},
		"one that is as blank":                {Acceptor{}, 3, Base{Floor: 3}, true},
		"one that has purged more":            {Acceptor{}, 4, Base{Floor: 3}, false},
		"one with a fast vote":                {fast(2, 1), 0, Base{}, false},
	} {
		next, votes := c.acceptor.Second(9, c.base, Bounds{Floor: c.floor})
		if votes != c.votes || votes && next != classic(9) || !votes && next != c.acceptor {
			t.Errorf("%s: it votes is %t, and it becomes %+v", name, votes, next)
		}
	}
}

func TestAPledgeIsHeededOnlyWhereItsMakerIsBehind(t *testing.T) {
	if got := classic(5).Heed(classic(5), 9); got != classic(5) {
		t.Errorf("with the same vote: %+v", got)
	}
	if got := classic(5).Heed(classic(4), 9); got.counts() || got.Vote != classic(5).Vote {
		t.Errorf("with an earlier vote: %+v", got)
	}
}

func TestAnyClassicVoteOutranksAFastOne(t *testing.T) {
	best, _ := tally(abc, map[ring.NodeID]Acceptor{"a": fast(99, 1), "b": classic(2)}).Highest()
	if best.Acceptor != classic(2) {
		t.Errorf("a proposer would build on %+v", best.Acceptor)
	}
}

func TestWhatProvesAValueChosen(t *testing.T) {
	joint := Quorum{abc[0], majority([]ring.NodeID{"a", "d", "e"})}
	// The copy comes with a promise whose owner has not seen the vote.
	copied, _ := Acceptor{Promised: 100}.Merge(classic(50))
	raised, _ := classic(50).Merge(Acceptor{Promised: 100})
	copiedFast, _ := Acceptor{Promised: 100}.Merge(fast(5, 1))
	for name, c := range map[string]struct {
		quorum    Quorum
		acceptors map[ring.NodeID]Acceptor
		chosen    bool
	}{
		"a majority's vote":             {abc, map[ring.NodeID]Acceptor{"a": classic(5), "b": classic(5)}, true},
		"a majority with no vote":       {abc, map[ring.NodeID]Acceptor{"a": {}, "b": {}}, true},
		"a majority that disagrees":     {abc, map[ring.NodeID]Acceptor{"a": classic(5), "b": classic(4)}, false},
		"a stranger's vote":             {abc, map[ring.NodeID]Acceptor{"a": classic(5), "z": classic(5)}, false},
		"a majority's fast vote":        {abc, map[ring.NodeID]Acceptor{"a": fast(5, 1), "b": fast(5, 1)}, false},
		"everyone's fast vote":          {abc, map[ring.NodeID]Acceptor{"a": fast(5, 1), "b": fast(5, 1), "c": fast(5, 1)}, true},
		"two proposers' fast votes":     {abc, map[ring.NodeID]Acceptor{"a": fast(5, 1), "b": fast(5, 1), "c": fast(5, 3)}, false},
		"a vote copied below a promise": {abc, map[ring.NodeID]Acceptor{"a": classic(50), "b": copied}, false},
		"a vote under a copied promise": {abc, map[ring.NodeID]Acceptor{"a": classic(50), "b": raised}, false},
		"a fast vote below a promise":   {abc, map[ring.NodeID]Acceptor{"a": fast(5, 1), "b": fast(5, 1), "c": copiedFast}, false},
		"only the old holders' vote":    {joint, map[ring.NodeID]Acceptor{"a": classic(5), "b": classic(5), "d": {}}, false},
		"the old and new holders' vote": {joint, map[ring.NodeID]Acceptor{"a": classic(5), "b": classic(5), "d": classic(5)}, true},
	} {
		if _, chosen := tally(c.quorum, c.acceptors).Chosen(); chosen != c.chosen {
			t.Errorf("%s: chosen is %t", name, chosen)
		}
	}
}

func TestMergeKeepsTheHighestPromiseAndVoteInAnyOrder(t *testing.T) {
	donors := []Acceptor{classic(5), {Promised: 9, Vote: Vote{Ballot: 4}}, fast(7, 1)}
	want := Acceptor{Promised: 9, Vote: Vote{Ballot: 5}}
	for _, order := range [][]int{{0, 1, 2}, {2, 1, 0}, {1, 2, 0}} {
		var a Acceptor
		for _, i := range order {
			a, _ = a.Merge(donors[i])
		}
		if a != want {
			t.Errorf("in order %v: got %+v", order, a)
		}
	}
}
