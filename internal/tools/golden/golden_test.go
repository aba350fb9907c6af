package golden

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
)

// verdict collects what a test would have failed with.
type verdict struct {
	testing.TB
	failures string
	end      func()
}

func (v *verdict) Errorf(format string, args ...any) { v.failures += fmt.Sprintf(format, args...) }
func (v *verdict) Failed() bool                      { return v.failures != "" }
func (v *verdict) Cleanup(end func())                { v.end = end }

func judge(t *testing.T, check func(*Samples)) string {
	v := &verdict{TB: t}
	check(Open(v))
	v.end()
	return v.failures
}

type (
	released struct {
		Low   uint64 `cbor:"1,keyasint"`
		High  uint64 `cbor:"2,keyasint"`
		Left  bool   `cbor:"3,keyasint,omitempty"`
		Right bool   `cbor:"4,keyasint,omitempty"`
	}
	withOptional struct {
		Note string `cbor:"5,keyasint,omitempty"`
		released
	}
	withRequired struct {
		released
		Note string `cbor:"5,keyasint"`
	}
	withoutOne struct {
		Low  uint64 `cbor:"1,keyasint"`
		High uint64 `cbor:"2,keyasint"`
		Left bool   `cbor:"3,keyasint,omitempty"`
	}
	numbersSwapped struct {
		Low   uint64 `cbor:"2,keyasint"`
		High  uint64 `cbor:"1,keyasint"`
		Left  bool   `cbor:"3,keyasint,omitempty"`
		Right bool   `cbor:"4,keyasint,omitempty"`
	}
	flagsSwapped struct {
		Low   uint64 `cbor:"1,keyasint"`
		High  uint64 `cbor:"2,keyasint"`
		Left  bool   `cbor:"4,keyasint,omitempty"`
		Right bool   `cbor:"3,keyasint,omitempty"`
	}
	narrowed struct {
		Low int64 `cbor:"1,keyasint"`
	}
)

func TestOnlyABreakFails(t *testing.T) {
	t.Chdir(t.TempDir())
	t.Setenv(writeVariable, "first")
	if failures := judge(t, func(s *Samples) { Message[released](s, "it") }); failures != "" {
		t.Fatal(failures)
	}
	// The variable stays set, to show that a sample is never written again.
	for change, c := range map[string]struct {
		check func(*Samples, string)
		want  string
	}{
		"none":              {Message[released], ""},
		"an optional field": {Message[withOptional], ""},
		"a required field":  {Message[withRequired], "today's code writes"},
		"a field removed":   {Message[withoutOne], "Right true"},
		"numbers swapped":   {Message[numbersSwapped], "lacks\n\tLow"},
		"flags swapped":     {Message[flagsSwapped], "lacks\n\tLeft true, cleared"},
		"a narrower type":   {Message[narrowed], "cannot read it"},
		"no check":          {func(*Samples, string) {}, "nothing checks"},
	} {
		got := judge(t, func(s *Samples) { c.check(s, "it") })
		if (got == "") != (c.want == "") || !strings.Contains(got, c.want) {
			t.Errorf("%s: the failure is %q, want %q", change, got, c.want)
		}
	}
	t.Setenv(writeVariable, "")
	if got := judge(t, func(s *Samples) { s.Same("other", nil) }); !strings.Contains(got, "no release has a sample") {
		t.Errorf("a check without a sample: the failure is %q", got)
	}
}

func FuzzSamplesKeepAnyBytes(f *testing.F) {
	for _, seed := range []string{"", "\xff\x00", "abcd", "text\n== other\n"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		split(string(data))
		lines := split(namePrefix + "it\n" + show(data) + "\n")["it"]
		if back, err := shown(lines[0]); err != nil || len(lines) != 1 || !bytes.Equal(back, data) {
			t.Fatalf("%q came back as %q, %v", data, back, err)
		}
	})
}
