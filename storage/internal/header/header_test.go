package header

import (
	"encoding/binary"
	"math"
	"reflect"
	"strings"
	"testing"

	"github.com/cespare/xxhash/v2"

	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/internal/block"
	"github.com/ringstore/ringstore/storage/internal/journal"
	"github.com/ringstore/ringstore/storage/internal/simdisk"
	"github.com/ringstore/ringstore/storage/internal/space"
)

// resum gives altered bytes the checksum that lets them reach the decoder.
func resum(super []byte) []byte {
	body := make([]byte, superBytes-8)
	copy(body, super)
	return binary.LittleEndian.AppendUint64(body, xxhash.Sum64(body))
}

func TestNewerFormatIsRefused(t *testing.T) {
	data := Super{}.encode()
	data[len(magic)]++
	if _, err := decodeSuper(resum(data)); err == nil || !strings.Contains(err.Error(), "format version 2") {
		t.Fatal(err)
	}
}

func TestNewestMetablockWinsAcrossTheWrap(t *testing.T) {
	file, err := simdisk.New(1, 1<<20).Open("/a", true)
	if err != nil {
		t.Fatal(err)
	}
	d, signer := block.NewDevice(0, "/a", file, 0, nil), &block.Signer{Key: [32]byte{1}}
	for m := (Meta{Sequence: math.MaxUint32 - 3}); m.Sequence != 4; m = m.Successor() {
		signed, err := m.Sign(signer)
		if err == nil {
			err = signed.Write(d)
		}
		if err != nil {
			t.Fatal(err)
		}
		if newest, err := ReadMeta(file, signer); err != nil || newest.Sequence != m.Sequence {
			t.Fatalf("after writing %d, the newest is %+v, %v", m.Sequence, newest, err)
		}
	}
	if forged, err := ReadMeta(file, &block.Signer{Key: [32]byte{2}}); forged != nil || err != nil {
		t.Fatalf("another pool's key read %+v, %v", forged, err)
	}
}

func FuzzSuper(f *testing.F) {
	f.Add(Super{Device: 7, Owner: strings.Repeat("o", MaxOwnerBytes), Encrypted: true}.encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		if s, err := decodeSuper(resum(data)); err == nil {
			if again, err := decodeSuper(s.encode()); err != nil || again != s {
				t.Fatalf("%+v became %+v, %v", s, again, err)
			}
		}
	})
}

func FuzzMeta(f *testing.F) {
	f.Add(Meta{
		Sequence: 9, Mirror: true, Root: []byte("root"), Retired: []string{"/old"},
		Members: []Member{{ID: 1, Path: "/a", Limit: 1 << 30, Classes: []storage.Class{2}}},
		Log:     []journal.Segment{{Copies: []block.Extent{{Run: space.Run{Slot: 512, Slots: 4}}}, Next: 2, Open: true}},
	}.encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		if m, err := decodeMeta(data); err == nil {
			if again, err := decodeMeta(m.encode()); err != nil || !reflect.DeepEqual(again, m) {
				t.Fatalf("%+v became %+v, %v", m, again, err)
			}
		}
	})
}
