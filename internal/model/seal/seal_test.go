package seal

import (
	"bytes"
	"encoding/hex"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// object is sealed streams, one after another.
type object struct {
	key           Key
	plain, stored []byte
	streams       []record.Stream
}

// sealed makes a stream of each size, and feeds it in pieces.
func sealed(piece int, sizes ...int) *object {
	o := &object{key: NewKey()}
	for i, size := range sizes {
		data, sealer := make([]byte, size), o.key.NewSealer()
		_, _ = rand.NewChaCha8([32]byte{byte(i)}).Read(data) // the generator cannot fail
		for o.plain = append(o.plain, data...); len(data) > piece; data = data[piece:] {
			o.stored = append(o.stored, sealer.Seal(data[:piece], false)...)
		}
		o.stored, o.streams = append(o.stored, sealer.Seal(data, true)...), append(o.streams, sealer.Stream)
	}
	return o
}

func (o *object) open(from, to, piece int) (plain []byte, err error) {
	opener := o.key.NewOpener(o.streams, int64(from), int64(to))
	for stored := range slices.Chunk(o.stored[opener.From:opener.To], piece) {
		if err = opener.Open(stored, func(data []byte) error {
			plain = append(plain, data...)
			return nil
		}); err != nil {
			break
		}
	}
	return plain, err
}

func FuzzAnyRangeOpens(f *testing.F) {
	edges := []uint32{0, 1, blockBytes - 1, blockBytes, blockBytes + 1, 5 * blockBytes}
	for _, size := range edges {
		for _, from := range edges {
			f.Add(size, uint32(0), uint32(blockBytes+7), from, uint32(1<<30), uint32(blockBytes))
			f.Add(uint32(3), size, size, from, size, uint32(1000))
			f.Add(size, size, uint32(0), from, uint32(2), uint32(1<<20))
		}
	}
	f.Fuzz(func(t *testing.T, a, b, c, offset, length, piece uint32) {
		const most = 6 * blockBytes
		o := sealed(max(100, int(piece)), int(a%most), int(b%most), int(c%most))
		description := &record.Seal{Encryption: ringstate.Encryption{Kind: ringstate.CustomerKey}, Streams: o.streams}
		if size, err := description.PlainSize(int64(len(o.stored))); err != nil || size != int64(len(o.plain)) {
			t.Fatalf("the size is %d (%v), want %d", size, err, len(o.plain))
		}
		from := min(int(offset), len(o.plain))
		to := min(from+int(length), len(o.plain))
		if got, err := o.open(from, to, max(100, int(piece)+1)); err != nil || !bytes.Equal(got, o.plain[from:to]) {
			t.Fatalf("%d to %d gave %d other bytes: %v", from, to, len(got), err)
		}
	})
}

func TestNoByteOfAChangedBlockIsGiven(t *testing.T) {
	for what, change := range map[string]func(*object){
		"a flipped bit": func(o *object) { o.stored[storedBlock+5] ^= 1 },
		"a moved block": func(o *object) { copy(o.stored[storedBlock:], o.stored[:storedBlock]) },
		"a cut end":     func(o *object) { o.streams[0].Size = 2 * blockBytes },
		"another salt":  func(o *object) { o.streams[0].Salt[0]++ },
		"another key":   func(o *object) { o.key = NewKey() },
	} {
		o := sealed(1<<20, 3*blockBytes)
		change(o)
		if got, err := o.open(0, 2*blockBytes, 1000); !errors.Is(err, wire.Damaged) || len(got) > blockBytes || !bytes.HasPrefix(o.plain, got) {
			t.Errorf("%s gave %d bytes and %v", what, len(got), err)
		}
	}
}

func TestAWrappedKeyOpensOnlyWithItsKeyAndInItsPlace(t *testing.T) {
	wrapper, other, at := NewKey(), NewKey(), record.Place{Bucket: 1, Name: "a"}
	made := wrapper.NewDataKey(record.Seal{}, at)
	if opened, err := wrapper.OpenDataKey(&made.Seal, at); err != nil || opened.Key != made.Key || bytes.Contains(made.Seal.Wrapped, made.Key[:8]) {
		t.Fatalf("the key does not come back, or is in the clear: %v", err)
	}
	_, byOther := other.OpenDataKey(&made.Seal, at)
	_, renamed := wrapper.OpenDataKey(&made.Seal, record.Place{Bucket: 1, Name: "b"})
	_, moved := wrapper.OpenDataKey(&made.Seal, record.Place{Bucket: 2, Name: "a"})
	_, cut := wrapper.OpenDataKey(&record.Seal{Wrapped: made.Seal.Wrapped[:5]}, at)
	for i, err := range []error{byOther, renamed, moved, cut} {
		if !errors.Is(err, ErrWrongKey) {
			t.Errorf("case %d: got %v", i, err)
		}
	}
}

// The expected bytes keep the stored format from changing by accident.
func TestSealWholeRepeatsOnlyForTheSameOperationAndData(t *testing.T) {
	wrapper, at, op := Key{1}, record.Place{Bucket: 1, Name: "a"}, record.OpID{Time: 1, Nonce: 2}
	first, stored := wrapper.SealWhole(record.Seal{}, at, op, []byte("data"))
	if got := hex.EncodeToString(slices.Concat(first.Wrapped, stored)); got != "ed606ec48a7c7320ddda8c6a1f8251424363aefc053140861dba092304a0cf9d"+
		"726d464b76438fb9be7bede1ba7f49a423925d06c67ab100bfd55707c55f9e89db6bae549077c3b89faff80aa56f73430b16bbe4" {
		t.Errorf("it is stored as %s", got)
	}
	otherData, _ := wrapper.SealWhole(record.Seal{}, at, op, []byte("date"))
	otherOp, _ := wrapper.SealWhole(record.Seal{}, at, record.OpID{Time: 1, Nonce: 3}, []byte("data"))
	if salt := first.Streams[0].Salt; salt == otherData.Streams[0].Salt || salt == otherOp.Streams[0].Salt {
		t.Error("two streams have one salt")
	}
	key, err := wrapper.OpenDataKey(first, at)
	if err != nil {
		t.Fatal(err)
	}
	if got, err := (&object{key: key.Key, stored: stored, streams: first.Streams}).open(0, 4, 1); string(got) != "data" {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestACustomersKeyHidesDigests(t *testing.T) {
	const md5 = "8d777f385d3dfec8815d20f7496026dc"
	wrapper, streams := NewKey(), sealed(100, 1, 1).streams
	key := wrapper.NewDataKey(record.Seal{Encryption: ringstate.Encryption{Kind: ringstate.CustomerKey}}, record.Place{})
	sum := []byte("12345678")
	masked := key.Mask(record.Attributes{Checksum: record.Checksum{Sum: sum}, Parts: []record.Part{{Sum: sum}, {Sum: sum}}}, streams)
	if key.ETag(md5) == md5 || bytes.Equal(masked.Checksum.Sum, sum) || bytes.Equal(masked.Parts[0].Sum, masked.Parts[1].Sum) {
		t.Errorf("the digests show: %+v", masked)
	}
	if shown := key.Mask(masked, streams); !bytes.Equal(shown.Checksum.Sum, sum) || !bytes.Equal(shown.Parts[1].Sum, sum) {
		t.Errorf("the digests do not come back: %+v", shown)
	}
}
