package badger

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/gofrs/flock"

	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/internal/disk"
)

const (
	formatFile    = "FORMAT"
	formatPattern = "ringstore badger %d\n"
	formatVersion = 1
)

// claimDirectory locks dir and readies it for Badger. The format file doubles
// as the lock, and is filled in before Badger creates anything.
func claimDirectory(dir string) (*flock.Flock, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	path := filepath.Join(dir, formatFile)
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		if err := requireUnused(dir); err != nil {
			return nil, err
		}
	}
	lock := flock.New(path, flock.SetPermissions(0o600))
	err := disk.AwaitLock(lock.TryLock)
	if err != nil {
		return nil, err
	}
	if err = checkFormat(dir, path); err == nil {
		err = removeEmptyLogs(dir)
	}
	if err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	return lock, nil
}

func requireUnused(dir string) error {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		if name := entry.Name(); name != formatFile && name != "lost+found" {
			return fmt.Errorf("the folder holds %s, but no %s file that marks it as a store", name, formatFile)
		}
	}
	return nil
}

func checkFormat(dir, path string) error {
	text, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	if len(text) == 0 {
		return writeFormat(dir, path)
	}
	var version int
	if _, err := fmt.Sscanf(string(text), formatPattern, &version); err != nil {
		return fmt.Errorf("%w: %s reads %.40q", storage.ErrCorrupt, formatFile, text)
	}
	if version != formatVersion {
		return fmt.Errorf("the store has format %d, and this release reads format %d", version, formatVersion)
	}
	return nil
}

func writeFormat(dir, path string) error {
	if err := requireUnused(dir); err != nil {
		return err
	}
	if err := os.WriteFile(path, fmt.Appendf(nil, formatPattern, formatVersion), 0o600); err != nil {
		return err
	}
	for _, name := range []string{path, dir, filepath.Join(dir, "..")} {
		file, err := os.Open(name)
		if err != nil {
			return err
		}
		if err := errors.Join(file.Sync(), file.Close()); err != nil {
			return err
		}
	}
	return nil
}

// removeEmptyLogs clears away the files that a crash leaves while Badger
// creates or deletes a log. They hold nothing, but Badger refuses to open.
func removeEmptyLogs(dir string) error {
	return eachFile(dir, func(file fs.FileInfo) error {
		if kind := filepath.Ext(file.Name()); file.Size() == 0 && (kind == ".mem" || kind == ".vlog") {
			return os.Remove(filepath.Join(dir, file.Name()))
		}
		return nil
	})
}

// eachFile visits dir's files in name order, and skips those that vanish.
func eachFile(dir string, visit func(fs.FileInfo) error) error {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		file, err := entry.Info()
		if errors.Is(err, fs.ErrNotExist) {
			continue
		}
		if err == nil {
			err = visit(file)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
