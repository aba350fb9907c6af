package pool

import (
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"time"

	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/internal/disk"
	"github.com/ringstore/ringstore/storage/internal/header"
	"github.com/ringstore/ringstore/storage/internal/keyring"
)

// Errors for use with errors.Is, besides those of package storage. One that
// concerns a device is wrapped with its path.
var (
	// ErrNoPool says that Create is safe: the devices are absent or blank, or
	// their creation was interrupted.
	ErrNoPool = errors.New("there is no pool here yet")
	// ErrNotBlank is a device that would have to be formatted.
	ErrNotBlank = errors.New("it holds data, and was not to be formatted")
	// ErrForeign is a device of another pool or owner, or with other data.
	ErrForeign = errors.New("it is not this pool's")
	// ErrMissing is a member that is not listed, not there or out of date.
	ErrMissing = errors.New("it is missing")
	// ErrListedTwice is a device, or a copy of one, that appears twice.
	ErrListedTwice = errors.New("it is listed twice")
	// ErrNoKey is a key file that is absent or lacks a key that is needed.
	ErrNoKey = keyring.ErrNoKey
	// ErrErased is a read, from an earlier snapshot, of an erased class.
	ErrErased = errors.New("the class was erased")
	// ErrFailed is any write after a sync, or a write to the log or a metablock,
	// has failed. Reads go on. Reopening the pool recovers.
	ErrFailed = errors.New("the pool takes no writes until it is reopened")
)

// MinDeviceBytes is the least size of a device.
const MinDeviceBytes = 2 << 20

const (
	defaultCacheBytes = 16 << 20
	minCacheBytes     = 256 << 10
)

// Device describes a regular file or a block device.
type Device struct {
	Path string

	// Size is the most that the pool uses of it. With 0, a file grows while its
	// file system has room, and a block device is used whole. A file always takes
	// only the space that it needs.
	Size int64

	// Classes confines data: a class that any device names is stored only on the
	// devices that name it. Other classes go anywhere. For Open, nil keeps what
	// is recorded, and a change moves data in the background.
	Classes []storage.Class

	// Format lets Create and AddDevice destroy what the device holds.
	Format bool
}

// Options configure Create and Open.
type Options struct {
	Devices []Device

	// Owner is recorded on every device, and one with another owner is refused.
	Owner string

	// Buffer, if set, gives the memory that GetPart reads into, which need not be cleared.
	Buffer func(size int) []byte

	// CacheBytes bounds the cached pages together with the changes that await a
	// rollup. The default is 16 MiB.
	CacheBytes int64

	// Mirror keeps everything on two devices. Once set it is recorded and stays.
	Mirror bool

	// Degraded lets Open give up one missing device of a mirrored pool, for good.
	// Its data is mirrored again as soon as two devices can hold it.
	Degraded bool

	// KeyFile, if given to Create, encrypts the pool with keys that are kept in
	// this file. Open then needs it.
	KeyFile string

	// Logger hears of failures in the background. It may be nil.
	Logger *slog.Logger
}

// environment is what a simulation replaces.
type environment struct {
	fs disk.FS
	// manual leaves out the background goroutine, so that a run repeats.
	manual bool
	// stepOps bounds the changes in one checkpoint.
	stepOps int
	// quiet is the pause in writing after which upkeep begins.
	quiet         time.Duration
	firstSequence uint32
}

var production = environment{fs: disk.OS{}, stepOps: 16 << 10, quiet: 3 * time.Second}

func (o Options) validate(fs disk.FS) error {
	switch {
	case len(o.Devices) == 0:
		return errors.New("a pool needs at least one device")
	case len(o.Owner) > header.MaxOwnerBytes:
		return fmt.Errorf("an owner of %d bytes, at most %d", len(o.Owner), header.MaxOwnerBytes)
	case o.CacheBytes != 0 && o.CacheBytes < minCacheBytes:
		return fmt.Errorf("a cache of %d bytes, at least %d", o.CacheBytes, minCacheBytes)
	}
	for i, d := range o.Devices {
		if err := d.validate(); err != nil {
			return err
		}
		if o.KeyFile != "" && samePath(fs, d.Path, o.KeyFile) {
			return named(d.Path, errors.New("it is also the key file"))
		}
		for _, earlier := range o.Devices[:i] {
			if samePath(fs, d.Path, earlier.Path) {
				return listedTwice(d.Path, earlier.Path)
			}
		}
	}
	return nil
}

func (d Device) validate() error {
	if d.Path == "" {
		return errors.New("a device has no path")
	}
	if d.Size != 0 && d.Size < MinDeviceBytes {
		return named(d.Path, fmt.Errorf("a size of %d bytes, at least %d", d.Size, MinDeviceBytes))
	}
	return nil
}

// deviceLimit is the most that may be used of a file, given the size asked for.
func deviceLimit(file disk.File, asked int64) (int64, error) {
	if !file.Fixed() {
		return asked, nil
	}
	size, err := file.Size()
	switch {
	case err != nil:
		return 0, err
	case size < max(asked, MinDeviceBytes):
		return 0, fmt.Errorf("it has %d bytes, fewer than %d", size, max(asked, MinDeviceBytes))
	case asked == 0:
		return size, nil
	}
	return asked, nil
}

// checkMirrors reports a mirrored pool in which some data has no second home.
func checkMirrors(m header.Meta) error {
	if !m.Mirror {
		return nil
	}
	if len(m.Members) < 2 {
		return errors.New("a mirrored pool needs two devices")
	}
	for _, member := range m.Members {
		for _, class := range member.Classes {
			if homesOf(m.Members, class) < 2 {
				return fmt.Errorf("class %d is confined to %s alone, but a mirrored pool needs two devices for it", class, member.Path)
			}
		}
	}
	return nil
}

// homesOf counts the members that name a class.
func homesOf(members []header.Member, class storage.Class) (count int) {
	for _, member := range members {
		if slices.Contains(member.Classes, class) {
			count++
		}
	}
	return count
}

func named(path string, err error) error { return fmt.Errorf("device %s: %w", path, err) }

func listedTwice(path, other string) error {
	return named(path, fmt.Errorf("%w, also as %s", ErrListedTwice, other))
}

func absolute(path string) string {
	if abs, err := filepath.Abs(path); err == nil {
		return abs
	}
	return path
}

func samePath(fs disk.FS, a, b string) bool { return fs.Same(absolute(a), absolute(b)) }

// FileSystemSize is the total bytes of the file system that has a file or folder. A
// device there that has no Size may grow to that.
func FileSystemSize(path string) (int64, error) {
	_, total, err := disk.Space(path)
	return total, err
}
