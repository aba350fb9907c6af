package durable

import (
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
