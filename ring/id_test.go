package ring

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"strings"
	"testing"

	"github.com/multiformats/go-multihash"
)

func TestHashID(t *testing.T) {
	const ofNothing = "af1349b9f5f9a1a6a0404dea36dcc9499bcb25c9adc112b7cc9a93cae41f3262"
	if got := HashID(); hex.EncodeToString(got[:]) != ofNothing {
		t.Errorf("the hash of nothing is %x", got[:])
	}
	for _, size := range []int{2, shortInput, shortInput + 1, 5000} {
		data := bytes.Repeat([]byte("abc"), size)[:size]
		want, err := multihash.Sum(data, multihash.BLAKE3, 32)
		if err != nil {
			t.Fatal(err)
		}
		for _, got := range []ID{HashID(data), HashID(data[:1], nil, data[1:])} {
			if got.String() != want.B58String() {
				t.Errorf("%d bytes hash to %s, want %s", size, got, want.B58String())
			}
		}
	}
}

func TestParseID(t *testing.T) {
	id := HashID([]byte("an object"))
	wrap := func(digest []byte, code uint64) string {
		raw, _ := multihash.Encode(digest, code)
		return multihash.Multihash(raw).B58String()
	}
	digits := hex.EncodeToString(id[:])
	for _, text := range []string{id.String(), wrap(id[:], multihash.SHA2_256), digits, strings.ToUpper(digits), "1e20" + digits} {
		if got, err := ParseID(text); err != nil || got != id {
			t.Errorf("ParseID(%q) = %s, %v", text, got, err)
		}
	}
	for _, text := range []string{
		"", "not an ID", digits[1:], digits[2:], digits + "00", id.String()[1:], strings.Repeat("z", 1<<20),
		wrap(id[:20], multihash.BLAKE3), wrap(id[:], multihash.IDENTITY), wrap(id[:], multihash.SHA3_256),
	} {
		if got, err := ParseID(text); err == nil {
			t.Errorf("ParseID(%.80q) = %s, want an error", text, got)
		}
	}
}

func TestParseOrHashID(t *testing.T) {
	id := HashID([]byte("north"))
	for _, text := range []string{"north", id.String(), hex.EncodeToString(id[:])} {
		if got := ParseOrHashID(text); got != id {
			t.Errorf("%q gives %s, want %s", text, got, id)
		}
	}
}

func TestIDInJSON(t *testing.T) {
	id := HashID([]byte("an object"))
	data, err := json.Marshal(id)
	if err != nil || string(data) != `"`+id.String()+`"` {
		t.Fatalf("got %s, %v", data, err)
	}
	var back ID
	if err := json.Unmarshal(data, &back); err != nil || back != id {
		t.Errorf("got %s, %v", back, err)
	}
	if err := json.Unmarshal([]byte(`"x"`), &back); err == nil || back != id {
		t.Errorf("bad text gave %s, %v", back, err)
	}
}
