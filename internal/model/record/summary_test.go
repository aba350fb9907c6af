package record

import (
	"errors"
	"math"
	"reflect"
	"testing"

	"github.com/ringstore/ringstore/internal/base/wire"
)

// The encoding is written by hand, so a field that it forgets must fail here.
func TestASummaryKeepsEachOfItsFields(t *testing.T) {
	for i := range reflect.TypeFor[Summary]().NumField() {
		var want Summary
		switch field := reflect.ValueOf(&want).Elem().Field(i); {
		case field.CanInt():
			field.SetInt(math.MinInt64 >> (64 - field.Type().Bits()))
		case field.CanUint():
			field.SetUint(math.MaxUint64 >> (64 - field.Type().Bits()))
		case field.Kind() == reflect.Bool:
			field.SetBool(true)
		default:
			field.SetString("d41d8cd9-2")
		}
		if got, err := DecodeSummary(want.encode()); err != nil || got != want {
			t.Errorf("%+v came back as %+v, %v", want, got, err)
		}
	}
}

func TestASummaryThatIsCutShortIsDamaged(t *testing.T) {
	encoded := Summary{Revision: 1 << 40, Size: 4096, ETag: "etag"}.encode()
	for size := range encoded {
		if got, err := DecodeSummary(encoded[:size]); !errors.Is(err, wire.Damaged) {
			t.Errorf("%d of %d bytes gave %+v, %v", size, len(encoded), got, err)
		}
	}
}
