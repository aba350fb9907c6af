package local

import (
	"encoding/hex"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/model/erasure"
	"github.com/ringstore/ringstore/internal/model/paxos"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/tools/golden"
	"github.com/ringstore/ringstore/ring"
	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/pool"
)

func TestReleasedFormats(t *testing.T) {
	written := sampleShare{t, sampleEngine(t)}
	written.write()
	dump := written.dump()
	golden.Format[shareContent]{
		Example: written.read(),
		Encode:  func(*shareContent) []byte { return dump },
		Decode: func(dump []byte) (*shareContent, error) {
			loaded := sampleShare{t, sampleEngine(t)}
			loaded.load(dump)
			return loaded.read(), nil
		},
	}.Check(golden.Open(t), "keys and values")
}

const (
	sampleClass  storage.Class = 3
	sampleSector ring.Sector   = 0x1234
)

var sampleKey = Key{Sector: sampleSector, Bucket: 7, Name: "name"}

// sampleShare is a store with a key of every kind.
type sampleShare struct {
	t      *testing.T
	engine storage.Engine
}

func sampleEngine(t *testing.T) storage.Engine {
	engine, err := pool.Create(pool.Options{Devices: []pool.Device{{Path: filepath.Join(t.TempDir(), "pool"), Size: 64 << 20}}})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = engine.Close() })
	return engine
}

// fixedRandom gives every new store the same incarnation.
type fixedRandom struct{ sched.Runtime }

func (fixedRandom) Random() uint64 { return 0x0102030405060709 }

func (s sampleShare) must(errs ...error) {
	s.t.Helper()
	if err := errors.Join(errs...); err != nil {
		s.t.Fatal(err)
	}
}

func (s sampleShare) open() (*Store, *Shelf, *Notebook) {
	store, err := Open(fixedRandom{new(sched.System)}, s.engine)
	s.must(err)
	notebook, err := OpenNotebook(store)
	s.must(err)
	return store, store.Shelf(sampleClass), notebook
}

func (s sampleShare) write() {
	ctx := s.t.Context()
	store, shelf, notebook := s.open()
	value := (&record.Record{Versions: []record.Version{{Revision: 11, Size: 4, Inline: []byte("data")}}, Ripens: 12}).Encode()
	_, err := shelf.Decide(ctx, sampleKey, false, paxos.Vote{}, func(paxos.Acceptor, paxos.Bounds) Step {
		return Step{Granted: true, Value: value, Next: paxos.Acceptor{Promised: 15, Vote: paxos.Vote{Ballot: 14, Fast: 13}}}
	})
	s.must(err)
	for i, index := range []erasure.Index{erasure.Whole, 2} {
		data := []byte{'d', byte(index)}
		piece := &Piece{Index: index, Address: storage.Sum(storage.Algorithm(i), data), Data: data}
		ref := record.Ref{
			Owner: record.Owner{Bucket: 7, Object: 21}, Origin: record.OpID{Time: 22, Nonce: 23}, Write: record.OpID{Time: 24, Nonce: 25},
			Offset: 26, Chunk: record.Chunk{Hash: piece.Address, Form: 27},
		}
		_, _, err := shelf.AddToChunk(ctx, Slot{Sector: sampleSector, Chunk: ref.Chunk}, Addition{Use: &Use{Ref: ref, Name: "name"}, Piece: piece})
		s.must(err, shelf.SetDoubt(Doubt{Chunk: ref.Chunk, Damaged: i == 0}, true))
	}
	notebook.Note("node", sampleSector)
	s.must(notebook.Save("node"), store.RaiseFloors(ctx, map[ring.Sector]paxos.Ballot{sampleSector: 9}),
		store.SetSetting(RingState, []byte("state")), store.SetSetting(RingVote, []byte("vote")), store.SetNumber(Tidied, 31), store.SetNumber(Scrubbed, 32))
}

// shareContent is all that can be read from the sample. Packed names and digests go to other nodes.
type shareContent struct {
	Incarnation       uint64
	Settings          [][]byte
	Report            *paxos.Report
	Records           []Held
	Names             []Named
	Packed            PackedNames
	Chores            []Chore
	Pieces            []*Piece
	Uses, Unconfirmed []Use
	Refs              []record.Ref
	RefsDigests       []uint64
	Doubts            []Doubt
	Missed            []ring.Sector
	Digests           map[uint64]Digest
}

func (s sampleShare) read() *shareContent {
	ctx := s.t.Context()
	store, shelf, notebook := s.open()
	c := &shareContent{Incarnation: store.Incarnation(), Digests: map[uint64]Digest{}}
	for _, name := range []Setting{RingState, RingVote, Tidied, Scrubbed} {
		value, err := store.Setting(name)
		s.must(err)
		c.Settings = append(c.Settings, value)
	}
	var errs [9]error
	c.Report, errs[0] = shelf.Report(ctx, sampleKey, paxos.Vote{})
	c.Records, _, errs[1] = shelf.RecordsIn(sampleSector, nil)
	c.Names, _, errs[2] = shelf.Names(sampleKey.Bucket, "", "", 10)
	c.Packed, _, errs[3] = shelf.PackNames(sampleKey.Bucket, "", "", 10)
	c.Chores, _, errs[4] = shelf.Chores(100, nil)
	c.Uses, _, errs[5] = shelf.UsesIn(sampleSector, nil)
	c.Unconfirmed, _, errs[6] = shelf.Unconfirmed(nil)
	c.Refs, _, errs[7] = shelf.RefsOf(sampleKey.Bucket, nil)
	c.Doubts, _, errs[8] = shelf.Doubts(nil)
	c.Missed, _ = notebook.Read("node")
	s.must(errs[:]...)
	s.must(shelf.EachDigest(func(_ ring.Sector, d Digest) { c.Digests[uint64(d.Group.Form)] = d }))
	slots, _, err := shelf.PiecesIn(sampleSector, nil)
	s.must(err)
	for _, slot := range slots {
		piece, pieceErr := shelf.ReadPiece(ctx, slot)
		digest, digestErr := shelf.RefsDigest(slot)
		s.must(pieceErr, digestErr)
		c.Pieces, c.RefsDigests = append(c.Pieces, piece), append(c.RefsDigests, digest)
	}
	return c
}

// dump gives a line of CLASS:KEY:VALUE for each key.
func (s sampleShare) dump() (lines []byte) {
	for _, class := range []storage.Class{storage.DefaultClass, sampleClass} {
		cursor := s.engine.Cursor(class, nil)
		for cursor.Next() {
			value, err := cursor.Value()
			s.must(err)
			lines = fmt.Appendf(lines, "%02x:%x:%x\n", class, cursor.Key(), value)
		}
		s.must(cursor.Err())
		cursor.Close()
	}
	return lines
}

func (s sampleShare) load(dump []byte) {
	var batch storage.Batch
	for _, line := range strings.Fields(string(dump)) {
		var fields [][]byte
		for field := range strings.SplitSeq(line, ":") {
			data, err := hex.DecodeString(field)
			s.must(err)
			fields = append(fields, data)
		}
		batch.Put(storage.Class(fields[0][0]), fields[1], fields[2])
	}
	s.must(s.engine.Apply(&batch))
}
