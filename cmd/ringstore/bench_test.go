package main

import (
	"strings"
	"testing"

	"github.com/ringstore/ringstore/internal/tools/bench"
)

func TestBenchReportsEachLoadAndLeavesNothing(t *testing.T) {
	s := inRing(t)
	report := decode[struct{ Results []bench.Result }](s, "bench", "--count", "50", "--size", "40KiB", "--erasure", "2+1")
	for i, load := range bench.Loads {
		if r := report.Results[i]; r.Load != load || r.Operations != 50 || r.P50 <= 0 || r.P50 > r.P99 || r.P99 > r.Max {
			t.Errorf("%s gave %+v", load, r)
		}
	}
	s.bucket("measured", "--quota", "100KiB")
	s.feed("mine", "put", "-", "measured/kept")
	s.ok("bench", "--bucket", "measured", "--count", "5", "--load", "get")
	s.fails(1, "quota", "bench", "--bucket", "measured", "--count", "200", "--concurrency", "4")
	s.fails(2, "no load", "bench", "--load", "sprint")
	s.prints("kept\n", "ls", "-r", "measured")
	if buckets := s.ok("bucket", "ls"); strings.Contains(buckets, "bench-") {
		t.Errorf("a run has left its bucket:\n%s", buckets)
	}
}
