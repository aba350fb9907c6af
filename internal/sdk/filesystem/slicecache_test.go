package filesystem

import (
	"bytes"
	"testing"

	"github.com/ringstore/ringstore/internal/base/sched"
)

func TestOnlyALargeSliceThatWasFetchedAndReadThroughIsDropped(t *testing.T) {
	for name, c := range map[string]struct {
		size                      int
		fetched, sequential, kept bool
	}{
		"read through":   {BlockBytes, true, true, false},
		"read at random": {BlockBytes, true, false, true},
		"small":          {smallSliceBytes, true, true, true},
		"written here":   {BlockBytes, false, true, true},
	} {
		t.Run(name, func(t *testing.T) {
			cache, id := newSliceCache(&store{rt: &sched.System{}}, 4*BlockBytes, nil), sliceID{Session: 1}
			cache.keep(partID{slice: id}, &keptPart{data: bytes.Repeat([]byte{7}, c.size), fetched: c.fetched})
			part := make([]byte, c.size/4)
			for offset := 0; offset < c.size; offset += len(part) {
				if clear(part); !cache.copyOut(extent{Slice: id, Offset: offset}, part, c.sequential) || bytes.Count(part, []byte{7}) != len(part) {
					t.Fatalf("the part at %d is missing or wrong", offset)
				}
			}
			if kept := cache.copyOut(extent{Slice: id}, part, false); kept != c.kept || kept != (cache.bytes > 0) {
				t.Errorf("kept is %t, with %d bytes counted", kept, cache.bytes)
			}
		})
	}
}
