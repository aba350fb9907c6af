package badger

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/ringstore/ringstore/storage"
)

const cannotMount = 77

// TestFullFileSystem runs in a mount namespace of its own, on a small tmpfs.
func TestFullFileSystem(t *testing.T) {
	if dir := os.Getenv(childDir); dir != "" {
		size := fmt.Sprintf("size=%d", headroomBytes+maxReserveBytes+48<<20)
		if syscall.Mount("tmpfs", dir, "tmpfs", 0, size) != nil {
			os.Exit(cannotMount)
		}
		fillFileSystem(t, dir)
		return
	}
	cmd := child(t, t.TempDir())
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNS,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
	}
	output, err := cmd.CombinedOutput()
	var exit *exec.ExitError
	if err != nil && (!errors.As(err, &exit) || exit.ExitCode() == cannotMount) {
		t.Skipf("this system allows no private mount: %v", err)
	}
	if err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
}

func fillFileSystem(t *testing.T, mount string) {
	dir, value := filepath.Join(mount, "store"), noise(1, 1<<20)
	e := mustOpen(t, dir)
	var stored int
	var err error
	for ; err == nil; stored++ {
		err = put(e, fmt.Sprint(stored), value)
	}
	if !errors.Is(err, storage.ErrNoSpace) || stored < 32 {
		t.Fatalf("after %d values: %v", stored, err)
	}
	for i := range 8 {
		must(t, remove(e, fmt.Sprint(i)))
	}
	must(t, put(e, "resumed", value))

	// Another program takes every byte that is left.
	hog, err := os.OpenFile(filepath.Join(mount, "hog"), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	must(t, err)
	fill := func() {
		for err = nil; err == nil; {
			_, err = hog.Write(value)
		}
	}
	fill()
	for _, err := range []error{put(e, "refused", value), remove(e, "resumed"), e.Compact()} {
		if !errors.Is(err, storage.ErrNoSpace) {
			t.Fatalf("on a file system without a byte free: %v", err)
		}
	}
	wantValue(t, e, "resumed", value)
	if err := e.Close(); !errors.Is(err, storage.ErrNoSpace) {
		t.Fatalf("Close on a file system without a byte free: %v", err)
	}
	must(t, hog.Truncate(0))
	must(t, e.Close())
	fill()
	if _, err := Open(dir, Options{}); !errors.Is(err, storage.ErrNoSpace) {
		t.Fatalf("Open on a file system without a byte free: %v", err)
	}
	must(t, errors.Join(hog.Truncate(0), hog.Close()))
	wantValue(t, mustOpen(t, dir), "resumed", value)
}
