package local

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"sync"
	"testing"

	"github.com/ringstore/ringstore/internal/model/paxos"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/ring"
)

// vote stores a record under the ballot, or with no data only promises.
func vote(tb testing.TB, shelf *Shelf, key Key, ballot paxos.Ballot, data []byte) {
	_, err := shelf.Decide(tb.Context(), key, false, paxos.Vote{}, func(old paxos.Acceptor, _ paxos.Bounds) Step {
		if data == nil {
			return Step{Granted: true, Next: paxos.Acceptor{Promised: ballot, Vote: old.Vote}}
		}
		v := record.Version{Revision: uint64(ballot), Size: int64(len(data)), Inline: data, Attributes: record.Attributes{ETag: fmt.Sprintf("%032x", ballot)}}
		rec := &record.Record{Versions: []record.Version{v}, Outcomes: []record.Outcome{{Stamp: v.Revision}}}
		return Step{Granted: true, Value: rec.Encode(), Next: paxos.Acceptor{Promised: ballot, Vote: paxos.Vote{Ballot: ballot}}}
	})
	if err != nil {
		tb.Error(err)
	}
}

func digestsOf(t *testing.T, shelf *Shelf) map[ring.Sector]Digest {
	digests := map[ring.Sector]Digest{}
	if err := shelf.EachDigest(func(sector ring.Sector, d Digest) { digests[sector] = d }); err != nil {
		t.Fatal(err)
	}
	return digests
}

// One store stays at the first level. The other is upgraded halfway, and must show the same.
func TestBothLayoutsShowTheSameRecords(t *testing.T) {
	const steps, sectors = 1500, 3
	var shelves [2]*Shelf
	for i := range shelves {
		_, shelves[i], _ = sampleShare{t, sampleEngine(t)}.open()
	}
	random, must := rand.New(rand.NewPCG(1, 2)), sampleShare{t: t}.must
	someName := func() string {
		name := make([]byte, 1+random.IntN(5))
		for i := range name {
			name[i] = "\x00\x01\x02a\xff"[random.IntN(5)]
		}
		return string(name)
	}
	for step := range paxos.Ballot(steps) {
		if step == steps/2 {
			must(shelves[1].store.SetRingState(nil, compactLevel))
		}
		name, pick := someName(), random.IntN(10)
		key := Key{Sector: ring.Sector(len(name) % sectors), Bucket: 7, Name: name}
		prefix, from, limit := someName()[1:], someName()[1:], 1+random.IntN(40)
		var pages [2]string
		for i, shelf := range shelves {
			shelf.store.created.Add(recordsPerTurn / 10)
			switch pick {
			case 0:
				must(shelf.DropRecords(t.Context(), []Key{key}, func(Held) bool { return true }))
			case 1, 2:
				vote(t, shelf, key, step+1, nil)
			default:
				vote(t, shelf, key, step+1, []byte(name))
			}
			names, more, err := shelf.PackNames(7, prefix[:min(len(prefix), 1)], from, limit)
			due, _, errDue := shelf.PackDueNames(7, from, limit)
			report, errReport := shelf.Report(t.Context(), key, paxos.Vote{})
			must(err, errDue, errReport)
			pages[i] = fmt.Sprintf("%x %v %x %v %v", names, more, due, report, digestsOf(t, shelf))
		}
		if pages[0] != pages[1] {
			t.Fatalf("step %d: the scattered layout gives\n%s\nand both give\n%s", step, pages[0], pages[1])
		}
	}
	for sector := range ring.Sector(sectors) {
		var listed [2]map[Held]bool
		for i, shelf := range shelves {
			listed[i] = map[Held]bool{}
			must(Pages(func(from Position) ([]Held, Position, error) { return shelf.RecordsIn(sector, from) }, func(records []Held) error {
				for _, held := range records {
					listed[i][held] = true
				}
				return nil
			}))
		}
		if !maps.Equal(listed[0], listed[1]) || len(listed[0]) == 0 {
			t.Errorf("sector %d has %d records in one store, and %d in the other", sector, len(listed[0]), len(listed[1]))
		}
	}
}

func TestDigestsThatAreCountedAmidWritesAreRight(t *testing.T) {
	store, shelf, _ := sampleShare{t, sampleEngine(t)}.open()
	sampleShare{t: t}.must(store.SetRingState(nil, compactLevel))
	for round := range 20 {
		var writers sync.WaitGroup
		for w := range 8 {
			writers.Go(func() {
				for i := range 5 {
					vote(t, shelf, Key{Sector: ring.Sector(i), Bucket: 7, Name: fmt.Sprint(w, i)}, paxos.Ballot(round+1), make([]byte, round))
					if w == 0 && i == 2 {
						shelf.Recount()
						_ = shelf.EachDigest(func(ring.Sector, Digest) {})
					}
				}
			})
		}
		writers.Wait()
		kept := digestsOf(t, shelf)
		if shelf.Recount(); !maps.Equal(kept, digestsOf(t, shelf)) {
			t.Fatalf("round %d: the digests are %v, and a new count gives %v", round, kept, digestsOf(t, shelf))
		}
	}
}
