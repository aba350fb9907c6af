package manifest

import (
	"testing"

	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/tools/golden"
	"github.com/ringstore/ringstore/storage"
)

func TestReleasedFormats(t *testing.T) {
	s := golden.Open(t)
	write := record.OpID{Time: 1 << 60, Nonce: 1 << 63}
	leaves := []record.Extent{{Size: 100, Hash: storage.Sum(storage.SHA256, nil), Write: write}, {Size: 1 << 40}, {Size: 5, Level: 1, Hash: storage.Sum(storage.BLAKE3, nil), Write: write}}
	golden.Format[[]record.Extent]{
		Example: &leaves,
		Encode: func(children *[]record.Extent) (chunk []byte) {
			_, err := pack(*children, 0, 2, DefaultShape, func(data []byte, _ int64) (record.Extent, error) {
				chunk = data
				return record.Extent{}, nil
			})
			if err != nil {
				t.Fatal(err)
			}
			return chunk
		},
		Decode: func(data []byte) (*[]record.Extent, error) {
			children, err := Decode(record.Extent{Size: total(leaves), Level: 2}, data)
			return &children, err
		},
	}.Check(s, "manifest")
}
