package block

import (
	"reflect"
	"testing"

	"github.com/ringstore/ringstore/storage/internal/space"
)

func FuzzRef(f *testing.F) {
	at := Extent{3, space.Run{Slot: 1 << 20}}
	sealed := Copy{at, make([]byte, nonceBytes+tagBytes)}
	f.Add([]byte(Piece{1, []Copy{{at, make([]byte, sumBytes)}}}.Append(Piece{1 << 20, []Copy{sealed, sealed}}.Append(nil))))
	f.Add([]byte{0, 0, 0, 0})
	f.Fuzz(func(t *testing.T, data []byte) {
		pieces, err := Ref(data).Pieces()
		if err != nil {
			return
		}
		var ref Ref
		for _, piece := range pieces {
			if c := piece.Copies[0]; c.Slots < 1 || c.Slots > space.MaxRunSlots || c.Offset() < space.HeaderGroups*space.GroupBytes {
				t.Fatalf("a piece lies at %+v", c.Extent)
			}
			ref = piece.Append(ref)
		}
		if again, err := ref.Pieces(); err != nil || !reflect.DeepEqual(again, pieces) {
			t.Fatalf("%v became %v, %v", pieces, again, err)
		}
	})
}
