package engines

import (
	"fmt"
	"io"
	"os"

	"golang.org/x/sys/unix"

	"github.com/ringstore/ringstore/storage/pool"
)

// Capacity is how much a store that exists could hold if it had its disks to
// itself. Devices that share a file system count for no more than that has.
func Capacity(spec Spec) (int64, error) {
	var total, largest int64
	taken := map[uint64]int64{}
	for _, device := range spec.Devices {
		size, system, err := diskOf(device.Path)
		if err != nil {
			return 0, fmt.Errorf("device %s: %w", device.Path, err)
		}
		if device.Size != 0 {
			size = min(size, device.Size+taken[system])
		}
		size = max(0, size-taken[system])
		if system != noFileSystem {
			taken[system] += size
		}
		total, largest = total+size, max(largest, size)
	}
	if spec.Mirror && total > largest {
		return min(total/2, total-largest), nil
	} else if spec.Mirror {
		return total / 2, nil
	}
	return total, nil
}

const noFileSystem = ^uint64(0)

// diskOf measures a block device, or the file system that has a file or folder.
func diskOf(path string) (size int64, system uint64, err error) {
	var file unix.Stat_t
	if err := unix.Stat(path, &file); err != nil {
		return 0, 0, err
	}
	if file.Mode&unix.S_IFMT == unix.S_IFBLK {
		device, err := os.Open(path)
		if err != nil {
			return 0, 0, err
		}
		defer device.Close()
		size, err = device.Seek(0, io.SeekEnd)
		return size, noFileSystem, err
	}
	size, err = pool.FileSystemSize(path)
	return size, uint64(file.Dev), err //nolint:unconvert // its type differs among systems
}
