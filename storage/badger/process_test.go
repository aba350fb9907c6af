package badger

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"testing"
	"time"

	"github.com/ringstore/ringstore/storage"
)

// childDir tells a test that it is the child process, and where its store is.
const childDir = "RINGSTORE_TEST_BADGER_DIR"

func child(t *testing.T, dir string) *exec.Cmd {
	cmd := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$", "-test.timeout=2m")
	cmd.Env = append(os.Environ(), childDir+"="+dir)
	return cmd
}

func waitFor(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// crashBatch overwrites every key, and is too heavy for one transaction.
func crashBatch(round int) *storage.Batch {
	batch := new(storage.Batch)
	batch.Put(0, []byte("round"), fmt.Append(nil, round))
	batch.Put(0, []byte("large"), noise(round, 200_000))
	for i := range 400 {
		batch.Put(0, fmt.Append(nil, i), noise(round+i, 3000))
	}
	return batch
}

func writeUntilKilled(t *testing.T, dir string) {
	e, err := Open(dir, Options{MaxBytes: 256 << 20})
	must(t, err)
	go func() {
		for e.Compact() == nil {
		}
	}()
	for round := range 1000 {
		must(t, e.Apply(crashBatch(round)))
		fmt.Println(round)
	}
}

func TestKilledWriterLeavesWholeBatches(t *testing.T) {
	if dir := os.Getenv(childDir); dir != "" {
		writeUntilKilled(t, dir)
		return
	}
	dir := t.TempDir()
	for life := range 4 {
		cmd := child(t, dir)
		output, err := cmd.StdoutPipe()
		must(t, err)
		must(t, cmd.Start())
		acknowledged := -1
		for lines := bufio.NewScanner(output); lines.Scan(); {
			if acknowledged, err = strconv.Atoi(lines.Text()); err != nil {
				t.Errorf("the writer said %q", lines.Text())
			}
			if acknowledged == 1+life {
				time.Sleep(time.Duration(life) * 4 * time.Millisecond)
				must(t, cmd.Process.Kill())
			}
		}
		var exit *exec.ExitError
		if err := cmd.Wait(); !errors.As(err, &exit) || exit.Exited() {
			t.Fatalf("the writer was not killed: %v", err)
		}

		e := mustOpen(t, dir)
		text, err := e.Get(0, []byte("round"))
		must(t, err)
		round, err := strconv.Atoi(string(text))
		if err != nil || round < acknowledged {
			t.Fatalf("round %d was acknowledged, and the store has %q", acknowledged, text)
		}
		for _, w := range crashBatch(round).Writes() {
			wantValue(t, e, string(w.Key), w.Value)
		}
		must(t, e.Close())
	}
}
