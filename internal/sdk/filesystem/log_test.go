package filesystem

import (
	"math"
	"testing"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/record"
)

func TestTheLargestLoggedWriteFitsAnEntry(t *testing.T) {
	w := loggedWrite{Number: math.MaxUint64, Ino: math.MaxUint64, Epoch: math.MaxUint64, Mtime: math.MinInt64, Offset: maxFileBytes, Data: make([]byte, loggedWriteBytes)}
	if size := len(wire.Encode(&w)); size > record.MaxEntryValueBytes {
		t.Errorf("it has %d bytes", size)
	}
}

func TestTheMostThatAReplayMakesOfABlockFitsAnEntry(t *testing.T) {
	// Each write cuts one extent in two, and each slice's end one write.
	b := make(block, tidyExtents+2*maxLoggedWrites+maxUses-tidyUses)
	for i := range b {
		b[i] = extent{At: BlockBytes, Length: BlockBytes, Slice: sliceID{Session: math.MaxUint64, Number: math.MaxUint64}, Offset: BlockBytes, Size: BlockBytes}
	}
	if size := len(wire.Encode(&b)); size > record.MaxEntryValueBytes {
		t.Errorf("it has %d bytes", size)
	}
}

func FuzzDecodeLoggedWrite(f *testing.F) {
	f.Add(wire.Encode(&loggedWrite{Number: 1, Ino: 2, Offset: 5, Data: []byte("data")}))
	f.Add(wire.Encode(&loggedWrite{Offset: BlockBytes - 1, Data: []byte("data")}))
	f.Add(wire.Encode(&loggedWrite{Offset: math.MaxInt64, Data: []byte("data")}))
	f.Fuzz(func(t *testing.T, data []byte) {
		w, err := decodeLoggedWrite(data)
		if last := w.Offset + int64(len(w.Data)) - 1; err == nil && (w.Offset < 0 || last < w.Offset || last >= maxFileBytes || last/BlockBytes != w.Offset/BlockBytes) {
			t.Errorf("accepted %d bytes at %d", len(w.Data), w.Offset)
		}
	})
}
