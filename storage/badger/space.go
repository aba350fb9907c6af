package badger

import (
	"fmt"
	"io/fs"
	"path/filepath"
	"sync"
	"syscall"

	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/internal/disk"
)

// Badger writes through sparse memory maps, where a full disk is a fatal signal
// and not an error. So the engine leaves the file system as much free space as
// its tables take, which a compaction may copy, and the following on top.
const (
	// recoveryBytes lets Open flush the memtables that it finds.
	recoveryBytes = 4 * memTableBytes
	// collectionBytes adds one log file's padding and another's rewrite.
	collectionBytes = recoveryBytes + 2*maxLogFileBytes
	// headroomBytes is what no batch may use.
	headroomBytes = collectionBytes + 32<<20
)

const (
	// maxReserveBytes is kept for reserved batches, or a sixteenth of a
	// smaller store.
	maxReserveBytes = 64 << 20
	// minRemeasureBytes is how much is written on an estimate of the usage.
	minRemeasureBytes = 4 << 20
	// minUnaskedGarbage is the least that starts a collection unasked.
	minUnaskedGarbage = 64 << 20
)

// space accounts for the store's files and the file system around them.
type space struct {
	dir      string
	maxBytes int64

	mu sync.Mutex
	// measured is what all files took, and tables what the LSM tree took, when
	// they were last measured. Batches of unmeasured bytes have followed.
	measured, tables, unmeasured int64
	// garbage estimates what was deleted or overwritten but not collected.
	garbage int64
}

func (s *space) logFileBytes() int64 {
	if s.maxBytes == 0 {
		return maxLogFileBytes
	}
	return min(max(s.maxBytes/64, minLogFileBytes), maxLogFileBytes)
}

func (s *space) measure() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.measureLocked()
}

func (s *space) measureLocked() error {
	var all, tables int64
	err := eachFile(s.dir, func(file fs.FileInfo) error {
		size := file.Size()
		if stat, ok := file.Sys().(*syscall.Stat_t); ok {
			size = stat.Blocks * 512 // the logs are sparse
		}
		all += size
		if filepath.Ext(file.Name()) == ".sst" {
			tables += size
		}
		return nil
	})
	if err == nil {
		s.measured, s.tables, s.unmeasured = all, tables, 0
	}
	return err
}

// spareDiskLocked is the file system's free space, less what a compaction of
// all tables needs.
func (s *space) spareDiskLocked() (int64, error) {
	free, _, err := disk.Space(s.dir)
	if err != nil {
		return 0, fmt.Errorf("find the free space in %s: %w", s.dir, err)
	}
	return free - s.tables - s.unmeasured, nil
}

func (s *space) requireDisk(bytes int64) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	spare, err := s.spareDiskLocked()
	if err == nil && spare < bytes {
		return fmt.Errorf("%w: free %d MiB on the file system of %s, which Badger needs to work",
			storage.ErrNoSpace, (bytes-spare)>>20+1, s.dir)
	}
	return err
}

// roomLocked is what ordinary and reserved batches may take.
func (s *space) roomLocked() (ordinary, reserved int64, err error) {
	spare, err := s.spareDiskLocked()
	reserved = spare - headroomBytes
	ordinary = reserved - maxReserveBytes
	if s.maxBytes > 0 {
		left := s.maxBytes - s.measured - s.unmeasured
		reserved = min(reserved, left)
		ordinary = min(ordinary, left-min(s.maxBytes/16, maxReserveBytes))
	}
	return ordinary, reserved, err
}

// admit takes space for the requests that fit and returns them. It answers the
// others. The caller has the turn.
func (s *space) admit(group []*request) []*request {
	s.mu.Lock()
	defer s.mu.Unlock()
	var wanted int64
	for _, r := range group {
		wanted += r.bytes
	}
	ordinary, reserved, err := s.roomLocked()
	if err == nil && (s.unmeasured > max(minRemeasureBytes, s.measured/1024) || s.unmeasured > 0 && wanted > ordinary) {
		if err = s.measureLocked(); err == nil {
			ordinary, reserved, err = s.roomLocked()
		}
	}
	admitted := group[:0]
	for _, r := range group {
		switch {
		case err != nil:
			r.done <- err
		case r.bytes > reserved || r.bytes > ordinary && !r.reserved:
			r.done <- fmt.Errorf("%w: no room for %d bytes in %s", storage.ErrNoSpace, r.bytes, s.dir)
		default:
			ordinary, reserved = ordinary-r.bytes, reserved-r.bytes
			s.unmeasured += r.bytes
			admitted = append(admitted, r)
		}
	}
	return admitted
}

// addGarbage reports whether there is now enough to collect unasked. That
// rewrites the tables, so it waits for garbage in proportion to them.
func (s *space) addGarbage(bytes int64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.garbage += bytes
	return s.garbage >= max(minUnaskedGarbage, s.tables)
}

func (s *space) knownGarbage() int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.garbage
}

// Usage reports the space that the store's files take, garbage included, and
// the space that is left.
func (e *Engine) Usage() storage.Usage {
	e.space.mu.Lock()
	defer e.space.mu.Unlock()
	ordinary, _, _ := e.space.roomLocked() // an error leaves no room
	return storage.Usage{Used: e.space.measured + e.space.unmeasured, Free: max(ordinary, 0)}
}
