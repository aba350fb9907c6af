// Package simdisk is a disk in memory that fails as real ones do, for tests.
//
// Until a file is synced, its changes are only pending. A power cut applies
// them in a random order, drops some and tears others. The same seed and the
// same calls give the same damage.
package simdisk

import (
	"errors"
	"io/fs"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/internal/disk"
)

// The failures that the disk makes up.
var (
	ErrStopped = errors.New("the machine has stopped")
	ErrIO      = errors.New("input/output error")
)

// Disk is a file system. It is safe for concurrent use.
type Disk struct {
	mu       sync.Mutex
	random   *rand.Rand
	files    []*contents
	small    map[string][]byte
	capacity int64

	changes  int // so far: writes, syncs, allocations and the like
	stopAt   int // the change at which the machine stops, or 0
	stopped  bool
	failSync bool
	divert   func(path string, offset int64, length int) int64
}

var _ disk.FS = (*Disk)(nil)

// New makes an empty disk whose regular files share capacity bytes.
func New(seed uint64, capacity int64) *Disk {
	return &Disk{random: rand.New(rand.NewPCG(seed, 0)), small: map[string][]byte{}, capacity: capacity}
}

func (d *Disk) find(path string) *contents {
	for _, c := range d.files {
		if c.path == path {
			return c
		}
	}
	return nil
}

// change counts a call that changes the disk, and stops the machine on cue.
func (d *Disk) change() error {
	if d.stopped {
		return ErrStopped
	}
	if d.changes++; d.changes == d.stopAt {
		d.stopped = true
		return ErrStopped
	}
	return nil
}

// Open implements disk.FS.
func (d *Disk) Open(path string, create bool) (disk.File, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	c := d.find(path)
	switch {
	case d.stopped:
		return nil, ErrStopped
	case c == nil && !create:
		return nil, fs.ErrNotExist
	case c == nil:
		if err := d.change(); err != nil {
			return nil, err
		}
		c = &contents{path: path}
		d.files = append(d.files, c)
	case c.holder != nil:
		return nil, storage.ErrLocked
	}
	c.holder = &file{d, c}
	return c.holder, nil
}

// Same implements disk.FS.
func (d *Disk) Same(a, b string) bool { return a == b }

// ReadFile implements disk.FS.
func (d *Disk) ReadFile(path string) ([]byte, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if data, ok := d.small[path]; ok {
		return slices.Clone(data), nil
	}
	return nil, fs.ErrNotExist
}

// ReplaceFile implements disk.FS. If the machine stops in it, either contents stay.
func (d *Disk) ReplaceFile(path string, data []byte) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.stopped {
		return ErrStopped
	}
	err := d.change()
	if err == nil || d.random.IntN(2) == 0 {
		d.small[path] = slices.Clone(data)
	}
	return err
}

// StopAfter makes the machine stop in the middle of the n-th change from now.
// With 0 it does not stop.
func (d *Disk) StopAfter(n int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.stopAt = d.changes + n
}

// Stopped reports whether the machine has stopped.
func (d *Disk) Stopped() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.stopped
}

// Changes counts the calls so far that write, sync or resize.
func (d *Disk) Changes() int {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.changes
}

// Kill ends the process: open files are dead, but pending changes stay pending.
func (d *Disk) Kill() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.restart()
}

func (d *Disk) restart() {
	d.stopped, d.stopAt = false, 0
	for _, c := range d.files {
		c.holder = nil
	}
}

// CutPower settles the pending changes at random, and starts the machine again.
func (d *Disk) CutPower() {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, c := range d.files {
		c.crash(d.random)
	}
	d.restart()
}

// FailNextSync makes one sync fail as Linux does: the pending writes are lost
// but stay in the cache, and the next sync succeeds.
func (d *Disk) FailNextSync() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.failSync = true
}

// Divert has each write land at the offset that divert returns, or nowhere if
// that is negative. The writer is not told. Nil ends it.
func (d *Disk) Divert(divert func(path string, offset int64, length int) int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.divert = divert
}

// SetCapacity resizes the file system, as if others had taken or freed space.
func (d *Disk) SetCapacity(bytes int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.capacity = bytes
}

// Taken is the space that the regular files hold.
func (d *Disk) Taken() int64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.taken()
}

func (d *Disk) taken() (bytes int64) {
	for _, c := range d.files {
		bytes += int64(len(c.held)) * blockBytes
	}
	return bytes
}

// Image copies what a file holds.
func (d *Disk) Image(path string) []byte {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Clone(d.find(path).cached)
}

// Install durably sets what a path holds, as a block device if fixed is set.
func (d *Disk) Install(path string, image []byte, fixed bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.files = slices.DeleteFunc(d.files, func(c *contents) bool { return c.path == path })
	d.files = append(d.files, &contents{path: path, fixed: fixed, cached: slices.Clone(image), durable: slices.Clone(image)})
}

// Remove deletes a file.
func (d *Disk) Remove(path string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.files = slices.DeleteFunc(d.files, func(c *contents) bool { return c.path == path })
	delete(d.small, path)
}

// FlipBit damages a file in place.
func (d *Disk) FlipBit(path string, offset int64, bit int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	c := d.find(path)
	c.cached[offset] ^= 1 << bit
	if offset < int64(len(c.durable)) {
		c.durable[offset] ^= 1 << bit
	}
}

// Spoil makes reads of a byte fail, until it is written again.
func (d *Disk) Spoil(path string, offset int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	c := d.find(path)
	c.spoiled = append(c.spoiled, offset)
}
