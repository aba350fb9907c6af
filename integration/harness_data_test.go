package integration

import (
	"crypto/sha256"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
)

// noise is a stream that the seed decides, and in which no two chunks are alike.
func noise(seed byte, size int64) io.Reader {
	return io.LimitReader(rand.NewChaCha8([32]byte{seed}), size)
}

func noiseText(seed byte, size int64) string {
	data, _ := io.ReadAll(noise(seed, size)) // the generator cannot fail
	return string(data)
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func writeFile(t testing.TB, path, text string, mode fs.FileMode) {
	t.Helper()
	must(t, os.MkdirAll(filepath.Dir(path), 0o755))
	must(t, os.WriteFile(path, []byte(text), mode))
}

func readFile(t testing.TB, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	must(t, err)
	return string(data)
}

// sampleTree makes a folder with that many small files, and one of each other
// kind: inline, one chunk, several, empty, executable, a link and an empty folder.
func sampleTree(t testing.TB, files int) string {
	t.Helper()
	dir := t.TempDir()
	for i := range files {
		writeFile(t, filepath.Join(dir, fmt.Sprintf("d%d/e%d/file %d.txt", i%7, i%3, i)), noiseText(byte(i), int64(i*i*37%50_000)), 0o644)
	}
	writeFile(t, filepath.Join(dir, "one chunk"), noiseText(1, 300_000), 0o644)
	writeFile(t, filepath.Join(dir, "größer/多"), noiseText(2, 3<<20+17), 0o600)
	writeFile(t, filepath.Join(dir, "empty"), "", 0o644)
	writeFile(t, filepath.Join(dir, "run.sh"), "#!/bin/sh\n", 0o755)
	must(t, os.Symlink("run.sh", filepath.Join(dir, "link")))
	must(t, os.MkdirAll(filepath.Join(dir, "hollow/inside"), 0o755))
	return dir
}

// describeTree maps each path to its kind, its owner's permissions and its content.
func describeTree(t testing.TB, dir string) map[string]string {
	t.Helper()
	described := map[string]string{}
	must(t, fs.WalkDir(os.DirFS(dir), ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			described[path] = "folder"
			return err
		}
		if entry.Type() == fs.ModeSymlink {
			text, err := os.Readlink(filepath.Join(dir, path))
			described[path] = "link to " + text
			return err
		}
		info, err := entry.Info()
		if err == nil {
			described[path] = fmt.Sprintf("%v %x", info.Mode()&0o700, sha256.Sum256([]byte(readFile(t, filepath.Join(dir, path)))))
		}
		return err
	}))
	return described
}

// hasTree insists that get -r of the address gives a tree like the one on disk.
func (u user) hasTree(address, dir string, flags ...string) {
	u.t.Helper()
	target := u.t.TempDir()
	u.ok(append([]string{"get", "-r", address, target}, flags...)...)
	sameTree(u.t, dir, target)
	must(u.t, os.RemoveAll(target))
}

func sameTree(t testing.TB, wantDir, gotDir string) {
	t.Helper()
	want, got := describeTree(t, wantDir), describeTree(t, gotDir)
	for path := range want {
		if got[path] != want[path] {
			t.Fatalf("%s came back as %q, want %q", path, got[path], want[path])
		}
	}
	if len(got) != len(want) {
		t.Fatalf("%d paths came back, want %d", len(got), len(want))
	}
}
