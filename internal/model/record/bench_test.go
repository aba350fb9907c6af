package record

import (
	"fmt"
	"math/rand/v2"
	"testing"
)

// BenchmarkRecord is what a coordinator does to the record of a small object for one overwrite.
func BenchmarkRecord(b *testing.B) {
	for _, outcomes := range []int{1, maxOutcomes} {
		b.Run(fmt.Sprint("outcomes=", outcomes), func(b *testing.B) { benchmarkOverwrite(b, outcomes) })
	}
}

func benchmarkOverwrite(b *testing.B, outcomes int) {
	r := Empty(0)
	for range outcomes {
		r.Outcomes = append(r.Outcomes, Outcome{Op: OpID{Time: rand.Uint64(), Nonce: rand.Uint64()}, Stamp: rand.Uint64(), Size: 4096})
	}
	r.Push(Version{Size: 4096, Inline: make([]byte, 4096), Attributes: Attributes{ETag: "d41d8cd98f00b204e9800998ecf8427e"}}, Edit{Stamp: 1})
	value := r.Encode()
	b.ReportAllocs()
	for b.Loop() {
		r, err := Decode(value)
		if err != nil {
			b.Fatal(err)
		}
		r.Execute(Op{ID: OpID{Time: 2}, Change: func(r *Record, stamp uint64) error {
			r.Push(*r.Head(), Edit{Stamp: stamp})
			return nil
		}}, 3, 0)
		r.Encode()
	}
}
