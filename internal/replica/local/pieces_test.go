package local

import (
	"errors"
	"testing"

	"github.com/ringstore/ringstore/internal/model/erasure"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/storage"
)

func TestADoubtOutlastsALookThatAWriteHasOvertaken(t *testing.T) {
	for name, c := range map[string]struct {
		written    erasure.Index
		foundShard bool
		stays      int
	}{
		"the shard that was found": {1, true, 0},
		"a whole copy since":       {erasure.Whole, true, 1},
		"a first piece since":      {1, false, 1},
	} {
		_, shelf, _ := sampleShare{t: t, engine: sampleEngine(t)}.open()
		data := []byte("data")
		piece := &Piece{Index: c.written, Address: storage.Sum(0, data), Data: data}
		slot := Slot{Sector: sampleSector, Chunk: record.Chunk{Hash: piece.Address, Form: 1}}
		_, _, added := shelf.AddToChunk(t.Context(), slot, Addition{Use: &Use{Ref: record.Ref{Chunk: slot.Chunk}}, Piece: piece, Doubtful: true})
		settled := shelf.SettleDoubt(t.Context(), slot, c.foundShard)
		doubts, _, err := shelf.Doubts(nil)
		if err = errors.Join(added, settled, err); err != nil || len(doubts) != c.stays {
			t.Errorf("with %s, %d doubts are left, want %d: %v", name, len(doubts), c.stays, err)
		}
	}
}
