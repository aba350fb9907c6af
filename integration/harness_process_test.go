package integration

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// isolatedVariable is set in a copy of the tests that has a network of its own. It names the program.
const isolatedVariable = "RINGSTORE_TEST_ISOLATED"

var (
	engine = flag.String("engine", "pool", "the storage engine of the nodes: pool or badger")
	full   = flag.Bool("full", false, "also run the checks at full size, which take minutes and 20 GiB of disk")

	// executable is the program under test, and home an empty folder for it to call so.
	executable, home string
)

// patience bounds every wait. It only keeps a broken test from hanging, so it is
// far above what anything should take.
func patience() time.Duration {
	if *full {
		return 30 * time.Minute
	}
	return 3 * time.Minute
}

func TestMain(m *testing.M) {
	// The tests mostly wait, so more of them than there are cores can run at once.
	// This is a default, which -parallel overrides.
	_ = flag.Set("test.parallel", fmt.Sprint(runtime.GOMAXPROCS(0)+2))
	flag.Parse()
	if err := buildAndRun(m); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func buildAndRun(m *testing.M) error {
	dir, err := os.MkdirTemp("", "ringstore-integration-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	executable, home = filepath.Join(dir, "ringstore"), filepath.Join(dir, "home")
	if built := os.Getenv(isolatedVariable); built != "" {
		executable = built
	} else if out, err := exec.Command("go", "build", "-buildvcs=false", "-pgo=off", "-ldflags=-s -w", "-o", executable, "../cmd/ringstore").CombinedOutput(); err != nil {
		return fmt.Errorf("build the program: %w\n%s", err, out)
	}
	// Some tests run the program as another user.
	if err := errors.Join(os.Chmod(dir, 0o755), os.Mkdir(home, 0o755)); err != nil {
		return err
	}
	m.Run()
	return nil
}

// noteSources looks at the module's source files. The test cache records what a
// test looks at, and would otherwise not know that the program has changed.
var noteSources = sync.OnceFunc(func() {
	_ = filepath.WalkDir("..", func(path string, entry os.DirEntry, _ error) error {
		if entry != nil && entry.Name() == ".git" {
			return filepath.SkipDir
		}
		if strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "go.sum") {
			_, _ = os.Stat(path)
		}
		return nil
	})
})

// output collects what a running process prints.
type output struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(p)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

// process is one run of the program. Its Cmd may be adjusted before start.
type process struct {
	*exec.Cmd
	t              testing.TB
	stdout, stderr output
	ended          chan struct{}
}

// program prepares a run, in an environment that leads to no profile.
func program(t testing.TB, args ...string) *process {
	noteSources()
	p := &process{Cmd: exec.Command(executable, args...), t: t, ended: make(chan struct{})}
	p.Env = []string{"HOME=" + home, "PATH=" + os.Getenv("PATH"), "TMPDIR=" + os.TempDir()}
	p.Dir, p.Stdout, p.Stderr = home, &p.stdout, &p.stderr
	p.SysProcAttr, p.WaitDelay = diesWithTests(), time.Second
	return p
}

// of makes it a run of another executable, if one is named.
func (p *process) of(other string) *process {
	if other != "" {
		p.Path, p.Args[0] = other, other
	}
	return p
}

// start runs the process until it ends, or the test does.
func (p *process) start() *process {
	p.t.Helper()
	if err := p.Start(); err != nil {
		p.t.Fatal(err)
	}
	go func() {
		_ = p.Wait() // the outcome is in ProcessState
		close(p.ended)
	}()
	p.t.Cleanup(p.kill)
	return p
}

func (p *process) running() bool {
	select {
	case <-p.ended:
		return false
	default:
		return true
	}
}

func (p *process) signal(signal syscall.Signal) {
	if err := p.Process.Signal(signal); err != nil && !errors.Is(err, os.ErrProcessDone) {
		p.t.Errorf("send %v: %v", signal, err)
	}
}

// kill is kill -9, and returns when the process is gone.
func (p *process) kill() {
	p.signal(syscall.SIGKILL)
	<-p.ended
}

// wait returns the exit code. It may be called from any goroutine.
func (p *process) wait() int {
	select {
	case <-p.ended:
	case <-time.After(patience()):
		p.signal(syscall.SIGQUIT)
		select {
		case <-p.ended:
		case <-time.After(5 * time.Second):
			p.kill()
		}
		p.t.Errorf("%s\ndid not end within %v", p, patience())
	}
	return p.ProcessState.ExitCode()
}

// exits waits for the process, and insists on the code and on the words in what
// it prints on standard error.
func (p *process) exits(code int, words ...string) *process {
	p.t.Helper()
	if got := p.wait(); got != code {
		p.t.Fatalf("%s\nexited with %d, want %d", p, got, code)
	}
	for _, word := range words {
		if !strings.Contains(p.stderr.String(), word) {
			p.t.Fatalf("%s\ndoes not say %q", p, word)
		}
	}
	return p
}

func (p *process) String() string {
	return fmt.Sprintf("%s %q\nstdout: %s\nstderr: %s", filepath.Base(p.Path), p.Args[1:], tail(p.stdout.String()), tail(p.stderr.String()))
}

func tail(text string) string { return text[max(0, len(text)-4000):] }

// eventually waits for the condition.
func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), patience())
	defer cancel()
	for !holds() {
		if ctx.Err() != nil {
			t.Fatalf("waited %v in vain for %s", patience(), what)
		}
		time.Sleep(20 * time.Millisecond)
	}
}

// freeAddress returns a loopback address that stays the test's own, also while
// nothing listens on it. Its port is below those that outgoing connections get and
// those that nodes choose, as they do in the tests of other packages. A UDP socket
// of the same number keeps other runs of these tests off it.
func freeAddress(t testing.TB) string {
	t.Helper()
	for range 1000 {
		address := fmt.Sprintf("127.0.0.1:%d", 2000+rand.IntN(8000))
		claim, err := net.ListenPacket("udp", address)
		if err != nil {
			continue
		}
		t.Cleanup(func() { _ = claim.Close() })
		// A fork in another goroutine would keep the probe open for a moment.
		syscall.ForkLock.RLock()
		probe, err := net.Listen("tcp", address)
		if err == nil {
			err = probe.Close()
		}
		syscall.ForkLock.RUnlock()
		if err == nil {
			return address
		}
	}
	t.Fatal("no free port on loopback")
	return ""
}
