package units

import (
	"fmt"
	"testing"
)

func TestParseCode(t *testing.T) {
	for text, want := range map[string]string{
		"4+2": "4 2", " 2 + 1 ": "2 1", "10\u00a0+\u00a04": "10 4",
		"": "0 0", "3": "0 0", "1+1": "0 0", "2+0": "0 0", "2+-1": "0 0", "2+1+1": "0 0", "2.5+1": "0 0",
	} {
		if data, parity, err := ParseCode(text); fmt.Sprint(data, parity) != want || (err != nil) != (want == "0 0") {
			t.Errorf("%q gives %d+%d, %v", text, data, parity, err)
		}
	}
}

func FuzzParseCode(f *testing.F) {
	f.Add("2 + 1")
	f.Fuzz(func(t *testing.T, text string) {
		data, parity, err := ParseCode(text)
		if err != nil {
			return
		}
		if k, m, err := ParseCode(fmt.Sprintf("%d+%d", data, parity)); err != nil || k != data || m != parity {
			t.Errorf("%q gives %d+%d, which reads back as %d+%d, %v", text, data, parity, k, m, err)
		}
	})
}
