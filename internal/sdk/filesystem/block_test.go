package filesystem

import (
	"bytes"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ringstore/ringstore/internal/base/wire"
)

func TestRunsHoldWhatWasWritten(t *testing.T) {
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 0))
		var all runs
		model, total := make([]byte, 300), 0
		for i := range 20 {
			at, data := random.IntN(250), bytes.Repeat([]byte{byte(i + 1)}, 1+random.IntN(30))
			var growth int
			all, growth = all.write(at, data)
			copy(model[at:], data)
			total += growth
		}
		got := make([]byte, len(model))
		for i, r := range all {
			if copy(got[r.at:], r.data); i > 0 && all[i-1].end() >= r.at {
				t.Fatalf("seed %d: two runs touch", seed)
			}
		}
		if want := len(model) - bytes.Count(model, []byte{0}); !bytes.Equal(got, model) || total != want {
			t.Fatalf("seed %d: got %v in %d bytes, want %v in %d", seed, got, total, model, want)
		}
	}
}

func TestReplacingPartOfABlock(t *testing.T) {
	old, fresh := sliceID{Number: 1}, sliceID{Number: 2}
	got := block{{At: 10, Length: 100, Slice: old, Offset: 5, Size: 200}}.replace(20, 50, extent{At: 30, Length: 10, Slice: fresh, Size: 10})
	want := block{{At: 10, Length: 10, Slice: old, Offset: 5, Size: 200}, {At: 30, Length: 10, Slice: fresh, Size: 10}, {At: 50, Length: 60, Slice: old, Offset: 45, Size: 200}}
	if !slices.Equal(got, want) || len(got.uses()) != 2 || got.allocated() != 80 {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestABlockAnswersOnlyForThePartsThatItUses(t *testing.T) {
	wide := extent{Length: 100, Slice: sliceID{Number: 1}, Size: maxParts * BlockBytes}
	b := block{wide, wide, wide}
	b[1].At, b[1].Offset, b[2].At, b[2].Offset = 100, 2*BlockBytes, 200, 100
	if want := 600 + slackBytes - 2*BlockBytes; len(b.uses()) != 1 || len(b.parts()) != 2 || b.spare() != want {
		t.Errorf("the block uses %v, in the parts %v, and can spare %d, not %d", b.uses(), b.parts(), b.spare(), want)
	}
}

func FuzzDecodeBlock(f *testing.F) {
	f.Add(wire.Encode(&block{{At: 10, Length: 100, Offset: 5, Size: 200}, {At: 500, Length: 1, Size: 1}}))
	f.Add(wire.Encode(&block{{At: math.MinInt, Length: 1, Size: 1}}))
	f.Add(wire.Encode(&block{{Length: 2, Offset: BlockBytes - 1, Size: 2 * BlockBytes}}))
	f.Add(wire.Encode(&block{{Length: 2, Offset: 3 * BlockBytes, Size: 2 * BlockBytes}}))
	f.Fuzz(func(t *testing.T, data []byte) {
		b, err := decodeBlock(data)
		for i := 0; i < len(b) && err == nil; i++ {
			if e := b[i]; e.At < 0 || e.end() > BlockBytes || e.Offset < 0 || e.Offset+e.Length > e.Size || e.Offset/BlockBytes != (e.Offset+e.Length-1)/BlockBytes || i > 0 && b[i-1].end() > e.At {
				t.Errorf("accepted %v", b)
			}
		}
	})
}
