package pool

import (
	"reflect"
	"testing"

	"github.com/ringstore/ringstore/storage/internal/btree"
)

func FuzzSystemValues(f *testing.F) {
	f.Add(appendAddress(nil, 1, 512), roots{data: []byte("data"), duplicates: true}.encode())
	f.Add(appendAddress(nil, 1, 512), owner{4, btree.Key{Bytes: []byte("key"), Dup: 9}}.encode())
	f.Fuzz(func(t *testing.T, address, value []byte) {
		if r, err := decodeRoots(value); err == nil {
			if again, err := decodeRoots(r.encode()); err != nil || !reflect.DeepEqual(again, r) {
				t.Fatalf("%+v became %+v, %v", r, again, err)
			}
		}
		if extent, key, err := decodeOwner(btree.Key{Bytes: address}, value); err == nil {
			again, keyAgain, err := decodeOwner(reverseKey(extent), owner{extent.Slots, key}.encode())
			if err != nil || again != extent || keyAgain.Compare(key) != 0 {
				t.Fatalf("%+v became %+v, %v", extent, again, err)
			}
		}
	})
}
