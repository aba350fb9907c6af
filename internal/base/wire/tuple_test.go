package wire

import (
	"bytes"
	"reflect"
	"strings"
	"testing"
)

type firstTuple struct {
	_    struct{} `cbor:",toarray"`
	Size int64
	Name string
}

type grownTuple struct {
	_    struct{} `cbor:",toarray"`
	Size int64
	Name string
	Skip int64
	Pair firstTuple
	Sum  []byte
}

func TestATupleGrowsWithoutChangingWhatIsStored(t *testing.T) {
	for _, c := range []struct {
		tuple  grownTuple
		fields byte
	}{
		{grownTuple{}, 2},
		{grownTuple{Size: 7, Name: "a"}, 2},
		{grownTuple{Size: 7, Skip: 300}, 3},
		{grownTuple{Pair: firstTuple{Name: "b"}}, 4},
		{grownTuple{Name: "a", Sum: []byte{0}}, 5},
	} {
		data, err := EncodeTuple(&c.tuple, 2)
		if err != nil || data[0] != shortArray+c.fields {
			t.Fatalf("%+v became %x, %v; want %d fields", c.tuple, data, err, c.fields)
		}
		got := grownTuple{Skip: 1, Sum: []byte{1}}
		if err := DecodeTuple(data, &got, 2); err != nil || !reflect.DeepEqual(got, c.tuple) {
			t.Errorf("%+v came back as %+v, %v", c.tuple, got, err)
		}
		err = DecodeTuple(data, new(firstTuple), 2)
		if c.fields > 2 {
			if err == nil || !strings.Contains(err.Error(), "upgrade ringstore") {
				t.Errorf("an older program read %+v with %v", c.tuple, err)
			}
		} else if old := Encode(&firstTuple{Size: c.tuple.Size, Name: c.tuple.Name}); err != nil || !bytes.Equal(data, old) {
			t.Errorf("%+v is %x, and was %x (%v)", c.tuple, data, old, err)
		}
	}
	if err := DecodeTuple([]byte{shortArray + 1, 7}, new(grownTuple), 2); err == nil {
		t.Error("a tuple with fewer fields than it ever had was taken")
	}
}

func FuzzDecodeTuple(f *testing.F) {
	f.Add(Encode(&firstTuple{Size: 7, Name: "a"}))
	f.Add(Encode(&grownTuple{Sum: []byte{1}}))
	f.Fuzz(func(t *testing.T, data []byte) {
		var tuple, again grownTuple
		if DecodeTuple(data, &tuple, 2) != nil {
			return
		}
		data, err := EncodeTuple(&tuple, 2)
		if err == nil {
			err = DecodeTuple(data, &again, 2)
		}
		if err != nil || !reflect.DeepEqual(tuple, again) {
			t.Errorf("%+v came back as %+v, %v", tuple, again, err)
		}
	})
}
