package bench

import (
	"bytes"
	"io"
	"slices"
	"testing"
	"testing/iotest"
)

func TestNoBlockRecursAndEveryByteIsChecked(t *testing.T) {
	c, seen := newContent(2<<20+5), map[string]bool{}
	data, err := io.ReadAll(iotest.HalfReader(c.open(1, 0)))
	again, _ := io.ReadAll(c.open(1, 1))
	for block := range slices.Chunk(slices.Concat(data[:2<<20], again[:2<<20]), blockBytes) {
		seen[string(block)] = true
	}
	if err != nil || int64(len(data)) != c.size || len(seen) != 1024 {
		t.Fatalf("%d bytes came, and two rounds have %d distinct blocks: %v", len(data), len(seen), err)
	}
	check := func(n int, data []byte) error {
		_, err := io.Copy(c.open(n, 0), iotest.OneByteReader(bytes.NewReader(data)))
		return err
	}
	if check(1, data) != nil || check(2, data) == nil || check(1, append(data, 0)) == nil {
		t.Error("only an object's own bytes should pass")
	}
	if data[len(data)/3]++; check(1, data) == nil {
		t.Error("a wrong byte passed")
	}
}
