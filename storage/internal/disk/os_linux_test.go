package disk

import (
	"errors"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ringstore/ringstore/storage"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestSpaceIsCountedInFragments(t *testing.T) {
	for name, c := range map[string]struct {
		stat        unix.Statfs_t
		free, total int64
	}{
		"virtiofs":    {unix.Statfs_t{Bsize: 1 << 20, Frsize: 4096, Bavail: 10, Blocks: 30}, 40 << 10, 120 << 10},
		"no fragment": {unix.Statfs_t{Bsize: 1024, Bavail: 10, Blocks: 30}, 10 << 10, 30 << 10},
		"endless":     {unix.Statfs_t{Frsize: 1, Bavail: math.MaxUint64, Blocks: math.MaxUint64}, maxSpace, maxSpace},
		"empty":       {},
	} {
		if free, total := spaceOf(&c.stat); free != c.free || total != c.total {
			t.Errorf("%s has %d bytes free of %d, want %d of %d", name, free, total, c.free, c.total)
		}
	}
}

// opensDespiteAProbe holds a shared lock for a moment, as udev does.
func opensDespiteAProbe(t *testing.T, path string) {
	probe, err := os.Open(path)
	must(t, err)
	must(t, unix.Flock(int(probe.Fd()), unix.LOCK_SH))
	time.AfterFunc(3*lockPause, func() { _ = probe.Close() })
	file, err := OS{}.Open(path, false)
	must(t, err)
	if _, err := (OS{}).Open(path, false); !errors.Is(err, storage.ErrLocked) {
		t.Errorf("a second opening gave %v", err)
	}
	must(t, file.Close())
}

func TestABriefLockIsWaitedFor(t *testing.T) {
	path := filepath.Join(t.TempDir(), "device")
	must(t, os.WriteFile(path, make([]byte, 1<<20), 0o600))
	t.Run("file", func(t *testing.T) { opensDespiteAProbe(t, path) })
	t.Run("block device", func(t *testing.T) {
		out, err := exec.Command("losetup", "--find", "--show", path).Output()
		if err != nil {
			t.Skipf("this needs losetup and the privilege to use it: %v", err)
		}
		device := strings.TrimSpace(string(out))
		defer func() { must(t, exec.Command("losetup", "--detach", device).Run()) }()
		opensDespiteAProbe(t, device)
	})
}
