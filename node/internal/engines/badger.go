package engines

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/gofrs/flock"

	"github.com/ringstore/ringstore/internal/base/durable"
	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/badger"
	"github.com/ringstore/ringstore/storage/pool"
)

// badgerMark is the file that marks a folder as a Badger store, and locks it.
const badgerMark = "FORMAT"

// lockPatience outlasts a process that is ending.
const lockPatience = time.Second

// ownerKey holds what a pool has in its superblocks. It is among the settings
// of package local, and Copy takes it along.
var ownerKey = []byte("Xowner")

// badgerFiles lists a folder, but for what belongs to its file system.
func badgerFiles(dir string) ([]string, error) {
	entries, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	var names []string
	for _, entry := range entries {
		if entry.Name() != "lost+found" {
			names = append(names, entry.Name())
		}
	}
	if err != nil {
		err = fmt.Errorf("a Badger store is a folder: %w", err)
	}
	return names, err
}

func openBadger(spec Spec) (*Store, error) {
	dir := spec.Devices[0].Path
	if names, err := badgerFiles(dir); err != nil {
		return nil, err
	} else if len(names) == 0 {
		return nil, fmt.Errorf("%w at %s", ErrAbsent, dir)
	}
	engine, err := badger.Open(dir, spec.badgerOptions())
	if err != nil {
		return nil, err
	}
	owner, err := engine.Get(storage.DefaultClass, ownerKey)
	if err == nil && string(owner) != spec.Owner {
		err = fmt.Errorf("device %s: %w: its owner is %q, not %q", dir, pool.ErrForeign, owner, spec.Owner)
	}
	if err != nil && !errors.Is(err, storage.ErrNotFound) {
		return nil, errors.Join(err, engine.Close())
	}
	return &Store{Engine: engine, folder: spec.Devices[0]}, nil
}

func createBadger(spec Spec, format bool) (*Store, error) {
	dir := spec.Devices[0].Path
	if err := RequireFolderOf(dir); err != nil {
		return nil, err
	}
	if format {
		if err := destroyBadger(dir); err != nil {
			return nil, err
		}
	}
	if err := requireVacantFolder(dir); err != nil {
		return nil, err
	}
	engine, err := badger.Open(dir, spec.badgerOptions())
	if err != nil {
		return nil, err
	}
	return &Store{Engine: engine, folder: spec.Devices[0]}, nil
}

func requireVacantFolder(dir string) error {
	names, err := badgerFiles(dir)
	switch {
	case len(names) == 0:
		return err
	case slices.Contains(names, badgerMark):
		return AdviseFormat(fmt.Errorf("device %s: %w: a Badger store is there", dir, pool.ErrNotBlank))
	}
	return fmt.Errorf("device %s: the folder holds %s, and Badger needs one to itself: choose a new or empty folder", dir, names[0])
}

// Claim records the owner in a store that has none. It is apart from Create so
// that a store stays empty for storage.Copy.
func (s *Store) Claim(owner string) error {
	if _, err := s.Get(storage.DefaultClass, ownerKey); !errors.Is(err, storage.ErrNotFound) {
		return err
	}
	batch := storage.Batch{Reserved: true}
	batch.Put(storage.DefaultClass, ownerKey, []byte(owner))
	return s.Apply(&batch)
}

// destroyBadger leaves alone a folder that is no store. The mark is spoilt first
// and removed last, since a store that lacks only some files might still open.
func destroyBadger(dir string) error {
	names, err := badgerFiles(dir)
	if err != nil || !slices.Contains(names, badgerMark) {
		return err
	}
	mark := filepath.Join(dir, badgerMark)
	lock := flock.New(mark)
	defer lock.Close()
	ctx, cancel := context.WithTimeout(context.Background(), lockPatience)
	defer cancel()
	if locked, err := lock.TryLockContext(ctx, lockPatience/50); err != nil && ctx.Err() == nil {
		return err
	} else if !locked {
		return fmt.Errorf("device %s: %w", dir, storage.ErrLocked)
	}
	if err := durable.WriteFile(mark, []byte("being destroyed\n")); err != nil {
		return err
	}
	for _, name := range names {
		if name != badgerMark {
			if err := os.Remove(filepath.Join(dir, name)); err != nil {
				return err
			}
		}
	}
	if err := durable.SyncDir(dir); err != nil {
		return err
	}
	if err := durable.Remove(mark); err != nil {
		return err
	}
	if info, err := os.Lstat(dir); err == nil && info.IsDir() {
		_ = os.Remove(dir) // A mount point stays, and is as good as gone when empty.
	}
	return nil
}
