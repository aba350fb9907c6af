package golden

import (
	"archive/zip"
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"strings"
)

// Folder checks files that a release has written. Both functions work in the current folder, so
// that no path of the machine gets into a sample: write in an empty one, and read in a copy
// of the released files.
func (s *Samples) Folder(name string, write, read func() error) {
	s.t.Helper()
	archive := strings.ReplaceAll(name, " ", "-") + ".zip"
	s.each(name, func(release string) []string {
		s.t.Chdir(s.t.TempDir())
		s.must(write())
		file, err := os.Create(filepath.Join(s.dir, release, archive))
		s.must(err)
		packer := zip.NewWriter(file)
		s.must(errors.Join(packer.AddFS(os.DirFS(".")), packer.Close(), file.Close()))
		return []string{archive}
	}, func(release string, _ []string) error {
		s.t.Chdir(s.t.TempDir())
		files, err := zip.OpenReader(filepath.Join(s.dir, release, archive))
		s.must(err)
		s.must(errors.Join(os.CopyFS(".", files), files.Close()))
		return read()
	})
}

var comment = regexp.MustCompile(`(?m)^#.*\n`)

// File is the format of a text file. Its comments are no part of it.
func File[T any](s *Samples, example *T, save func(path string, value *T) error, load func(path string) (*T, error)) Format[T] {
	path := filepath.Join(s.t.TempDir(), "file")
	return Format[T]{
		Example: example,
		Encode: func(value *T) []byte {
			s.must(save(path, value))
			text, err := os.ReadFile(path)
			s.must(err)
			return comment.ReplaceAll(text, nil)
		},
		Decode: func(text []byte) (*T, error) {
			s.must(os.WriteFile(path, text, 0o600))
			return load(path)
		},
	}
}
