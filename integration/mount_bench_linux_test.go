package integration

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// createMany makes empty files in a directory, syncs that, and returns the files a second.
func createMany(b *testing.B, dir string, count int, name func(int) string) float64 {
	began := time.Now()
	for n := range count {
		must(b, os.WriteFile(filepath.Join(dir, name(n)), nil, 0o644))
	}
	opened, err := os.Open(dir)
	must(b, err)
	must(b, cmp.Or(opened.Sync(), opened.Close()))
	return float64(count) / time.Since(began).Seconds()
}

// BenchmarkLargeDirectory compares creates in an empty directory with those in one of a million
// entries, or without -full of 20,000. The mount that makes them is not the one that filled it.
func BenchmarkLargeDirectory(b *testing.B) {
	r, entries := newFilesystem(b, 3), int(size(20_000, 1_000_000))
	m := r.mount("home")
	must(b, os.Mkdir(m.path("large"), 0o755))
	spacing := (1 << 32) / entries
	filled := createMany(b, m.path("large"), entries, func(n int) string { return fmt.Sprintf("%08x", n*spacing) })
	peak := m.peakResident(m.unmount)
	m = r.mount("home")

	compare := func(what string, rounds, count int, name func(int) string) {
		r.compare(b, what, rounds, func() float64 {
			empty, err := os.MkdirTemp(m.dir, "")
			must(b, err)
			return createMany(b, empty, count, name)
		}, func() float64 {
			entries += count
			return createMany(b, m.path("large"), count, func(n int) string { return name(entries - n) })
		})
	}
	anywhere := func(n int) string { return scattered(n) + "+" }
	for b.Loop() {
		b.ReportMetric(filled, "filled/s")
		b.ReportMetric(float64(peak)/1e6, "MB")
		compare("alone", 201, 1, anywhere)
		compare("in-order", 11, 1000, func(n int) string { return fmt.Sprintf("8-%09d", n) })
		compare("scattered", 3, 1000, anywhere)

		began, listed, dir := time.Now(), 0, m.open("large", os.O_RDONLY)
		for names, err := dir.Readdirnames(1000); !errors.Is(err, io.EOF); names, err = dir.Readdirnames(1000) {
			must(b, err)
			listed += len(names)
		}
		if b.ReportMetric(float64(listed)/time.Since(began).Seconds(), "listed/s"); listed != entries {
			b.Errorf("%d entries are listed, of %d", listed, entries)
		}
	}
}
