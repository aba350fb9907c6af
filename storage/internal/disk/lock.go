package disk

import (
	"time"

	"github.com/ringstore/ringstore/storage"
)

// A lock is often held for a moment by someone who does not use the store.
const (
	lockPause = 20 * time.Millisecond
	// fileLockTries outlasts a process that is ending, and a child that has inherited
	// the descriptor and has yet to start its program.
	fileLockTries = 50
	// deviceLockTries outlasts udev, which locks a block device to probe it each time
	// that a writer closes it.
	deviceLockTries = 500
)

// AwaitLock calls try until that has taken a file's lock, or reports storage.ErrLocked.
func AwaitLock(try func() (taken bool, err error)) error { return awaitLock(fileLockTries, try) }

func awaitLock(tries int, try func() (taken bool, err error)) error {
	for range tries {
		if taken, err := try(); taken || err != nil {
			return err
		}
		time.Sleep(lockPause)
	}
	return storage.ErrLocked
}
