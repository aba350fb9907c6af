package mount

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"sync"

	"github.com/gofrs/flock"
	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// cacheFileOverhead is about what a file takes besides its data.
const cacheFileOverhead = 4096

var (
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
	// cacheName keeps other files in the folder from being taken for the cache's, and deleted.
	cacheName = regexp.MustCompile(`^[0-9a-f]{32}\.slice$`)
)

// diskCache keeps slices as files, each with a checksum, since none is synced. It outlasts its mount.
type diskCache struct {
	dir  string
	lock *flock.Flock

	mu           sync.Mutex
	sizes        *simplelru.LRU[string, int64]
	bytes, bound int64
}

func openDiskCache(dir string, bound int64) (*diskCache, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("make the cache's folder: %w", err)
	}
	c := &diskCache{dir: dir, bound: bound, lock: flock.New(filepath.Join(dir, "ringstore-cache.lock"))}
	if locked, err := c.lock.TryLock(); err != nil || !locked {
		return nil, cmp.Or(err, fmt.Errorf("another mount has its cache in %s: give each a folder of its own", dir))
	}
	c.sizes, _ = simplelru.NewLRU(math.MaxInt, func(name string, size int64) { // fails only on a size below one
		c.bytes -= size
		_ = os.Remove(filepath.Join(dir, name)) // the next start counts one that stays
	})
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil && cacheName.MatchString(entry.Name()) {
			c.count(entry.Name(), info.Size())
		}
	}
	if err != nil {
		return nil, errors.Join(err, c.close())
	}
	return c, nil
}

func (c *diskCache) close() error {
	if c == nil {
		return nil
	}
	return c.lock.Close()
}

func (c *diskCache) count(name string, size int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	old, _ := c.sizes.Peek(name)
	c.sizes.Add(name, size+cacheFileOverhead)
	for c.bytes += size + cacheFileOverhead - old; c.bytes > c.bound; {
		c.sizes.RemoveOldest()
	}
}

func checksum(name string, data []byte) []byte {
	return binary.BigEndian.AppendUint32(nil, crc32.Update(crc32.Checksum([]byte(name), castagnoli), castagnoli, data))
}

// Get gives nil for what is not there, or is damaged.
func (c *diskCache) Get(name string) []byte {
	name += ".slice"
	c.mu.Lock()
	_, known := c.sizes.Get(name)
	c.mu.Unlock()
	if !known {
		return nil
	}
	stored, _ := os.ReadFile(filepath.Join(c.dir, name)) // what is cut short fails its checksum
	if len(stored) < crc32.Size || !bytes.Equal(stored[:crc32.Size], checksum(name, stored[crc32.Size:])) {
		return nil
	}
	return stored[crc32.Size:]
}

// Put keeps nothing on a disk that is full.
func (c *diskCache) Put(name string, data []byte) {
	name += ".slice"
	path := filepath.Join(c.dir, name)
	if os.WriteFile(path, append(checksum(name, data), data...), 0o600) != nil {
		_ = os.Remove(path)
		return
	}
	c.count(name, int64(len(data)))
}
