package pool

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/ringstore/ringstore/storage"
)

// childVariable names the directory in which a child process plays its part.
const childVariable = "POOL_TEST_CHILD"

// startChild runs this binary again, and returns the lines that it prints.
func startChild(tb testing.TB, dir string, args ...string) (lines *bufio.Scanner, child *exec.Cmd) {
	child = exec.CommandContext(tb.Context(), os.Args[0], args...)
	child.Env, child.Stderr = append(os.Environ(), childVariable+"="+dir), os.Stderr
	out, err := child.StdoutPipe()
	check(tb, err)
	check(tb, child.Start())
	return bufio.NewScanner(out), child
}

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func checkSound(tb testing.TB, p *Pool) Report {
	tb.Helper()
	report, err := p.Check(context.Background())
	check(tb, errors.Join(err, report.Err()))
	return report
}

func TestKilledProcessLosesNothing(t *testing.T) {
	const writers = 8
	optionsIn := func(dir string) Options {
		options := on(filepath.Join(dir, "a"), filepath.Join(dir, "b"))
		options.CacheBytes = minCacheBytes
		return options
	}
	if dir := os.Getenv(childVariable); dir != "" {
		p, err := Open(optionsIn(dir))
		check(t, err)
		for writer := range writers {
			go func() {
				version, err := readVersion(p, writer)
				for err == nil && p.Write(versionBatch(writer, version+1)) == nil {
					version++
					fmt.Println(writer, version)
				}
				os.Exit(1)
			}()
		}
		for p.Compact() == nil {
			time.Sleep(5 * time.Millisecond)
		}
		os.Exit(1)
	}

	dir, random := t.TempDir(), rand.New(rand.NewPCG(*firstSeed, 0))
	p, err := Create(optionsIn(dir))
	check(t, err)
	for range 5 {
		check(t, p.Close())
		lines, child := startChild(t, dir, "-test.run=^TestKilledProcessLosesNothing$")
		acknowledged, remaining := make([]int, writers), 1+random.IntN(400)
		for lines.Scan() {
			var writer, version int
			_, err := fmt.Sscan(lines.Text(), &writer, &version)
			check(t, err)
			acknowledged[writer] = version
			if remaining--; remaining == 0 {
				if _, err := Open(optionsIn(dir)); !errors.Is(err, storage.ErrLocked) {
					t.Fatalf("opening beside the other process gave %v", err)
				}
				check(t, child.Process.Kill())
			}
		}
		if err := child.Wait(); remaining > 0 {
			t.Fatalf("the writer ended by itself: %v", err)
		}
		p, err = Open(optionsIn(dir))
		check(t, err)
		for writer, want := range acknowledged {
			if got, err := readVersion(p, writer); err != nil || got < want {
				t.Fatalf("writer %d is at version %d (%v), but %d was acknowledged", writer, got, err, want)
			}
		}
		checkSound(t, p)
	}
	check(t, p.Close())
}

func TestOneFileUnderTwoNamesIsListedTwice(t *testing.T) {
	dir := t.TempDir()
	a, link := filepath.Join(dir, "a"), filepath.Join(dir, "link")
	p, err := Create(on(a))
	check(t, err)
	check(t, os.Symlink(a, link))
	if err := p.AddDevice(Device{Path: link, Format: true}); !errors.Is(err, ErrListedTwice) {
		t.Errorf("adding it gave %v", err)
	}
	check(t, p.Close())
	if _, err := Open(on(a, link)); !errors.Is(err, ErrListedTwice) {
		t.Errorf("opening it gave %v", err)
	}
	if _, err := Open(on(dir)); err == nil || errors.Is(err, ErrNoPool) {
		t.Errorf("opening a directory gave %v", err)
	}
}
