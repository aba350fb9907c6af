package disk

import (
	"cmp"
	"errors"

	"golang.org/x/sys/unix"
)

// exclusiveDevice makes opening a mounted block device fail.
const exclusiveDevice = unix.O_EXCL

// writebackBytes is the size from which a write is sent to the medium at once,
// so that the disk works while the next one is being checksummed.
const writebackBytes = 256 << 10

// blockBytes is the unit of the counts. Bsize is only the best size for a transfer.
func blockBytes(stat *unix.Statfs_t) uint64 { return uint64(cmp.Or(stat.Frsize, stat.Bsize)) }

func (f *osFile) Sync() error { return f.control(unix.Fdatasync) }

func (f *osFile) Evict() {
	_ = f.control(func(fd int) error { return unix.Fadvise(fd, 0, 0, unix.FADV_DONTNEED) })
}

// startWriteback is a hint. Any failure is reported by the next Sync.
func (f *osFile) startWriteback(offset, length int64) {
	if length >= writebackBytes {
		_ = f.control(func(fd int) error { return unix.SyncFileRange(fd, offset, length, unix.SYNC_FILE_RANGE_WRITE) })
	}
}

func (f *osFile) Allocate(offset, length int64) error {
	err := f.control(func(fd int) error { return unix.Fallocate(fd, 0, offset, length) })
	if errors.Is(err, errors.ErrUnsupported) {
		return f.extend(offset + length)
	}
	return err
}

func (f *osFile) Punch(offset, length int64) error {
	err := f.control(func(fd int) error {
		return unix.Fallocate(fd, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, offset, length)
	})
	if errors.Is(err, errors.ErrUnsupported) {
		return nil
	}
	return err
}
