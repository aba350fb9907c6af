//go:build !linux

package disk

import (
	"os"

	"golang.org/x/sys/unix"
)

// Away from Linux, space is not taken ahead, and only truncation returns it.

const exclusiveDevice = 0

func blockBytes(stat *unix.Statfs_t) uint64 { return uint64(stat.Bsize) }

// Sync flushes the drive's own cache too: on macOS, Go uses F_FULLFSYNC.
func (f *osFile) Sync() error { return classify(f.file.Sync()) }

func (f *osFile) Evict()                              {}
func (f *osFile) startWriteback(_, _ int64)           {}
func (f *osFile) Allocate(offset, length int64) error { return f.extend(offset + length) }
func (f *osFile) Punch(_, _ int64) error              { return nil }

// Nor does anything pass the cache by.
type bypass struct{}

func (*bypass) open(*os.File) {}
func (*bypass) close() error  { return nil }

func (f *osFile) readDirect([]byte, int64) bool              { return false }
func (f *osFile) WriteValue(data []byte, offset int64) error { return f.Write(data, offset) }
