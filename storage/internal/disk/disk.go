// Package disk is all that the pool asks of the operating system, behind an
// interface so that a simulated disk can stand in.
//
// Nothing is durable until Sync returns nil. A write that power loss tears may
// leave anything in its own range, but changes no byte outside it. A full file
// system is reported as storage.ErrNoSpace.
package disk

import "io"

// FS opens devices and keeps small files.
type FS interface {
	// Open opens and locks a device, or reports storage.ErrLocked. With create,
	// it makes a missing file, and makes its name durable.
	Open(path string, create bool) (File, error)

	// Same reports whether two paths lead to one device.
	Same(a, b string) bool

	// ReadFile reads a small file.
	ReadFile(path string) ([]byte, error)

	// ReplaceFile sets a small private file's contents, atomically and durably.
	ReplaceFile(path string, data []byte) error
}

// File is a regular file or a block device.
type File interface {
	io.Closer

	// Read fills buf. Bytes beyond the end read as zero.
	Read(buf []byte, offset int64) error
	Write(data []byte, offset int64) error
	// WriteValue is Write for a user's value. A long one is not left in the system's cache.
	WriteValue(data []byte, offset int64) error
	Sync() error

	// Evict drops the system's cached copy, so that reads show what the medium
	// holds. After a failed sync the two may differ.
	Evict()

	// Fixed reports a block device, which neither grows nor shrinks.
	Fixed() bool
	Size() (int64, error)

	// NextData skips what is known to be a hole at offset.
	NextData(offset int64) int64

	// Allocate takes space from the file system for a range, growing the file.
	Allocate(offset, length int64) error
	// Punch hands a range's space back, where the file system can.
	Punch(offset, length int64) error
	Truncate(size int64) error

	// Space reports the free and total bytes of the file system under the file.
	Space() (free, total int64, err error)
	// Host is the same for all files on one file system.
	Host() uint64
}
