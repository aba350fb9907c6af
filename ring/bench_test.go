package ring

import (
	"fmt"
	"testing"
)

// benchRings runs f on rings in three zones that grew in ten steps.
func benchRings(b *testing.B, f func(b *testing.B, l *Layout)) {
	for _, size := range []int{10, 50, 1000} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			nodes := shape{weights: []uint64{1}, zones: "abc"}.nodes(size)
			l := build(b, SectorBits, nodes[:1])
			for step := 1; step <= 10; step++ {
				l = rebalance(b, l, nodes[:size*step/10])
			}
			b.ReportAllocs()
			f(b, l)
		})
	}
}

func BenchmarkHolders(b *testing.B) {
	benchRings(b, func(b *testing.B, l *Layout) {
		for s := Sector(0); b.Loop(); s += 40503 {
			l.Holders(three, s)
		}
	})
}

func BenchmarkJoin(b *testing.B) {
	benchRings(b, func(b *testing.B, l *Layout) {
		nodes := append(l.Nodes(), member(-1, 1, "a"))
		for b.Loop() {
			rebalance(b, l, nodes)
		}
	})
}

func BenchmarkGroups(b *testing.B) {
	benchRings(b, func(b *testing.B, l *Layout) {
		for b.Loop() {
			l.findGroups(three)
		}
	})
}

func BenchmarkUnmarshal(b *testing.B) {
	benchRings(b, func(b *testing.B, l *Layout) {
		data := encode(b, l)
		for b.Loop() {
			if _, err := UnmarshalLayout(data); err != nil {
				b.Fatal(err)
			}
		}
	})
}

func BenchmarkSmallJoin(b *testing.B) {
	l, nodes := build(b, 6, weighted(1, 1, 1, 1)), weighted(1, 1, 1, 1, 1)
	for b.Loop() {
		rebalance(b, l, nodes)
	}
}

func BenchmarkHashID(b *testing.B) {
	bucket, name := make([]byte, 16), []byte("photos/2026/12/IMG_0001.jpg")
	b.ReportAllocs()
	for b.Loop() {
		HashID(bucket, name)
	}
}
