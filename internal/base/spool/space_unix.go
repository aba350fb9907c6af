//go:build unix

package spool

import "golang.org/x/sys/unix"

// nearlyFull keeps the last of a disk for the store, which may share it.
func nearlyFull(dir string) bool {
	var disk unix.Statfs_t
	return unix.Statfs(dir, &disk) != nil || uint64(disk.Bavail) < min(disk.Blocks/20, spareBlocks) //nolint:unconvert // the types differ among systems
}
