package record

import (
	"math"

	"github.com/ringstore/ringstore/internal/base/wire"
)

// Outcomes is encoded as any list is, but without reflection: a busy record has hundreds, and
// every read and write of it goes through them all.
type Outcomes []Outcome

const (
	opIDFields = 2
	// mostOutcomeBytes has two arrays' heads, four long numbers and a code.
	mostOutcomeBytes = 2 + 4*9 + 2
)

// MarshalCBOR implements cbor.Marshaler.
func (list Outcomes) MarshalCBOR() ([]byte, error) {
	data := make(wire.Numbers, 0, (len(list)+1)*mostOutcomeBytes).Array(len(list))
	for _, o := range list {
		if o.Size < 0 {
			return wire.Encode((*[]Outcome)(&list)), nil
		}
		data = data.Array(firstOutcomeFields).Array(opIDFields).Add(o.Op.Time).Add(o.Op.Nonce).Add(o.Stamp).Add(uint64(o.Code)).Add(uint64(o.Size))
	}
	return data, nil
}

// IsZero has the encoder leave an empty list out.
func (list Outcomes) IsZero() bool { return len(list) == 0 }

// UnmarshalCBOR implements cbor.Unmarshaler. What is unusual goes the ordinary way, which also explains what is wrong.
func (list *Outcomes) UnmarshalCBOR(data []byte) error {
	r := wire.NumberReader{Rest: data}
	length := r.Array()
	// With room for the next operation's.
	read := make(Outcomes, min(length, maxOutcomes), min(length, maxOutcomes)+1)
	for i := range read {
		r.Tuple(firstOutcomeFields)
		r.Tuple(opIDFields)
		read[i] = Outcome{
			Op:    OpID{Time: r.Next(math.MaxUint64), Nonce: r.Next(math.MaxUint64)},
			Stamp: r.Next(math.MaxUint64), Code: wire.Code(r.Next(math.MaxUint8)), Size: int64(r.Next(math.MaxInt64)),
		}
	}
	if r.Done() && len(read) == length {
		*list = read
		return nil
	}
	plain, err := wire.Decode[[]Outcome](data)
	if err == nil {
		*list = *plain
	}
	return err
}
