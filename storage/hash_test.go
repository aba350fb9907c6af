package storage_test

import (
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/multiformats/go-multihash"
	zeebo "github.com/zeebo/blake3"

	"github.com/ringstore/ringstore/storage"
)

func TestHashForms(t *testing.T) {
	for _, c := range []struct {
		algorithm storage.Algorithm
		code      uint64
		digest    string
	}{
		{storage.BLAKE3, multihash.BLAKE3, "006437b3ac38465133ffb63b75273a8db548c558465d79db03fd359c6cd5bd9d85"},
		{storage.SHA256, multihash.SHA2_256, "01ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"},
	} {
		h := storage.Sum(c.algorithm, []byte("abc"))
		if got := hex.EncodeToString(h.Bytes()); got != c.digest {
			t.Errorf("%s: Bytes is %s", c.algorithm, got)
		}
		reference, err := multihash.Sum([]byte("abc"), c.code, -1)
		must(t, err)
		if h.String() != reference.B58String() {
			t.Errorf("%s: String is %s, want %s", c.algorithm, h, reference.B58String())
		}
		if parsed, err := storage.ParseHash(h.String()); parsed != h || err != nil {
			t.Errorf("ParseHash(%s) = %s, %v", h, parsed, err)
		}
		encoded, err := h.MarshalBinary()
		must(t, err)
		var decoded storage.Hash
		if err := decoded.UnmarshalBinary(encoded); decoded != h || err != nil {
			t.Errorf("UnmarshalBinary gave %s, %v; want %s", decoded, err, h)
		}
		if parsed, err := storage.ParseAlgorithm(strings.ToUpper(c.algorithm.String())); parsed != c.algorithm || err != nil {
			t.Errorf("ParseAlgorithm(%s) = %s, %v", c.algorithm, parsed, err)
		}
	}
}

func TestBadHashesAreRefused(t *testing.T) {
	text := func(code uint64, size int) string {
		encoded, err := multihash.Encode(make([]byte, size), code)
		must(t, err)
		return multihash.Multihash(encoded).B58String()
	}
	for _, bad := range []string{
		"", "0OIl", strings.Repeat("z", 1<<20), text(multihash.BLAKE3, 31), text(multihash.BLAKE3, 33),
		text(multihash.IDENTITY, 32), text(multihash.SHA3_256, 32),
	} {
		if h, err := storage.ParseHash(bad); err == nil {
			t.Errorf("ParseHash(%.50q) = %s", bad, h)
		}
	}
	for _, bad := range [][]byte{nil, make([]byte, 32), make([]byte, 34), append([]byte{2}, make([]byte, 32)...)} {
		if h, err := storage.HashFromBytes(bad); err == nil {
			t.Errorf("HashFromBytes(%x) = %s", bad, h)
		}
	}
	if _, err := storage.ParseAlgorithm("md5"); err == nil {
		t.Error("md5 was accepted")
	}
}

// The first release made its addresses with zeebo's library.
func TestAddressesAreThoseOfTheFirstRelease(t *testing.T) {
	data := make([]byte, 1<<20+1)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	for power := range 21 {
		for _, size := range []int{1<<power - 1, 1 << power, 1<<power + 1, 3 << power / 4} {
			hasher := storage.NewHasher(storage.BLAKE3)
			for part := range slices.Chunk(data[:size], 50_000) {
				_, _ = hasher.Write(part)
			}
			if want := (storage.Hash{Digest: zeebo.Sum256(data[:size])}); storage.Sum(storage.BLAKE3, data[:size]) != want || hasher.Sum() != want {
				t.Errorf("%d bytes have another address", size)
			}
		}
	}
}

// BenchmarkSum compares Sum with the other vectorised BLAKE3. Sum starts
// goroutines, so only -cpu 1 compares their processor time.
func BenchmarkSum(b *testing.B) {
	for _, size := range []int{64, 4 << 10, 64 << 10, 1 << 20} {
		data := make([]byte, size)
		run := func(name string, sum func()) {
			b.Run(fmt.Sprintf("%s/%d", name, size), func(b *testing.B) {
				b.SetBytes(int64(size))
				for b.Loop() {
					sum()
				}
			})
		}
		run("blake3", func() { storage.Sum(storage.BLAKE3, data) })
		run("zeebo", func() { zeebo.Sum256(data) })
		run("sha256", func() { storage.Sum(storage.SHA256, data) })
	}
}
