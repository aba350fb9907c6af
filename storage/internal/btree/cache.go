package btree

import (
	"sync"
	"sync/atomic"

	"github.com/ringstore/ringstore/storage/internal/block"
)

const (
	cacheShards = 16
	// cacheOverhead is about what keeping a page costs beyond its bytes.
	cacheOverhead = 160
)

// Cache keeps pages within a bound, and evicts by second chance. A page is
// known by its whole ref, checksum included, so a stale one is never found.
type Cache struct {
	shards [cacheShards]shard
	limit  atomic.Int64
}

type shard struct {
	mu          sync.RWMutex
	pages       map[string]*cached
	queue       cached // a ring's sentinel; the oldest comes next
	size, limit int64
}

type cached struct {
	page       page
	touched    atomic.Bool
	ref        string
	prev, next *cached
}

func (c *cached) cost() int64 { return int64(cap(c.page) + len(c.ref) + cacheOverhead) }

// NewCache makes a cache of at most so many bytes.
func NewCache(bytes int64) *Cache {
	c := &Cache{}
	c.Clear()
	c.Resize(bytes)
	return c
}

// Resize changes the bound. One goroutine calls it at a time.
func (c *Cache) Resize(bytes int64) {
	if c.limit.Swap(bytes) == bytes {
		return
	}
	for i := range c.shards {
		s := &c.shards[i]
		s.mu.Lock()
		s.limit = bytes / cacheShards
		s.makeRoom(0)
		s.mu.Unlock()
	}
}

// Clear drops every page.
func (c *Cache) Clear() {
	for i := range c.shards {
		s := &c.shards[i]
		s.mu.Lock()
		s.pages, s.size = map[string]*cached{}, 0
		s.queue.prev, s.queue.next = &s.queue, &s.queue
		s.mu.Unlock()
	}
}

// Bytes is what the cache holds now.
func (c *Cache) Bytes() (bytes int64) {
	for i := range c.shards {
		s := &c.shards[i]
		s.mu.RLock()
		bytes += s.size
		s.mu.RUnlock()
	}
	return bytes
}

// shard picks by the ref's last byte, which is part of a checksum.
func (c *Cache) shard(ref block.Ref) *shard { return &c.shards[ref[len(ref)-1]%cacheShards] }

func (c *Cache) get(ref block.Ref) page {
	s := c.shard(ref)
	s.mu.RLock()
	item := s.pages[string(ref)]
	s.mu.RUnlock()
	if item == nil {
		return nil
	}
	if !item.touched.Load() {
		item.touched.Store(true)
	}
	return item.page
}

func (c *Cache) add(ref block.Ref, p page) {
	s, item := c.shard(ref), &cached{page: p, ref: string(ref)}
	s.mu.Lock()
	defer s.mu.Unlock()
	if item.cost() > s.limit || s.pages[item.ref] != nil {
		return
	}
	s.makeRoom(item.cost())
	s.pages[item.ref] = item
	s.size += item.cost()
	s.enqueue(item)
}

func (s *shard) makeRoom(bytes int64) {
	for s.size+bytes > s.limit {
		oldest := s.queue.next
		if oldest.touched.Swap(false) {
			oldest.unlink()
			s.enqueue(oldest)
		} else {
			s.evict(oldest)
		}
	}
}

func (c *Cache) remove(ref block.Ref) {
	s := c.shard(ref)
	s.mu.Lock()
	defer s.mu.Unlock()
	if item := s.pages[string(ref)]; item != nil {
		s.evict(item)
	}
}

func (s *shard) enqueue(item *cached) {
	item.prev, item.next = s.queue.prev, &s.queue
	item.prev.next, s.queue.prev = item, item
}

func (s *shard) evict(item *cached) {
	item.unlink()
	delete(s.pages, item.ref)
	s.size -= item.cost()
}

func (c *cached) unlink() { c.prev.next, c.next.prev = c.next, c.prev }
