package ring

import (
	"bytes"
	"encoding/hex"
	"math/rand/v2"
	"strings"
	"testing"
)

func TestUnmarshalRefuses(t *testing.T) {
	const a, b = "0161000100", "0162000100" // ID, zone, weight, flags
	for _, c := range []struct{ hex, want string }{
		{"0204" + "01" + a + "010f00", "version 2"},
		{"0111" + "01" + a + "010f00", "sector bits"},
		{"0104" + "ffffffff0f", "at most 10000"},
		{"0104" + "ffffffffffffffffffff01", "overflows"},
		{"0104" + "00" + "00", "at least one node"},
		{"0104" + "01" + "0161000101" + "010f00", "not a witness"},
		{"0104" + "01" + "0161000000" + "010f00", "weight"},
		{"0104" + "01" + "0161000104" + "010f00", "at most 3"},
		{"0104" + "02" + b + a + "010f00", "out of order"},
		{"0104" + "02" + a + a + "010f00", "twice"},
		{"0104" + "01" + a + "00", "no IDs"},
		{"0104" + "01" + a + "010f01", "at most 0"},
		{"0104" + "01" + a + "020f000000", "past the last sector"},
		{"0104" + "01" + a + "010f0000", "canonical"},
		{"0104" + "02" + a + "0162000102" + "010f00", "canonical"},
	} {
		data, _ := hex.DecodeString(c.hex)
		if _, err := UnmarshalLayout(data); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want an error with %q", c.hex, err, c.want)
		}
	}
	whole, _ := hex.DecodeString(goldenLayout)
	for size := range whole {
		if _, err := UnmarshalLayout(whole[:size]); err == nil {
			t.Errorf("the first %d of %d bytes were accepted", size, len(whole))
		}
	}
}

func FuzzUnmarshalLayout(f *testing.F) {
	for seed := range uint64(8) {
		random := rand.New(rand.NewPCG(seed, 0))
		f.Add(encode(f, build(f, 4, randomNodes(random, 4, nil))))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		l, err := UnmarshalLayout(data)
		if err != nil {
			return
		}
		if !bytes.Equal(encode(t, l), data) {
			t.Fatal("the layout encodes differently")
		}
		for _, p := range []Placement{{Clones: 5}, three} {
			checkPlacement(t, l, p, ID{0xff, 0xff})
		}
		if _, taken := l.Node("joiner"); !taken && len(l.nodes) < maxNodes {
			checkPlacement(t, rebalance(t, l, append(l.Nodes(), Node{ID: "joiner", Weight: 1})), three, ID{})
		}
	})
}
