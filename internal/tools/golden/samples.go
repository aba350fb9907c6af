// Package golden holds tests to what released programs have stored and sent.
//
// A package keeps each release's samples in testdata/released/RELEASE. They are written
// once, by that release's own code, and every later program is tested against them.
package golden

import (
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"
)

const (
	// writeVariable names the release whose missing samples the tests are to write.
	writeVariable = "RINGSTORE_WRITE_SAMPLES"

	samplesFolder = "testdata/released"
	samplesFile   = "samples.txt"
	// namePrefix begins the line that begins a sample.
	namePrefix = "== "
)

// Samples are one package's samples of all releases.
type Samples struct {
	t   testing.TB
	dir string
	// unchecked has, by release and name, the lines of each sample that no check has taken yet.
	unchecked map[string]map[string][]string
}

// Open reads the package's samples, for one test that checks them all. The test fails if
// it leaves one out, so a format cannot be dropped together with its check.
func Open(t testing.TB) *Samples {
	t.Helper()
	s := &Samples{t: t, unchecked: map[string]map[string][]string{}}
	var err error
	s.dir, err = filepath.Abs(samplesFolder)
	s.must(err)
	releases, err := os.ReadDir(s.dir)
	if !errors.Is(err, fs.ErrNotExist) {
		s.must(err)
	}
	for _, release := range releases {
		text, err := os.ReadFile(filepath.Join(s.dir, release.Name(), samplesFile))
		s.must(err)
		s.unchecked[release.Name()] = split(string(text))
	}
	t.Cleanup(func() {
		for release, samples := range s.unchecked {
			if len(samples) > 0 && !t.Failed() {
				t.Errorf("nothing checks these samples of %s: %q", release, slices.Sorted(maps.Keys(samples)))
			}
		}
	})
	return s
}

func split(text string) map[string][]string {
	samples := map[string][]string{}
	for _, sample := range strings.Split("\n"+text, "\n"+namePrefix)[1:] {
		lines := strings.Split(strings.TrimSpace(sample), "\n")
		samples[lines[0]] = lines[1:]
	}
	return samples
}

func (s *Samples) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

// each checks every release's sample of the name. It calls write only to make a new release's.
func (s *Samples) each(name string, write func(release string) []string, check func(release string, lines []string) error) {
	s.t.Helper()
	if release := os.Getenv(writeVariable); release != "" && s.unchecked[release][name] == nil {
		s.add(release, name, write)
	}
	found := false
	for release, samples := range s.unchecked {
		if lines, ok := samples[name]; ok {
			found = true
			delete(samples, name)
			if err := check(release, lines); err != nil {
				s.t.Errorf("%s, as released in %s: %v", name, release, err)
			}
		}
	}
	if !found {
		s.t.Errorf("no release has a sample of %s: CONTRIBUTING.md says how to add a release", name)
	}
}

func (s *Samples) add(release, name string, write func(release string) []string) {
	s.t.Helper()
	s.must(os.MkdirAll(filepath.Join(s.dir, release), 0o755))
	file, err := os.OpenFile(filepath.Join(s.dir, release, samplesFile), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	s.must(err)
	lines := write(release)
	_, err = fmt.Fprintf(file, "%s%s\n%s\n", namePrefix, name, strings.Join(lines, "\n"))
	s.must(errors.Join(err, file.Close()))
	if s.unchecked[release] == nil {
		s.unchecked[release] = map[string][]string{}
	}
	s.unchecked[release][name] = lines
}

// Same checks that the bytes are the released ones.
func (s *Samples) Same(name string, data []byte) {
	s.t.Helper()
	s.Includes(name, []string{show(data)})
}

// Constants checks that the values, such as those of an enumeration, are the released ones.
func Constants[T ~uint8 | ~uint16 | ~int | ~string](s *Samples, name string, values ...T) {
	s.t.Helper()
	s.Includes(name, describe(&values))
}

// Includes checks that every released line is among the given ones, which may be more.
func (s *Samples) Includes(name string, lines []string) {
	s.t.Helper()
	s.each(name, func(string) []string { return lines }, func(_ string, released []string) error { return includes(lines, released) })
}

func includes(lines, released []string) error {
	const mostShown = 8
	without := func(lines, others []string) []string {
		return slices.DeleteFunc(slices.Clone(lines), func(line string) bool { return slices.Contains(others, line) })
	}
	lost, gained := without(released, lines), without(lines, released)
	if len(lost) == 0 {
		return nil
	}
	return fmt.Errorf("today's code lacks\n\t%s\nand has instead\n\t%s", strings.Join(lost, "\n\t"), strings.Join(gained[:min(len(gained), mostShown)], "\n\t"))
}

// show puts bytes on one line: in quotes if they are text, and otherwise in hexadecimal.
func show(data []byte) string {
	if text := string(data); utf8.Valid(data) && !strings.ContainsFunc(text, func(r rune) bool { return r != '\n' && !unicode.IsPrint(r) }) {
		return strconv.Quote(text)
	}
	return hex.EncodeToString(data)
}

// shown undoes show.
func shown(line string) ([]byte, error) {
	if text, err := strconv.Unquote(line); err == nil {
		return []byte(text), nil
	}
	return hex.DecodeString(line)
}
