package ring

import (
	"encoding/hex"
	"fmt"
	"slices"
	"testing"
)

// The values in this file are a stored format. If a change alters one, the
// change is wrong: rings that exist would look for their data in other places.

func TestGoldenFunctions(t *testing.T) {
	functions := []uint8{0, 1, 2, 3, 4, 5, 6, 100, 255}
	for _, c := range []struct {
		bits   geometry
		sector Sector
		want   []Sector
	}{
		{16, 0, []Sector{0, 21845, 43690, 4933, 26778, 48623, 50643, 52383, 2214}},
		{16, 12345, []Sector{12345, 34190, 56035, 60682, 16992, 38837, 11786, 55991, 64802}},
		{16, 65534, []Sector{65534, 21844, 43689, 3909, 25754, 47599, 32961, 47666, 52344}},
		{16, 65535, []Sector{65535, 65535, 65535, 50764, 7074, 28919, 40549, 54790, 64467}},
		{5, 30, []Sector{30, 30, 30, 30, 30, 30, 6, 4, 0}},
		{4, 7, []Sector{7, 12, 2, 7, 12, 2, 5, 1, 9}},
	} {
		for i, f := range functions {
			if got := c.bits.permute(f, c.sector); got != c.want[i] {
				t.Errorf("%d bits: function %d maps %d to %d, want %d", c.bits, f, c.sector, got, c.want[i])
			}
		}
	}
}

// goldenLayout has zones x (a, b, c) and y (d, e), f in a zone of its own with
// a fixed ID, and the witness w.
const goldenLayout = "0110" + "07" +
	"016101780100" + "016201780200" + "016301780100" + "016401790100" + "016501790100" + "0166000102" + "0177000001" +
	"08" + "ff1f00" + "ff3f01" + "ff3f03" + "ff5f02" + "0f05" + "ff7f04" + "ff3f01" + "ff1f03"

func TestGoldenPlacement(t *testing.T) {
	data, _ := hex.DecodeString(goldenLayout)
	l, err := UnmarshalLayout(data)
	if err != nil {
		t.Fatal(err)
	}
	want := Node{ID: "f", Weight: 1, FixedIDs: []ID{l.geometry.lastID(0x800f)}}
	if got, _ := l.Node("f"); !got.equal(want) || !slices.Equal(encode(t, l), data) {
		t.Errorf("node f is %v, and the layout encodes as %x", got, encode(t, l))
	}
	for p, want := range map[Placement]string{
		{Clones: 1}:                            "0905151e0dbd4892",
		{Clones: 3}:                            "201e78048e6641f5",
		{Clones: 4, Chunks: true}:              "51b6c3123ec7bc98",
		{Clones: 5}:                            "8439a3590286a422",
		{Clones: 32, Chunks: true}:             "1d234bf7f3b2eb10",
		{Clones: 2, Functions: "\x07\xff\x07"}: "496eb31dd332eb3e",
	} {
		var all []byte
		for s := range l.Sectors() {
			for _, holder := range l.Holders(p, Sector(s)) {
				all = append(all, holder...)
			}
		}
		hash := HashID(all)
		if got := fmt.Sprintf("%x", hash[:8]); got != want {
			t.Errorf("%#v: the holders of all sectors hash to %s, want %s", p, got, want)
		}
	}
}
