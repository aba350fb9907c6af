package drill

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash"
	"io"
	"io/fs"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/sched"
)

const (
	filesAtOnce  = 8
	maxNameBytes = 1024
	// sourcePrefix keeps the source's names apart from those of the late files.
	sourcePrefix = "files/"
	// Generated files have sizes from nothing up to a few chunks, most of them small.
	generatedFiles   = 100
	largestGenerated = 9 << 20
	// maxDifferences bounds the files that a report names.
	maxDifferences = 100
)

// file is one thing to store.
type file struct {
	name string
	open func() (io.ReadCloser, error)
	size int64
	// sum is that of the bytes which went in, so the source may change meanwhile.
	sum [sha256.Size]byte
}

func generate(prefix string, count int, largest float64) []*file {
	files := make([]*file, count)
	for i := range files {
		f := &file{name: fmt.Sprintf("%s%03d", prefix, i), size: int64(math.Pow(largest, float64(i)/float64(count-1))) - 1}
		f.open = func() (io.ReadCloser, error) {
			return io.NopCloser(io.LimitReader(rand.NewChaCha8(sha256.Sum256([]byte(f.name))), f.size)), nil
		}
		files[i] = f
	}
	return files
}

// list finds the source's regular files, and follows no link within it.
func (t *trial) list(ctx context.Context) (files []*file, err error) {
	if t.options.Source == "" {
		return generate(sourcePrefix, generatedFiles, largestGenerated), nil
	}
	root, err := filepath.EvalSymlinks(t.options.Source)
	if err != nil {
		return nil, err
	}
	err = filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err != nil && path == root {
			return err
		}
		if err == nil && entry.IsDir() {
			return ctx.Err()
		}
		inner, _ := filepath.Rel(root, path)
		name := sourcePrefix + filepath.ToSlash(inner)
		info, gone := os.Lstat(path)
		if err != nil || gone != nil || !info.Mode().IsRegular() || !utf8.ValidString(name) || len(name) > maxNameBytes {
			t.report.Skipped++
			return nil
		}
		files = append(files, &file{name: name, size: info.Size(), open: func() (io.ReadCloser, error) { return os.Open(path) }})
		return nil
	})
	if err == nil && len(files) == 0 {
		err = fmt.Errorf("%s has no regular files: name a folder that has, or none to use generated files", t.options.Source)
	}
	return files, err
}

// eachFile stops at the first error.
func eachFile(ctx context.Context, files []*file, visit func(context.Context, *file) error) error {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	_ = sched.Each(new(sched.System), filesAtOnce, files, func(f *file) error {
		if ctx.Err() == nil {
			if err := visit(ctx, f); err != nil {
				stop(fmt.Errorf("%q: %w", f.name, err))
			}
		}
		return nil
	})
	return context.Cause(ctx)
}

// tally hashes what is read, and tells the source's failures from the ring's.
type tally struct {
	source io.Reader
	hash   hash.Hash
	bytes  int64
	failed bool
}

func (r *tally) Read(p []byte) (int, error) {
	n, err := r.source.Read(p)
	r.hash.Write(p[:n])
	r.bytes += int64(n)
	r.failed = r.failed || err != nil && !errors.Is(err, io.EOF)
	return n, err
}

func (t *trial) store(ctx context.Context, files []*file) error {
	var mu sync.Mutex
	return eachFile(ctx, files, func(ctx context.Context, f *file) error {
		source, err := f.open()
		read := &tally{source: source, hash: sha256.New(), failed: err != nil}
		if err == nil {
			defer source.Close()
			_, err = t.client.Put(ctx, bucket, f.name, read, &client.PutOptions{SizeHint: f.size})
		}
		mu.Lock()
		defer mu.Unlock()
		if read.failed {
			t.report.Skipped++
			return nil
		}
		if err == nil {
			f.sum, f.size = [sha256.Size]byte(read.hash.Sum(nil)), read.bytes
			t.stored = append(t.stored, f)
			t.report.Files++
			t.report.Bytes += f.size
		}
		return err
	})
}

// verify reads every file, and counts those that are as they went in.
func (t *trial) verify(ctx context.Context) (verified int, err error) {
	var mu sync.Mutex
	err = eachFile(ctx, t.stored, func(ctx context.Context, f *file) error {
		got := sha256.New()
		_, err := t.client.Get(ctx, bucket, f.name, got, nil)
		mu.Lock()
		defer mu.Unlock()
		switch {
		case errors.Is(err, client.ErrNotFound), errors.Is(err, client.ErrDamaged):
			t.differs(f.name, err.Error())
		case err != nil:
			return err
		case [sha256.Size]byte(got.Sum(nil)) != f.sum:
			t.differs(f.name, "its contents differ")
		default:
			verified++
		}
		return nil
	})
	if err == nil && verified < len(t.stored) {
		err = fmt.Errorf("%d of %s did not come back whole", len(t.stored)-verified, counted(len(t.stored), "file"))
	}
	return verified, err
}

func (t *trial) verifyListing(ctx context.Context) error {
	var listed, want []string
	for entry, err := range t.client.List(ctx, bucket, nil) {
		if err != nil {
			return err
		}
		listed = append(listed, entry.Name)
	}
	for _, f := range t.stored {
		want = append(want, f.name)
	}
	if slices.Sort(want); !slices.Equal(listed, want) {
		return fmt.Errorf("the listing, of %s, is not that of the %d which were stored", counted(len(listed), "name"), len(want))
	}
	return nil
}

func (t *trial) differs(name, how string) {
	if len(t.report.Differences) < maxDifferences {
		t.report.Differences = append(t.report.Differences, fmt.Sprintf("%q: %s", strings.TrimPrefix(name, sourcePrefix), how))
	}
}
