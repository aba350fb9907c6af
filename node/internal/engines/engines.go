// Package engines opens, creates and destroys a node's store, whichever engine it
// is on. A store names its owner: that of another node is never opened, and no
// other data is destroyed unless that is asked for.
package engines

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"

	"github.com/ringstore/ringstore/internal/base/buffers"
	"github.com/ringstore/ringstore/internal/base/durable"
	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/badger"
	"github.com/ringstore/ringstore/storage/pool"
)

// Kind names an engine.
type Kind string

// The engines.
const (
	Pool   Kind = "pool"
	Badger Kind = "badger"
)

// ErrAbsent says that no store is where a Spec puts it, and nothing else either.
var ErrAbsent = errors.New("there is no store")

// Device is a file or block device of a pool, or Badger's one folder.
type Device struct {
	Path string `yaml:"path"`
	// Size is the most to use of it, or zero for all there is.
	Size int64 `yaml:"size,omitempty"`
}

// Spec describes a store.
type Spec struct {
	Kind    Kind     `yaml:"engine"`
	Devices []Device `yaml:"devices"`
	Mirror  bool     `yaml:"mirror,omitempty"`
	KeyFile string   `yaml:"key_file,omitempty"`

	Owner      string `yaml:"-"`
	CacheBytes int64  `yaml:"-"`
	// Degraded gives up a missing device of a mirrored pool.
	Degraded bool         `yaml:"-"`
	Logger   *slog.Logger `yaml:"-"`
}

// WithPaths returns the spec with each of its paths rewritten.
func (s Spec) WithPaths(rewrite func(string) string) Spec {
	s.Devices = slices.Clone(s.Devices)
	for i, device := range s.Devices {
		s.Devices[i].Path = rewrite(device.Path)
	}
	if s.KeyFile != "" {
		s.KeyFile = rewrite(s.KeyFile)
	}
	return s
}

// Shares returns a device that the two stores have in common, under any of its
// names or within a folder of the other, or else nothing.
func (s Spec) Shares(other Spec) string {
	within := func(path, folder string) bool {
		outer, _ := os.Stat(folder)
		inner, _ := os.Stat(path)
		parent, _ := os.Stat(filepath.Dir(path))
		return path == folder || os.SameFile(inner, outer) || os.SameFile(parent, outer)
	}
	for _, mine := range s.Devices {
		for _, theirs := range other.Devices {
			if within(mine.Path, theirs.Path) || within(theirs.Path, mine.Path) {
				return mine.Path
			}
		}
	}
	return ""
}

// Store is an open store.
type Store struct {
	storage.Engine
	// Pool is the engine, if it is a pool.
	Pool *pool.Pool

	// folder is Badger's, and damage what Check has found.
	folder Device
	damage atomic.Pointer[error]
}

// Open opens a store that exists.
func Open(spec Spec) (*Store, error) {
	if spec.Kind == Badger {
		return openBadger(spec)
	}
	p, err := pool.Open(spec.poolOptions(false))
	if errors.Is(err, pool.ErrNoPool) {
		return nil, fmt.Errorf("%w at %s", ErrAbsent, spec.Devices[0].Path)
	}
	if err != nil {
		return nil, err
	}
	return &Store{Engine: p, Pool: p}, nil
}

// Create makes an empty store. Format lets it destroy what a pool's devices hold,
// or a Badger store that is in the way.
func Create(spec Spec, format bool) (*Store, error) {
	if spec.Kind == Badger {
		return createBadger(spec, format)
	}
	for _, device := range spec.Devices {
		if err := RequireFolderOf(device.Path); err != nil {
			return nil, err
		}
	}
	if spec.KeyFile != "" {
		if err := durable.MkdirAll(filepath.Dir(spec.KeyFile)); err != nil {
			return nil, err
		}
	}
	p, err := pool.Create(spec.poolOptions(format))
	if err != nil {
		return nil, AdviseFormat(err)
	}
	return &Store{Engine: p, Pool: p}, nil
}

// RequireFolderOf refuses a device whose folder is not there. Making the folder
// could put a store on the system's disk in place of one that is not mounted.
func RequireFolderOf(path string) error {
	if _, err := os.Stat(filepath.Dir(path)); errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("device %s: there is no folder %s: make it, or mount its disk", path, filepath.Dir(path))
	}
	return nil
}

// AdviseFormat adds the remedy to the refusal of a device that holds data.
func AdviseFormat(err error) error {
	if errors.Is(err, pool.ErrNotBlank) {
		return fmt.Errorf("%w; --format destroys what it holds", err)
	}
	return err
}

func (s Spec) poolOptions(format bool) pool.Options {
	options := pool.Options{Owner: s.Owner, CacheBytes: s.CacheBytes, Mirror: s.Mirror, Degraded: s.Degraded, KeyFile: s.KeyFile, Logger: s.Logger, Buffer: buffers.Get}
	for _, device := range s.Devices {
		options.Devices = append(options.Devices, pool.Device{Path: device.Path, Size: device.Size, Format: format})
	}
	return options
}

func (s Spec) badgerOptions() badger.Options {
	return badger.Options{MaxBytes: s.Devices[0].Size, CacheBytes: s.CacheBytes, Logger: s.Logger}
}

// Damage is the first sign that the store has lost part of its index, if there has been one.
func (s *Store) Damage() error {
	if damage := s.damage.Load(); damage != nil {
		return *damage
	}
	if s.Pool != nil {
		return s.Pool.Damage()
	}
	return nil
}

// Condemn has Damage report the cause, unless it reports another already.
func (s *Store) Condemn(cause error) { s.damage.CompareAndSwap(nil, &cause) }

// Missing reports a device that is no longer at its path, as after it was deleted
// or its disk was unmounted. The open store goes on, but the next start would not find it.
func (s *Store) Missing() error {
	for _, device := range s.Devices() {
		if _, err := os.Stat(device.Path); errors.Is(err, fs.ErrNotExist) {
			return fmt.Errorf("%s is gone", device.Path)
		}
	}
	return nil
}

// GetPart lets storage.GetPart reach the engine's own.
func (s *Store) GetPart(class storage.Class, key []byte, offset, length int) ([]byte, error) {
	return storage.GetPart(s.Engine, class, key, offset, length)
}

// Devices are those that the store has now.
func (s *Store) Devices() (devices []Device) {
	if s.Pool == nil {
		return []Device{s.folder}
	}
	for _, d := range s.Pool.Devices() {
		if d.State != pool.Lost {
			devices = append(devices, Device{Path: d.Path, Size: d.Size})
		}
	}
	return devices
}

// EraseClass destroys the key of an emptied class, on an engine that has keys.
func (s *Store) EraseClass(class storage.Class) error {
	if s.Pool == nil {
		return nil
	}
	return s.Pool.EraseClass(class)
}
