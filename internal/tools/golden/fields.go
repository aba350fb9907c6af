package golden

import (
	"encoding/hex"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ringstore/ringstore/ring"
	"github.com/ringstore/ringstore/storage"
)

var (
	timeType      = reflect.TypeFor[time.Time]()
	layoutType    = reflect.TypeFor[*ring.Layout]()
	algorithmType = reflect.TypeFor[storage.Algorithm]()
)

// exampleLayout has a node in a zone, one with a fixed ID, and a witness.
const exampleLayout = "0110" + "03" + "016101780200" + "0166000102" + "0177000001" + "02" + "ff1f00" + "ff3f01"

// Filled returns a value with every field set, and one element in each list and map. No two
// fields of a type have the same value, but for flags, and a number needs its type's whole width.
func Filled[T any]() *T {
	value := new(T)
	new(filler).fill(reflect.ValueOf(value).Elem())
	return value
}

type filler struct{ count int }

func (f *filler) fill(v reflect.Value) {
	switch v.Type() {
	case timeType:
		v.Set(reflect.ValueOf(time.Unix(2_000_000_000, int64(f.next())).UTC()))
		return
	case layoutType:
		encoded, _ := hex.DecodeString(exampleLayout)
		layout, err := ring.UnmarshalLayout(encoded)
		if err != nil {
			panic(err)
		}
		v.Set(reflect.ValueOf(layout))
		return
	case algorithmType:
		v.Set(reflect.ValueOf(storage.SHA256))
		return
	}
	switch v.Kind() {
	case reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		f.fill(v.Elem())
	case reflect.Struct:
		for field, value := range v.Fields() {
			if travels(field) {
				f.fill(value)
			}
		}
	case reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 1, 1))
		f.fill(v.Index(0))
	case reflect.Array:
		for i := range v.Len() {
			f.fill(v.Index(i))
		}
	case reflect.Map:
		key, element := reflect.New(v.Type().Key()).Elem(), reflect.New(v.Type().Elem()).Elem()
		f.fill(key)
		f.fill(element)
		v.Set(reflect.MakeMap(v.Type()))
		v.SetMapIndex(key, element)
	default:
		setScalar(v, f.next())
	}
}

func (f *filler) next() int {
	f.count++
	return f.count
}

func setScalar(v reflect.Value, n int) {
	switch v.Kind() {
	case reflect.Bool:
		v.SetBool(true)
	case reflect.String:
		v.SetString(fmt.Sprint("s", n))
	case reflect.Float64:
		v.SetFloat(float64(n) + 0.1)
	case reflect.Int, reflect.Int32:
		v.SetInt(int64(100_000 + n))
	case reflect.Int64:
		v.SetInt(-5_000_000_000 - int64(n))
	case reflect.Uint8:
		v.SetUint(uint64(n%math.MaxUint8 + 1))
	case reflect.Uint16:
		v.SetUint(uint64(40_000 + n))
	case reflect.Uint32:
		v.SetUint(3_000_000_000 + uint64(n))
	case reflect.Uint64:
		v.SetUint(10_000_000_000_000_000_000 + uint64(n))
	default:
		panic(fmt.Sprintf("no example of a %v can be made", v.Type()))
	}
}

func travels(field reflect.StructField) bool {
	embedded := field.Anonymous && field.Type.Kind() == reflect.Struct
	return (field.IsExported() || embedded) && field.Tag.Get("cbor") != "-" && field.Tag.Get("yaml") != "-"
}

// describe gives a line for each field, with its path and its value.
func describe[T any](value *T) (lines []string) {
	walk(reflect.ValueOf(value), "", func(path string, field reflect.Value) {
		lines = append(lines, strings.TrimLeft(path+" "+text(field), ". "))
	})
	return lines
}

// walk visits the plain values within v. Paths leave embedded types out, so they name no type.
func walk(v reflect.Value, path string, visit func(path string, field reflect.Value)) {
	switch kind := v.Kind(); {
	case kind == reflect.Pointer && v.IsNil():
	case v.Type() == timeType || v.Type() == layoutType || isBytes(v):
		visit(path, v)
	case kind == reflect.Pointer:
		walk(v.Elem(), path, visit)
	case kind == reflect.Struct:
		for field, value := range v.Fields() {
			if travels(field) && field.Anonymous {
				walk(value, path, visit)
			} else if travels(field) {
				walk(value, path+"."+field.Name, visit)
			}
		}
	case kind == reflect.Slice || kind == reflect.Array:
		for i := range v.Len() {
			walk(v.Index(i), fmt.Sprintf("%s[%d]", path, i), visit)
		}
	case kind == reflect.Map:
		keys := v.MapKeys()
		slices.SortFunc(keys, func(a, b reflect.Value) int { return strings.Compare(text(a), text(b)) })
		for _, key := range keys {
			walk(v.MapIndex(key), fmt.Sprintf("%s[%s]", path, text(key)), visit)
		}
	default:
		visit(path, v)
	}
}

// isBytes is false for a list of a named type's values, such as an enumeration's.
func isBytes(v reflect.Value) bool {
	return (v.Kind() == reflect.Slice || v.Kind() == reflect.Array) && v.Type().Elem() == reflect.TypeFor[byte]()
}

// text avoids String methods, whose wording is free to change.
func text(v reflect.Value) string {
	switch {
	case v.Type() == timeType:
		return v.Interface().(time.Time).UTC().Format(time.RFC3339Nano)
	case v.Type() == layoutType:
		encoded, _ := v.Interface().(*ring.Layout).MarshalBinary() // it cannot fail
		return hex.EncodeToString(encoded)
	case isBytes(v):
		data := make([]byte, v.Len())
		reflect.Copy(reflect.ValueOf(data), v)
		return "0x" + hex.EncodeToString(data)
	case v.CanInt():
		return strconv.FormatInt(v.Int(), 10)
	case v.CanUint():
		return strconv.FormatUint(v.Uint(), 10)
	case v.CanFloat():
		return strconv.FormatFloat(v.Float(), 'g', -1, 64)
	case v.Kind() == reflect.Bool:
		return strconv.FormatBool(v.Bool())
	case v.Kind() == reflect.String:
		return strconv.Quote(v.String())
	}
	panic(fmt.Sprintf("a %v cannot be described", v.Type()))
}
