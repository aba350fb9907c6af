// Package mount shows a bucket as a folder, through FUSE: a file system for reading and writing,
// and any other bucket for reading.
//
// It only translates. The kernel checks modes, and keeps names and attributes for kernelAge.
// An open, and a lock, first drop whatever the kernel has that another mount has changed.
package mount

import (
	"log/slog"
	"time"
)

// defaultDiskBytes bounds a cache on disk.
const defaultDiskBytes = 10 << 30

// Options are the choices for Serve.
type Options struct {
	// Path is the directory within the bucket, or empty for all of it.
	Bucket, Path string
	// Dir is the mount point.
	Dir      string
	ReadOnly bool
	// AllowOther lets all users of the machine in, as far as modes allow.
	AllowOther bool
	// Flags are the kernel's, such as noexec.
	Flags []string
	// Patience and CacheBytes are as in filesystem.Options.
	Patience   time.Duration
	CacheBytes int64
	// DiskDir, if set, has a cache of up to DiskBytes.
	DiskDir   string
	DiskBytes int64
	Logger    *slog.Logger
}
