package badger

import (
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// minUnmapBytes is the size from which a system call pays for itself.
const minUnmapBytes = 64 << 10

// unmap takes a large value's pages out of the process, though not out of the
// page cache. Badger maps its value log, so resident memory would otherwise
// follow the bytes read and written. It touches only pages wholly inside stored,
// which the caller must be done with.
func unmap(stored []byte) {
	if len(stored) < minUnmapBytes {
		return
	}
	page := os.Getpagesize()
	stored = stored[-int(uintptr(unsafe.Pointer(&stored[0])))&(page-1):]
	_ = unix.Madvise(stored[:len(stored)&^(page-1)], unix.MADV_DONTNEED) // only advice
}

// unmapLogged unmaps the large values of the commit just made.
func (e *Engine) unmapLogged(entries []entry) {
	for _, written := range entries {
		if len(written.value) < minUnmapBytes {
			continue
		}
		if item, err := e.db.NewTransactionAt(e.versions.written, false).Get(written.key); err == nil {
			_ = item.Value(func(stored []byte) error { unmap(stored); return nil })
		}
	}
}
