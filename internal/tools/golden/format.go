package golden

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"reflect"
	"regexp"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/net/rpc"
)

// Format is a way of storing or sending values of one type.
//
// Its sample has the bytes, and then each field's name and value. Whoever renames a field in Go
// renames it in the samples too. A field that is added is in no old sample, and so disturbs none
// as long as it is left out of the bytes while it is empty.
type Format[T any] struct {
	// Example is what a new sample is made of. By default it has every field set.
	Example *T
	Encode  func(*T) []byte
	Decode  func([]byte) (*T, error)
	// ReadOnly says that a released program never has to read what a later one writes.
	ReadOnly bool
}

// Check checks that every field of the released bytes is read, and that the same bytes are written.
func (f Format[T]) Check(s *Samples, name string) {
	s.t.Helper()
	write := func(string) []string {
		example := f.Example
		if example == nil {
			example = Filled[T]()
		}
		return append([]string{show(f.Encode(example))}, f.fields(example)...)
	}
	s.each(name, write, func(_ string, lines []string) error {
		if len(lines) == 0 {
			return errors.New("the sample is empty")
		}
		released, err := shown(lines[0])
		if err != nil {
			return fmt.Errorf("the sample is damaged: %w", err)
		}
		value, err := f.Decode(bytes.Clone(released))
		if err != nil {
			return fmt.Errorf("today's code cannot read it: %w", err)
		}
		if err := includes(describe(value), withoutChecksums(lines[1:])); err != nil || f.ReadOnly {
			return err
		}
		if written := f.Encode(value); !bytes.Equal(written, released) {
			return fmt.Errorf("today's code writes\n\t%s\nand not\n\t%s", show(written), lines[0])
		}
		return includes(f.fields(value), lines[1:])
	})
}

// checksumMark precedes the checksum of the bytes that a value has without one of its flags.
const checksumMark = "cleared "

// fields describes the value. Flags that are all set would look the same if two had changed
// places, so each is also cleared in turn.
func (f Format[T]) fields(value *T) []string {
	lines := describe(value)
	if f.ReadOnly {
		return lines
	}
	at := 0
	walk(reflect.ValueOf(value), "", func(_ string, field reflect.Value) {
		if field.Kind() == reflect.Bool && field.CanSet() && field.Bool() {
			field.SetBool(false)
			lines[at] += fmt.Sprintf(", %s%08x", checksumMark, crc32.ChecksumIEEE(f.Encode(value)))
			field.SetBool(true)
		}
		at++
	})
	return lines
}

var checksum = regexp.MustCompile(", " + checksumMark + "[0-9a-f]{8}$")

func withoutChecksums(lines []string) (plain []string) {
	for _, line := range lines {
		plain = append(plain, checksum.ReplaceAllString(line, ""))
	}
	return plain
}

// Message checks a type that travels as the body of a frame.
func Message[T any](s *Samples, name string) {
	s.t.Helper()
	Format[T]{Encode: wire.Encode[T], Decode: wire.Decode[T]}.Check(s, name)
}

// Sealed checks a type that is stored behind the number of its format.
func Sealed[T any](s *Samples, name string, format byte) {
	s.t.Helper()
	Format[T]{
		Encode: func(value *T) []byte { return wire.Seal(format, value) },
		Decode: func(data []byte) (*T, error) { return wire.Unseal[T](format, data) },
	}.Check(s, name)
}

// Method checks a method's number, who may call it, and both its messages.
func Method[Request, Reply any](s *Samples, name string, m rpc.Method[Request, Reply]) {
	s.t.Helper()
	facts := []string{fmt.Sprint("number ", m.ID)}
	if m.Audience == rpc.Anyone {
		facts = append(facts, "open to guests")
	}
	if carriesBulk[Request]() {
		facts = append(facts, "bulk data in the request")
	}
	if carriesBulk[Reply]() {
		facts = append(facts, "bulk data in the reply")
	}
	s.Includes("method "+name, facts)
	Message[Request](s, "request of "+name)
	Message[Reply](s, "reply to "+name)
}

func carriesBulk[T any]() bool {
	return reflect.TypeFor[*T]().Implements(reflect.TypeFor[interface{ BulkData() *[]byte }]())
}
