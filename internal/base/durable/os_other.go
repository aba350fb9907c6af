//go:build !unix

package durable

import (
	"io/fs"
	"os"
)

// On Windows a new file gets its folder's permissions, and a folder cannot be synced.

func keepOwner(*os.File, string) {}

// IsOwn reports whether the file belongs to the user that this program runs as.
func IsOwn(fs.FileInfo) bool { return true }

func syncNames(*os.File) error { return nil }

// KeepGroup gives a file the group of the one that it has replaced.
func KeepGroup(string, fs.FileInfo) error { return nil }
