// Package cache keeps copies of chunks that a node is often asked for and does
// not hold.
//
// A cached copy never counts toward redundancy, and may go at any time. The ones
// that were quickest to fetch go first, and all go a few minutes after they came,
// so that deleted data does not linger.
package cache

import (
	"bytes"
	"context"
	"maps"
	"math"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/ring"
	"github.com/ringstore/ringstore/storage"
)

const (
	// Class is the storage class of cached copies, above any that a bucket has.
	Class storage.Class = 0xf000
	// Life is how long a copy is kept.
	Life = 5 * time.Minute

	// A chunk is popular once it has been fetched popularAt times, among the last
	// countedChunks that were fetched at all.
	popularAt     = 3
	countedChunks = 4096
	expireEvery   = 30 * time.Second
	// storesAtOnce bounds the copies that wait to be written.
	storesAtOnce = 4
	// leastCharge bounds the number of copies by the limit on their bytes.
	leastCharge = 16 << 10
)

// Directory tells the ring who caches what.
type Directory interface {
	// Announce does not wait.
	Announce(hash storage.Hash)
	Find(ctx context.Context, hash storage.Hash, patience time.Duration) []ring.NodeID
}

// Cache is one node's cached chunks.
type Cache struct {
	// Directory may be nil.
	Directory Directory

	rt      sched.Runtime
	engine  storage.Engine
	content *storage.ContentStore
	limit   int64
	fetches *lru.Cache[storage.Hash, int]
	writing *sched.Locks[struct{}]

	mu      sync.Mutex
	charges map[storage.Hash]int64
	used    int64
	storing int
}

// New makes a cache of up to limit bytes. With no limit it keeps nothing.
func New(rt sched.Runtime, engine storage.Engine, limit int64, directory Directory) *Cache {
	fetches, _ := lru.New[storage.Hash, int](countedChunks) // fails only on a size below one
	return &Cache{
		Directory: directory, rt: rt, engine: engine, content: storage.NewContentStore(engine, Class), limit: limit,
		fetches: fetches, writing: sched.NewLocks[struct{}](rt), charges: map[storage.Hash]int64{},
	}
}

// Has reports whether there is a copy.
func (c *Cache) Has(hash storage.Hash) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.charges[hash] > 0
}

// Get returns a copy that has been checked, or nil.
func (c *Cache) Get(hash storage.Hash) []byte {
	if !c.Has(hash) {
		return nil
	}
	data, err := c.content.Get(hash)
	if err != nil {
		return nil
	}
	return data
}

// Fetched notes that a chunk was fetched in the given time, and keeps a copy, in the
// background, if it has become popular.
func (c *Cache) Fetched(ctx context.Context, hash storage.Hash, data []byte, took time.Duration) {
	count, _ := c.fetches.Get(hash)
	c.fetches.Add(hash, count+1)
	charge := max(int64(len(data)), leastCharge)
	c.mu.Lock()
	defer c.mu.Unlock()
	if count+1 < popularAt || charge > c.limit || c.storing >= storesAtOnce {
		return
	}
	c.storing++
	data = bytes.Clone(data)
	c.rt.Go(func() {
		// A copy that cannot be kept is simply fetched again.
		_ = c.change(ctx, func() error { return c.store(hash, data, charge, took) })
		c.mu.Lock()
		defer c.mu.Unlock()
		c.storing--
	})
}

func (c *Cache) store(hash storage.Hash, data []byte, charge int64, took time.Duration) error {
	// The cache is a luxury, and leaves a store that is filling up alone.
	if c.engine.Usage().Free < 4*c.limit {
		return c.evict(math.MaxInt64)
	}
	cost := uint32(min(max(took.Microseconds(), 1), math.MaxUint32-1))
	if _, err := c.content.Put(hash.Algorithm, data, storage.Attributes{Expires: c.rt.Wall().Add(Life), DropCost: cost}); err != nil {
		return err
	}
	c.mu.Lock()
	c.used += charge - c.charges[hash]
	c.charges[hash] = charge
	over := c.used - c.limit
	c.mu.Unlock()
	if over > 0 {
		if err := c.evict(over); err != nil {
			return err
		}
	}
	if c.Directory != nil && c.Has(hash) {
		c.Directory.Announce(hash)
	}
	return nil
}

func (c *Cache) change(ctx context.Context, change func() error) error {
	if err := c.writing.Lock(ctx, struct{}{}); err != nil {
		return err
	}
	defer c.writing.Unlock(struct{}{})
	return change()
}

func (c *Cache) evict(bytes int64) error {
	freed, err := c.content.Evict(bytes)
	if freed > 0 {
		c.recount()
	}
	return err
}

// recount forgets the copies that the content store has dropped.
func (c *Cache) recount() {
	c.mu.Lock()
	defer c.mu.Unlock()
	maps.DeleteFunc(c.charges, func(hash storage.Hash, charge int64) bool {
		_, err := c.content.Stat(hash)
		if err != nil {
			c.used -= charge
		}
		return err != nil
	})
}

// Clear drops every copy.
func (c *Cache) Clear(ctx context.Context) error {
	return c.change(ctx, func() error { return c.evict(math.MaxInt64) })
}

// Run drops what an earlier run has left, and then copies as they expire, until
// the context ends. What fails to go now expires later.
func (c *Cache) Run(ctx context.Context) {
	_ = c.Clear(ctx)
	for sched.Sleep(ctx, c.rt, expireEvery) {
		_ = c.change(ctx, func() error {
			expired, err := c.content.Expire(c.rt.Wall())
			if expired > 0 {
				c.recount()
			}
			return err
		})
	}
}
