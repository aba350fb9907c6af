package wire

import (
	"reflect"
	"slices"
)

// A tuple is a struct with the toarray option, for values that are too many to spend a
// key on each field. It grows at its end: fields after the first ones are left out
// while they are zero, so values that do not use them keep their old encoding, and a
// program that does not know them refuses a value that does.
//
// The tuple's MarshalCBOR and UnmarshalCBOR call these functions with a type that has
// the same fields and no methods.

const (
	// shortArray plus the length is the whole head of an array of under 24 elements.
	shortArray = 0x80
	longArray  = shortArray + 24
	// null decodes into any field as its zero value.
	null = 0xf6
)

// tupleFields counts the fields after the blank one that has the option.
func tupleFields[T any]() int { return reflect.TypeFor[T]().NumField() - 1 }

// EncodeTuple encodes a tuple that had the given number of fields at first.
func EncodeTuple[T any](tuple *T, first int) ([]byte, error) {
	data, err := encoder.Marshal(tuple)
	for n := tupleFields[T](); err == nil && n > first; n-- {
		field := reflect.ValueOf(tuple).Elem().Field(n)
		if !field.IsZero() {
			break
		}
		var zero []byte
		zero, err = encoder.Marshal(field.Interface())
		data = data[:len(data)-len(zero)]
		data[0]--
	}
	return data, err
}

// DecodeTuple decodes what EncodeTuple wrote, in this program or an older one.
func DecodeTuple[T any](data []byte, tuple *T, first int) error {
	if len(data) == 0 || data[0] < shortArray || data[0] >= longArray {
		return decoder.Unmarshal(data, tuple)
	}
	found, known := int(data[0]-shortArray), tupleFields[T]()
	if found > known {
		return Errorf(Invalid, "a value has %d fields, and this program knows %d: upgrade ringstore", found, known)
	}
	if first <= found && found < known {
		data = slices.Concat([]byte{shortArray + byte(known)}, data[1:], slices.Repeat([]byte{null}, known-found))
		*tuple = *new(T)
	}
	return decoder.Unmarshal(data, tuple)
}
