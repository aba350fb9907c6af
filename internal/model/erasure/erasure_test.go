package erasure

import (
	"bytes"
	"errors"
	"maps"
	"math/bits"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/ring"
	"github.com/ringstore/ringstore/storage"
)

var fourPlusTwo = &ringstate.Form{ID: 7, Data: 4, Spread: ringstate.Spread{Holders: 6}}

func split(t *testing.T, size int) (record.Chunk, []byte, [][]byte) {
	t.Helper()
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(data)
	chunk := record.Chunk{Hash: storage.Sum(storage.BLAKE3, data), Form: fourPlusTwo.ID}
	shards, err := Split(fourPlusTwo, chunk.Hash, data)
	if err != nil {
		t.Fatal(err)
	}
	return chunk, data, shards
}

func TestAnyFourOfSixShardsMakeTheChunkAndNoThreeDo(t *testing.T) {
	for _, size := range []int{1, 3, 4, 5, 1000, 4099} {
		chunk, data, shards := split(t, size)
		for present := range uint(64) {
			some := slices.Clone(shards)
			for i := range some {
				if present&(1<<i) == 0 {
					some[i] = nil
				}
			}
			got, err := Join(fourPlusTwo, chunk.Hash, some)
			if enough := bits.OnesCount(present) >= 4; enough != (err == nil) || enough && !bytes.Equal(got, data) {
				t.Fatalf("%d bytes from shards %06b: %v", size, present, err)
			}
		}
	}
}

func TestAWrongShardIsNeverDecodedIntoAResult(t *testing.T) {
	for wrong := range 5 {
		chunk, data, shards := split(t, 1000)
		shards[wrong][headerBytes+3] ^= 1
		if got, err := Join(fourPlusTwo, chunk.Hash, shards); err != nil || !bytes.Equal(got, data) {
			t.Errorf("shard %d is wrong, and there are spares: %v", wrong, err)
		}
		shards[5], shards[(wrong+1)%5] = nil, nil
		if _, err := Join(fourPlusTwo, chunk.Hash, shards); !errors.Is(err, wire.Damaged) {
			t.Errorf("shard %d is wrong, and there is no spare: %v", wrong, err)
		}
	}
}

func TestInspectKnowsAShardsIndexAndItsChunk(t *testing.T) {
	chunk, _, shards := split(t, 1000)
	other, _, _ := split(t, 1001)
	if index, err := Inspect(fourPlusTwo, chunk, shards[5]); index != 5 || err != nil {
		t.Errorf("got index %d, %v", index, err)
	}
	if _, err := Inspect(fourPlusTwo, other, shards[5]); err == nil {
		t.Error("another chunk's shard was accepted")
	}
	if _, err := Inspect(fourPlusTwo, chunk, shards[5][:len(shards[5])-1]); err == nil {
		t.Error("a short shard was accepted")
	}
}

// Parity is a stored format: a library that changed its matrix would lose data.
func TestParityIsPinned(t *testing.T) {
	shards, err := Split(fourPlusTwo, storage.Hash{}, []byte{1, 2, 3, 4})
	if err != nil {
		t.Fatal(err)
	}
	if got := []byte{shards[4][headerBytes], shards[5][headerBytes]}; !bytes.Equal(got, []byte{69, 94}) {
		t.Errorf("the parity of 1, 2, 3, 4 is %v", got)
	}
}

func nobody(ring.NodeID) bool { return false }

func TestOnlyTheDisplacedShardMoves(t *testing.T) {
	has := Pieces{"a": 0, "b": 1, "c": 2}
	got := Assign(3, []ring.NodeID{"new", "c", "a"}, []ring.NodeID{"b"}, has, nobody)
	if want := (Pieces{"a": 0, "new": 1, "c": 2}); !maps.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestHoldersThatActOneByOneEndWithDistinctShards(t *testing.T) {
	holders := []ring.NodeID{"a", "b", "c", "d", "e", "f"}
	for seed := range uint64(500) {
		random, has := rand.New(rand.NewPCG(seed, 0)), Pieces{}
		for _, node := range holders {
			if pick := random.IntN(9); pick < 6 {
				has[node] = Index(pick)
			} else if pick == 6 {
				has[node] = Whole
			}
		}
		first := Assign(6, holders, nil, has, nobody)
		for _, i := range random.Perm(6) {
			has[holders[i]] = Assign(6, holders, nil, has, nobody)[holders[i]]
		}
		if shards, _ := has.Count(holders); shards != 6 || !maps.Equal(has, first) {
			t.Fatalf("seed %d: planned %v, ended with %v", seed, first, has)
		}
	}
}
