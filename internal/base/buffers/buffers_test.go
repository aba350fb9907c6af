package buffers

import (
	"bytes"
	"testing"
)

func TestABufferHasItsSizeWhateverWasGivenBack(t *testing.T) {
	for _, size := range []int{0, 1, 32 << 10, 33<<10 + 1, 512<<10 + 49, 1 << 20, 1<<20 + 1, 4 << 20, 5 << 20} {
		for range 3 {
			data := Get(size)
			if len(data) != size || cap(data) > size+stepBytes {
				t.Fatalf("%d bytes came as %d, with room for %d", size, len(data), cap(data))
			}
			Put(data[:size/2])
			Put(make([]byte, size))
			Put(Get(size)[size/2:])
		}
	}
}

func TestAUseAfterPutShowsInTests(t *testing.T) {
	data := []byte("a chunk")
	if Put(data); bytes.Equal(data, []byte("a chunk")) {
		t.Error("the data is still whole")
	}
}
