package disk

import (
	"math"

	"golang.org/x/sys/unix"
)

// maxSpace leaves room for sums. Some network file systems claim more.
const maxSpace = math.MaxInt64 / 1024

// Space reports the free and total bytes of the file system that has a path.
func Space(path string) (free, total int64, err error) {
	var stat unix.Statfs_t
	err = unix.Statfs(path, &stat)
	free, total = spaceOf(&stat)
	return free, total, err
}

func (f *osFile) Space() (free, total int64, err error) {
	var stat unix.Statfs_t
	err = f.control(func(fd int) error { return unix.Fstatfs(fd, &stat) })
	free, total = spaceOf(&stat)
	return free, total, err
}

func spaceOf(stat *unix.Statfs_t) (free, total int64) {
	unit := max(blockBytes(stat), 1)
	bytes := func(blocks uint64) int64 { return int64(min(blocks, maxSpace/unit) * unit) }
	return bytes(stat.Bavail), bytes(stat.Blocks)
}
