package integration

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/ringstore/ringstore/client"
)

// mounted is a process that serves a mount.
type mounted struct {
	*process
	dir string
}

func needsFUSE(t testing.TB) {
	if device, err := os.OpenFile("/dev/fuse", os.O_RDWR, 0); err != nil {
		t.Skipf("there is no FUSE here: %v", err)
	} else {
		device.Close()
	}
	if os.Geteuid() != 0 {
		if _, err := exec.LookPath("fusermount3"); err != nil {
			t.Skip("mounting needs root, or fusermount3")
		}
	} else if dir := t.TempDir(); syscall.Mount("none", dir, "tmpfs", 0, "") != nil || syscall.Unmount(dir, syscall.MNT_DETACH) != nil {
		t.Skip("this machine lets nothing be mounted")
	}
}

// newFilesystem starts a ring with a file system named home.
func newFilesystem(t testing.TB, nodes int, flags ...string) *testRing {
	needsFUSE(t)
	r := newRing(t, nodes)
	r.ok(append([]string{"bucket", "create", "home", "--filesystem"}, flags...)...)
	return r
}

func (u user) mount(source string, flags ...string) *mounted {
	return u.mountOn(u.t.TempDir(), source, flags...)
}

func (u user) mountOn(dir, source string, flags ...string) *mounted {
	u.t.Helper()
	u.t.Cleanup(func() { detach(dir) })
	m := &mounted{u.run(append([]string{"mount", source, dir}, flags...)...), dir}
	eventually(u.t, "the mount", func() bool { return strings.Contains(m.stderr.String(), "is mounted") || !m.running() })
	if !m.running() {
		u.t.Fatal(m.process)
	}
	return m
}

func detach(dir string) {
	if errors.Is(syscall.Unmount(dir, syscall.MNT_DETACH), syscall.EPERM) {
		_ = exec.Command("fusermount3", "-uz", dir).Run() // it may not be mounted any more
	}
}

func (m *mounted) path(name string) string { return filepath.Join(m.dir, name) }

// unmount insists on a clean end.
func (m *mounted) unmount() {
	m.t.Helper()
	m.signal(syscall.SIGTERM)
	m.exits(0)
}

// shell runs a script in the mount, and returns what it prints.
func (m *mounted) shell(script string) string {
	m.t.Helper()
	// A child that begins in a mount would have this process wait for that while it forks.
	out, err := exec.CommandContext(m.t.Context(), "bash", "-ec", `cd "$0"; `+script, m.dir).CombinedOutput()
	if err != nil {
		m.t.Errorf("%s: %v\n%s\n%s", script, err, tail(string(out)), m.process)
	}
	return string(out)
}

func (m *mounted) open(name string, flags int) *os.File {
	m.t.Helper()
	file, err := os.OpenFile(m.path(name), flags, 0o644)
	must(m.t, err)
	m.t.Cleanup(func() { file.Close() })
	return file
}

func isErrno(t testing.TB, what string, err error, want syscall.Errno) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("%s: got %v, want %v", what, err, want)
	}
}

// fsck insists on a sound tree.
func (u user) fsck() client.FilesystemCheck {
	u.t.Helper()
	return report[client.FilesystemCheck](u, "fsck", "home")
}
