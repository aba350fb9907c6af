package units

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"
)

func parses[T comparable](t *testing.T, parse func(string) (T, error), good map[string]T, bad ...string) {
	t.Helper()
	for text, want := range good {
		if got, err := parse(text); got != want || err != nil {
			t.Errorf("%q: got %v, %v, want %v", text, got, err, want)
		}
	}
	for _, text := range bad {
		if got, err := parse(text); err == nil {
			t.Errorf("%q: got %v, want an error", text, got)
		}
	}
}

func TestParseSize(t *testing.T) {
	parses(t, ParseSize, map[string]int64{
		"0": 0, "4096": 4096, "12 B": 12, "512MiB": 512 << 20, "1.5 TB": 1.5e12, "10G": 10 << 30, "10gb": 1e10, ".5k": 512,
		" 2\u00a0Gi ": 2 << 30, "0.1GB": 1e8, "9223372036854775807": math.MaxInt64,
	}, "", "GB", "-1", "1.5", "1,5GB", "1e3", "8EiB", "1 GiBs", "1.2.3M", "0x10")
}

func TestParseDuration(t *testing.T) {
	parses(t, ParseDuration, map[string]time.Duration{
		"0": 0, "90s": 90 * time.Second, "7d": 7 * day, "2w": 14 * day, "1d12h": 36 * time.Hour, "1.5h": 90 * time.Minute,
		"1 day 2 hours": 26 * time.Hour, "250ms": 250 * time.Millisecond,
	}, "", "7", "1d12", "-1h", "1M", "1y", "d", "100000w", "15000w15000w")
}

func TestParseWeight(t *testing.T) {
	parses(t, ParseWeight, map[string]uint64{"1": 1024, "2.5": 2560, "1TiB": 1 << 20, "0.001": 1}, "0", "-1", "100B", "heavy")
}

func TestFormats(t *testing.T) {
	for got, want := range map[string]string{
		FormatSize(1023): "1023 B", FormatSize(1536): "1.5 KiB", FormatSize(1<<20 - 1): "1 MiB", FormatSize(math.MaxInt64): "8 EiB",
		ExactSize(64 << 20): "64MiB", ExactSize(15e11): "1500GB", FormatWeight(2560): "2.5 GiB",
		FormatDuration(7 * day): "7d", FormatDuration(day + 2500*time.Millisecond): "1d2.5s", FormatDuration(0): "0s",
	} {
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestExactFormsReadBack(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 2000 {
		n := random.Int64N(1<<random.IntN(23)+1) << random.IntN(40)
		parses(t, ParseSize, map[string]int64{ExactSize(n): n})
		parses(t, ParseDuration, map[string]time.Duration{FormatDuration(time.Duration(n)): time.Duration(n)})
	}
}
