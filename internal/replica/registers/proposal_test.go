package registers

import (
	"testing"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/paxos"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/ring"
)

var holders = []ring.NodeID{"a", "b", "c"}

// promises has the first holders' reports.
func promises(reports ...*paxos.Report) *paxos.Tally {
	tally := paxos.NewTally(paxos.Quorum{{Nodes: holders, Need: 2}})
	for i, report := range reports {
		tally.Add(holders[i], report)
	}
	return tally
}

func blank(floor paxos.Ballot) *paxos.Report { return &paxos.Report{Granted: true, Floor: floor} }

func voted(vote paxos.Vote, text string, outcomes ...record.Outcome) *paxos.Report {
	rec := record.Record{Versions: []record.Version{{Inline: []byte(text)}}, Outcomes: outcomes}
	return &paxos.Report{Granted: true, Acceptor: paxos.Acceptor{Promised: vote.Ballot, Vote: vote}, Value: rec.Encode()}
}

var opID = record.OpID{Time: 50, Nonce: 1}

func appending(text string) record.Op {
	return record.Op{ID: opID, Change: func(rec *record.Record, _ uint64) error {
		if rec.Head() == nil {
			rec.Versions = []record.Version{{}}
		}
		rec.Head().Inline = append(rec.Head().Inline, text...)
		return nil
	}}
}

func TestWhatAProposalBuildsOn(t *testing.T) {
	older, newer, fast := paxos.Vote{Ballot: 10}, paxos.Vote{Ballot: 20}, paxos.Vote{Ballot: 30, Fast: 1}
	for name, c := range map[string]struct {
		promises *paxos.Tally
		// first is the ballot of this write's earlier attempt, if it made one.
		first   paxos.Ballot
		text    string
		outcome wire.Code
	}{
		"nothing":                           {promises: promises(blank(0), blank(0)), text: "+"},
		"the one vote":                      {promises: promises(blank(0), voted(older, "old")), text: "old+"},
		"the higher vote":                   {promises: promises(voted(newer, "new"), voted(older, "old")), text: "new+"},
		"an ordinary vote over a fast one":  {promises: promises(voted(fast, "fast"), voted(older, "old")), text: "old+"},
		"its own earlier attempt":           {promises: promises(voted(newer, "new+", record.Outcome{Op: opID, Stamp: 20}), blank(0)), first: 20, text: "new+"},
		"a purge after the write began":     {promises: promises(blank(0), blank(60)), outcome: wire.StaleOp},
		"a purge that may have covered it":  {promises: promises(blank(0), blank(60)), first: 55, outcome: wire.Unknown},
		"a purge before its first proposal": {promises: promises(blank(0), blank(60)), first: 70, outcome: wire.StaleOp},
	} {
		p := &proposal{first: c.first}
		value, err := p.promised(appending("+"), 100, c.promises)
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		rec, err := record.Decode(value)
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		var text string
		if head := rec.Head(); head != nil {
			text = string(head.Inline)
		}
		if text != c.text || wire.CodeOf(p.result.Err) != c.outcome {
			t.Errorf("%s: it proposes %q with the outcome %v, want %q and %v", name, text, p.result.Err, c.text, c.outcome)
		}
	}
}

func TestACreateIsChosenOnlyByAllHolders(t *testing.T) {
	prepare, p := &prepareRequest{Ballot: 100}, &proposal{}
	p.offerCreate(prepare, appending("new"), 0, 6)
	took := voted(paxos.Vote{Ballot: 100, Fast: prepare.Fast}, "new")
	rival := voted(paxos.Vote{Ballot: 100, Fast: prepare.Fast + 2}, "other")
	for name, c := range map[string]struct {
		promises *paxos.Tally
		chosen   bool
	}{
		"all":                   {promises(took, took, took), true},
		"a majority":            {promises(took, took), false},
		"one only promised":     {promises(took, took, blank(0)), false},
		"all took a rival's":    {promises(rival, rival, rival), false},
		"one took that rival's": {promises(took, took, rival), false},
	} {
		if got := p.created(prepare, c.promises); got != c.chosen {
			t.Errorf("%s: chosen is %t", name, got)
		}
	}
}

func TestTheLastRoomInARecordIsForChangesThatFree(t *testing.T) {
	nearlyFull := voted(paxos.Vote{Ballot: 10}, string(make([]byte, maxValueBytes-reservedBytes)))
	for frees, want := range map[bool]wire.Code{false: wire.OverLimit, true: 0} {
		if _, err := (&proposal{frees: frees}).promised(appending("+"), 100, promises(nearlyFull, nearlyFull)); wire.CodeOf(err) != want {
			t.Errorf("frees is %t: got %v, want %v", frees, err, want)
		}
	}
}
