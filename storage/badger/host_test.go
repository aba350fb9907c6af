package badger

import (
	"log/slog"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/gofrs/flock"
)

func TestOpeningOnMacOSWarnsOfTheDrivesCache(t *testing.T) {
	for system, warns := range map[string]bool{"darwin": true, "linux": false} {
		var log strings.Builder
		e, err := open(t.TempDir(), Options{Logger: slog.New(slog.NewTextHandler(&log, nil))}, system)
		if err == nil {
			err = e.Close()
		}
		if err != nil || strings.Contains(log.String(), "F_FULLFSYNC") != warns {
			t.Errorf("on %s: %v, with the log %q", system, err, log.String())
		}
	}
}

func TestABriefLockIsWaitedFor(t *testing.T) {
	dir := t.TempDir()
	other := flock.New(filepath.Join(dir, formatFile))
	if err := other.Lock(); err != nil {
		t.Fatal(err)
	}
	time.AfterFunc(50*time.Millisecond, func() { _ = other.Close() })
	lock, err := claimDirectory(dir)
	if err == nil {
		err = lock.Close()
	}
	if err != nil {
		t.Fatal(err)
	}
}
