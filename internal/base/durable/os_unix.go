//go:build unix

package durable

import (
	"io/fs"
	"os"
	"syscall"
)

// keepOwner gives the replacement to the owner of the file that it replaces, so
// that a command run as root does not lock a service out of its own files.
func keepOwner(replacement *os.File, path string) {
	if info, err := os.Stat(path); err == nil && os.Geteuid() == 0 {
		if old, ok := info.Sys().(*syscall.Stat_t); ok {
			_ = replacement.Chown(int(old.Uid), int(old.Gid)) // Some file systems have no owners.
		}
	}
}

// IsOwn reports whether the file belongs to the user that this program runs as.
func IsOwn(info fs.FileInfo) bool {
	owner, known := info.Sys().(*syscall.Stat_t)
	return known && int(owner.Uid) == os.Geteuid()
}

func syncNames(dir *os.File) error { return dir.Sync() }

// KeepGroup gives a file the group of the one that it has replaced.
func KeepGroup(path string, old fs.FileInfo) error {
	if stat, ok := old.Sys().(*syscall.Stat_t); ok {
		return os.Chown(path, -1, int(stat.Gid))
	}
	return nil
}
