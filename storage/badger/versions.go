package badger

import (
	"sync"

	"github.com/dgraph-io/badger/v4"
)

// versions knows which commit readers see, and tells Badger which older
// versions no reader needs.
type versions struct {
	db *badger.DB
	// written is the last commit's number. It belongs to whoever has the
	// turn to write.
	written uint64

	mu      sync.Mutex
	visible uint64
	readers map[uint64]int
	keepAll bool
}

func (v *versions) start(db *badger.DB) {
	v.db = db
	v.written = db.MaxVersion()
	v.visible = v.written
	v.readers = map[uint64]int{}
}

// pin returns the visible version, which stays readable until unpin.
func (v *versions) pin() uint64 {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.readers[v.visible]++
	return v.visible
}

// share pins again a version that is pinned already.
func (v *versions) share(version uint64) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.readers[version]++
}

func (v *versions) unpin(version uint64) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.readers[version]--; v.readers[version] <= 0 {
		delete(v.readers, version)
	}
}

// publish shows readers everything written.
func (v *versions) publish() {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.visible = v.written
	if !v.keepAll {
		v.db.SetDiscardTs(v.oldestLocked())
	}
}

// horizon returns the oldest version that anyone reads, and the newest.
func (v *versions) horizon() (oldest, newest uint64) {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.oldestLocked(), v.visible
}

func (v *versions) oldestLocked() uint64 {
	oldest := v.visible
	for version := range v.readers {
		oldest = min(oldest, version)
	}
	return oldest
}

// setKeepAll forbids or allows compactions to drop versions and tombstones.
func (v *versions) setKeepAll(keep bool) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.keepAll = keep
	if keep {
		v.db.SetDiscardTs(0)
	}
}
