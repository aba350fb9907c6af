package erasure

import (
	"bytes"
	"slices"
	"testing"

	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/tools/golden"
	"github.com/ringstore/ringstore/storage"
)

func TestReleasedFormats(t *testing.T) {
	s := golden.Open(t)
	data := []byte("a chunk that three does not divide")
	form := &ringstate.Form{ID: 7, Data: 3, Spread: ringstate.Spread{Holders: 5}}
	chunk := record.Chunk{Hash: storage.Sum(storage.BLAKE3, data), Form: form.ID}
	golden.Format[[]byte]{
		Example: &data,
		Encode: func(data *[]byte) []byte {
			shards, err := Split(form, chunk.Hash, *data)
			if err != nil {
				t.Fatal(err)
			}
			return bytes.Join(shards, nil)
		},
		Decode: func(all []byte) (*[]byte, error) {
			shards := make([][]byte, form.Spread.Holders)
			for shard := range slices.Chunk(all, len(all)/len(shards)) {
				index, err := Inspect(form, chunk, shard)
				if err != nil {
					return nil, err
				}
				shards[index] = shard
			}
			// Without these, both parity shards are needed.
			shards[0], shards[2] = nil, nil
			joined, err := Join(form, chunk.Hash, shards)
			return &joined, err
		},
	}.Check(s, "shards of 3+2")
	golden.Constants(s, "index of a whole chunk", Whole)
}
