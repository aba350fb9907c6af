package block

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/internal/disk"
	"github.com/ringstore/ringstore/storage/internal/space"
)

// Device is one member of a pool. Every error that it returns names it.
type Device struct {
	ID   uint32
	Path string
	File disk.File // nil if the device is lost

	// The store's lock guards these.
	space    *space.Allocator
	draining bool

	classes atomic.Pointer[[]storage.Class]
	writes  atomic.Uint64
	syncMu  sync.Mutex
	synced  atomic.Uint64
	failed  atomic.Pointer[error]
}

// NewDevice wraps a file, of which at most limit bytes are used; 0 is no limit.
// The given classes are confined to the devices that name them.
func NewDevice(id uint32, path string, file disk.File, limit int64, classes []storage.Class) *Device {
	d := &Device{ID: id, Path: path, File: file, space: space.NewAllocator(file, limit)}
	d.classes.Store(&classes)
	d.writes.Store(1) // a killed process may have left writes unsynced
	return d
}

// Named puts the device's path before an error.
func (d *Device) Named(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("device %s: %w", d.Path, err)
}

// ErrUnreadable marks damage that the medium itself reported. Unlike a wrong
// checksum, it is never the result of a torn write.
var ErrUnreadable = errors.New("unreadable")

// Read fills buf from the device.
func (d *Device) Read(buf []byte, offset int64) error {
	if d.File == nil {
		return d.Named(fmt.Errorf("%w: the device is lost", storage.ErrCorrupt))
	}
	err := d.File.Read(buf, offset)
	if err != nil && !errors.Is(err, storage.ErrClosed) {
		err = fmt.Errorf("%w: %w: %w", storage.ErrCorrupt, ErrUnreadable, err)
	}
	return d.Named(err)
}

// Write writes to the device.
func (d *Device) Write(data []byte, offset int64) error {
	defer d.writes.Add(1)
	return d.Named(d.File.Write(data, offset))
}

func (d *Device) writeValue(data []byte, offset int64) error {
	defer d.writes.Add(1)
	return d.Named(d.File.WriteValue(data, offset))
}

func (d *Device) dirty() bool { return d.File != nil && d.synced.Load() < d.writes.Load() }

// Sync makes the writes so far durable. After one failure it always fails: the
// system may have dropped those writes, and would report success the next time.
func (d *Device) Sync() error {
	target := d.writes.Load()
	d.syncMu.Lock()
	defer d.syncMu.Unlock()
	if err := d.failed.Load(); err != nil {
		return *err
	}
	if d.synced.Load() >= target {
		return nil
	}
	target = d.writes.Load()
	if err := d.File.Sync(); err != nil {
		d.File.Evict()
		// Not wrapped: a failed sync is no ErrNoSpace, which promises a retry.
		err = d.Named(errors.New("sync failed: " + err.Error()))
		d.failed.Store(&err)
		return err
	}
	d.synced.Store(target)
	return nil
}
