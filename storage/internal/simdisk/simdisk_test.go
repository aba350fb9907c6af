package simdisk

import (
	"bytes"
	"errors"
	"testing"
)

// The power-cut tests are worth only as much as the damage that a cut does.
func TestCutDropsReordersAndTearsOnlyUnsyncedWrites(t *testing.T) {
	const size = 4 * sectorBytes
	seen := map[string]bool{}
	for seed := range uint64(200) {
		d := New(seed, 1<<20)
		f, err := d.Open("/a", true)
		fill := func(b byte, offset int64) error { return f.Write(bytes.Repeat([]byte{b}, size), offset) }
		if err := errors.Join(err, fill('s', 0), fill('0', size), f.Sync(), fill('1', size), fill('2', size)); err != nil {
			t.Fatal(err)
		}
		d.CutPower()
		image := d.Image("/a")
		if bytes.Count(image[:size], []byte("s")) != size || f.Sync() == nil {
			t.Fatal("a synced write, or the death of the open file, did not hold")
		}
		if rest := image[size:]; bytes.Count(rest, rest[:1]) == size {
			seen[string(rest[:1])] = true
		} else {
			seen["torn"] = true
		}
	}
	if len(seen) != 4 {
		t.Fatalf("the outcomes were only %v", seen)
	}
}
