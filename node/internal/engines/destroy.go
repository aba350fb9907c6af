package engines

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/ringstore/ringstore/internal/base/durable"
	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/pool"
)

// RequireVacant reports a Badger folder that Create would refuse. Destroy cannot
// tell a Badger store without an owner from one whose creation was cut short, so
// whoever may have to undo a Create asks this first. A pool always names its owner.
func RequireVacant(spec Spec) error {
	if spec.Kind == Badger {
		return requireVacantFolder(spec.Devices[0].Path)
	}
	return nil
}

// RequireOwn reports a device that holds anything but the owner's store, however
// damaged that is.
func RequireOwn(spec Spec) error {
	for _, device := range spec.Devices {
		if err := spec.foreign(device); err != nil {
			return err
		}
	}
	return nil
}

func (s Spec) foreign(device Device) error {
	// Without its key file and its fellows, a pool stops soon after its superblock.
	store, err := Open(Spec{Kind: s.Kind, Devices: []Device{{Path: device.Path}}, Owner: s.Owner})
	if err == nil {
		return store.Close()
	}
	if errors.Is(err, pool.ErrForeign) || errors.Is(err, storage.ErrLocked) || errors.Is(err, fs.ErrPermission) {
		return err
	}
	return nil
}

// Destroy deletes the owner's store, and skips the devices that hold anything
// else. It may be repeated. The key file stays, as other pools may be in it.
func Destroy(spec Spec) error {
	for _, device := range spec.Devices {
		err := spec.foreign(device)
		switch {
		case errors.Is(err, pool.ErrForeign):
			continue
		case err != nil:
		case spec.Kind == Badger:
			err = destroyBadger(device.Path)
		default:
			err = destroyDevice(device.Path)
		}
		if err != nil {
			return fmt.Errorf("delete the store at %s: %w", device.Path, err)
		}
	}
	return nil
}

func destroyDevice(path string) error {
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() && !isBlockDevice(info) {
		return nil // No pool can be there.
	}
	if link, err := os.Lstat(path); err == nil && link.Mode().IsRegular() {
		return durable.Remove(path)
	}
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	if isBlockDevice(info) {
		// The superblocks lie within the least size that a device may have.
		_, err = file.Write(make([]byte, pool.MinDeviceBytes))
	} else {
		err = file.Truncate(0)
	}
	return errors.Join(err, file.Sync(), file.Close())
}

func isBlockDevice(info fs.FileInfo) bool { return info.Mode().Type() == fs.ModeDevice }
