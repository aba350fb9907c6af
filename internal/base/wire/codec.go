package wire

import (
	"fmt"

	"github.com/fxamacker/cbor/v2"
)

const (
	maxListLength = 1 << 17
	maxNesting    = 16
)

var (
	encoder = must(cbor.EncOptions{Sort: cbor.SortCoreDeterministic, Time: cbor.TimeRFC3339Nano}.EncMode())
	decoder = must(cbor.DecOptions{
		MaxArrayElements: maxListLength,
		MaxMapPairs:      maxListLength,
		MaxNestedLevels:  maxNesting,
		IndefLength:      cbor.IndefLengthForbidden,
		// Hidden object names are not UTF-8, on purpose.
		UTF8: cbor.UTF8DecodeInvalid,
	}.DecMode())
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// Encode serialises a message. It panics on a type that CBOR cannot hold,
// which is a programming error.
func Encode[T any](message *T) []byte { return must(encoder.Marshal(message)) }

// Decode parses a message. The whole input is checked against its own length
// fields before anything is allocated.
func Decode[T any](data []byte) (*T, error) {
	message := new(T)
	if err := decoder.Unmarshal(data, message); err != nil {
		return nil, Errorf(Invalid, "malformed message: %v", err)
	}
	return message, nil
}

// Seal serialises a value for storage, behind its format version.
func Seal[T any](format byte, value *T) []byte {
	return append([]byte{format}, Encode(value)...)
}

// Unseal parses what Seal wrote in the given format.
func Unseal[T any](format byte, data []byte) (*T, error) {
	if len(data) == 0 {
		return nil, Errorf(Damaged, "a stored %T is empty", *new(T))
	}
	if data[0] != format {
		return nil, fmt.Errorf("a stored %T has format %d, and this release reads format %d: upgrade ringstore", *new(T), data[0], format)
	}
	value, err := Decode[T](data[1:])
	if err != nil {
		return nil, Errorf(Damaged, "a stored %T is unreadable: %v", *new(T), err)
	}
	return value, nil
}

// Bulk is embedded in a message that carries data beside its body.
type Bulk struct {
	Data []byte `cbor:"-"`
}

// BulkData gives a transport access to the data.
func (b *Bulk) BulkData() *[]byte { return &b.Data }

// Carried is how much data the message has.
func (b *Bulk) Carried() int { return len(b.Data) }

// Empty is the message with nothing to say.
type Empty struct{}
