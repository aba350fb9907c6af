package record

import (
	"bytes"
	"math"
	"reflect"
	"slices"
	"testing"

	"github.com/ringstore/ringstore/internal/base/wire"
)

func FuzzOutcomesAreEncodedAsAnyList(f *testing.F) {
	if reflect.TypeFor[Outcome]().NumField() != 1+firstOutcomeFields {
		f.Fatal("Outcomes must take the ordinary way for an outcome that uses a new field")
	}
	var list []Outcome
	for _, n := range []uint64{0, 23, 24, 255, 256, 65535, 65536, math.MaxUint32, math.MaxUint32 + 1, math.MaxInt64, math.MaxUint64} {
		list = append(list, Outcome{Op: OpID{Time: n, Nonce: ^n}, Stamp: n / 2, Code: wire.Code(n), Size: int64(n)})
		f.Add(wire.Encode(&list))
	}
	f.Add(wire.Encode(new(slices.Repeat(list[:1], maxOutcomes+1))))
	f.Add([]byte{0x82, 0x84, 0x82, 1, 2, 3, 4, 5})
	f.Add([]byte{0x81, 0x85, 0x82, 1, 2, 3, 4, 5, 6})
	f.Add([]byte{0x81, 0x84, 0x82, 1, 2, 3, 0x19, 1, 0, 5})
	f.Fuzz(func(t *testing.T, data []byte) {
		var got Outcomes
		failure := got.UnmarshalCBOR(data)
		want, err := wire.Decode[[]Outcome](data)
		if (err == nil) != (failure == nil) || err == nil && !slices.Equal(got, *want) {
			t.Fatalf("read %v, %v, and not %v, %v", got, failure, want, err)
		}
		if len(got) > 0 && !bytes.Equal(wire.Encode(&got), wire.Encode(want)) {
			t.Errorf("wrote %x, and not %x", wire.Encode(&got), wire.Encode(want))
		}
	})
}
