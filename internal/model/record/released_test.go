package record

import (
	"slices"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/tools/golden"
	"github.com/ringstore/ringstore/storage"
)

func TestReleasedFormats(t *testing.T) {
	s := golden.Open(t)
	golden.Format[Record]{Encode: (*Record).Encode, Decode: Decode}.Check(s, "record")
	golden.Format[Summary]{
		Encode: (*Summary).encode,
		Decode: func(data []byte) (*Summary, error) {
			summary, err := DecodeSummary(data)
			return &summary, err
		},
	}.Check(s, "summary")
	golden.Format[[]Entry]{
		Example: &[]Entry{{Key: "a", Value: []byte("one"), Stamp: 1 << 60, Expires: 1 << 61}, {Key: "b", Value: []byte("two"), Stamp: 3}},
		Encode: func(entries *[]Entry) []byte {
			var packed Entries
			for _, entry := range *entries {
				packed = packed.with(entry)
			}
			return packed
		},
		Decode: func(data []byte) (*[]Entry, error) {
			return new(slices.Collect(Entries(data).All(time.Unix(1, 0)))), nil
		},
	}.Check(s, "map")

	data, link := storage.Sum(storage.BLAKE3, []byte("data")), storage.Sum(storage.SHA256, []byte("link"))
	s.Same("name of a blob", []byte(BlobName(BlobHash(data, []byte("data"), nil))))
	s.Same("name of a blob with a link", []byte(BlobName(BlobHash(data, []byte("data"), []storage.Hash{link}))))
	s.Same("owner", wire.Encode(new(OwnerOf(7, "name"))))
	golden.Constants(s, "hidden names", TablePrefix, TaskPrefix, DeletionPrefix, MultipartPrefix)
}
