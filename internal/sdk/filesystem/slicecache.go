package filesystem

import (
	"context"
	"errors"
	"math"
	"slices"
	"sync"
	"sync/atomic"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/ringstore/ringstore/internal/base/buffers"
	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

const (
	// A slice of up to smallSliceBytes is always fetched whole.
	smallSliceBytes = 64 << 10
	// sliceOverhead is about what an entry of the cache takes besides its data.
	sliceOverhead = 200
	// rememberedSources bounds the slices whose chunks are known, so that a part of one takes one request.
	rememberedSources = 4096
	maxFetchesAhead   = 2 * maxAhead
)

var errSliceGone = wire.Errorf(wire.Damaged, "some data of the file is missing")

// DiskCache keeps data under names that are never used for other data. It may forget any of it,
// and holds on to no memory that it has given or been given.
type DiskCache interface {
	Get(name string) []byte
	Put(name string, data []byte)
}

// sliceCache reads slices. They never change, so nothing in it is ever stale.
type sliceCache struct {
	*store
	disk     DiskCache
	fetching *sched.Locks[sliceID]
	sources  *lru.Cache[sliceID, session.Source]
	ahead    atomic.Int32

	mu sync.Mutex
	// unsent are those that the ring may not have yet.
	unsent       map[sliceID][]byte
	kept         *simplelru.LRU[sliceID, *keptSlice]
	bytes, bound int64
}

// keptSlice is read only with the cache's mutex, so that its memory can be used again once it is dropped.
type keptSlice struct {
	data []byte
	// fetched says that the data is the cache's alone, and passed is how much of it has been read in order.
	fetched bool
	passed  int
}

// copyOut reports whether a large slice has now been read through. The kernel has that in
// its own cache, and keeping it would only push out what is read at random.
func (s *keptSlice) copyOut(e extent, into []byte, sequential bool) (spent bool) {
	if copied := copy(into, s.data[e.Offset:]); sequential {
		s.passed += copied
	}
	return s.fetched && len(s.data) > smallSliceBytes && s.passed >= len(s.data)
}

func newSliceCache(s *store, bound int64, disk DiskCache) *sliceCache {
	c := &sliceCache{store: s, disk: disk, fetching: sched.NewLocks[sliceID](s.rt), unsent: map[sliceID][]byte{}, bound: bound}
	// These fail only on a size below one.
	c.sources, _ = lru.New[sliceID, session.Source](rememberedSources)
	c.kept, _ = simplelru.NewLRU(math.MaxInt, func(_ sliceID, s *keptSlice) {
		if c.bytes -= int64(cap(s.data)) + sliceOverhead; s.fetched {
			buffers.Put(s.data)
		}
	})
	return c
}

func (c *sliceCache) add(s newSlice, sent bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !sent {
		c.unsent[s.id] = s.data
		return
	}
	delete(c.unsent, s.id)
	c.keep(s.id, &keptSlice{data: s.data})
}

func (c *sliceCache) keep(id sliceID, s *keptSlice) {
	c.kept.Remove(id)
	c.kept.Add(id, s)
	for c.bytes += int64(cap(s.data)) + sliceOverhead; c.bytes > c.bound; {
		c.kept.RemoveOldest()
	}
}

func (c *sliceCache) forgetUnsent() {
	c.mu.Lock()
	defer c.mu.Unlock()
	clear(c.unsent)
}

// copyOut fills a buffer from where an extent begins, if its slice is in memory.
func (c *sliceCache) copyOut(e extent, into []byte, sequential bool) (found bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if s, is := c.kept.Get(e.Slice); is {
		if s.copyOut(e, into, sequential) {
			c.kept.Remove(e.Slice)
		}
		return true
	}
	data, found := c.unsent[e.Slice]
	if found {
		copy(into, data[e.Offset:])
	}
	return found
}

func (c *sliceCache) beginAhead() bool {
	if c.ahead.Add(1) > maxFetchesAhead {
		c.endAhead()
		return false
	}
	return true
}

func (c *sliceCache) endAhead() { c.ahead.Add(-1) }

// read copies the extents into a buffer that begins at an offset of their block. Their slices may be among those just made.
func (c *sliceCache) read(ctx context.Context, extents block, offset int, buffer []byte, sequential bool, made []newSlice) (err error) {
	several := func() bool { return len(extents.uses()) < len(extents) && extents.allocated() > smallSliceBytes }
	for _, e := range extents {
		into := buffer[e.At-offset:][:e.Length]
		switch at := slices.IndexFunc(made, func(s newSlice) bool { return s.id == e.Slice }); {
		case at >= 0:
			copy(into, made[at].data[e.Offset:])
		case c.copyOut(e, into, sequential):
		case sequential || e.Size <= smallSliceBytes || 2*e.Length > e.Size || c.disk != nil || several():
			err = c.readWhole(ctx, e, into, sequential)
		default:
			var part []byte
			part, err = c.fetch(ctx, e, session.Span{From: int64(e.Offset), To: int64(e.Offset + e.Length)})
			copy(into, part)
			buffers.Put(part)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// readWhole is copyOut that first fetches all of the slice if it must, and keeps it.
func (c *sliceCache) readWhole(ctx context.Context, e extent, into []byte, sequential bool) (err error) {
	if err := c.fetching.Lock(ctx, e.Slice); err != nil {
		return err
	}
	defer c.fetching.Unlock(e.Slice)
	if c.copyOut(e, into, sequential) {
		return nil
	}
	var data []byte
	if c.disk != nil {
		data = c.disk.Get(e.Slice.String())
	}
	if len(data) != e.Size {
		if data, err = c.fetch(ctx, e, session.Span{To: int64(e.Size)}); err != nil {
			return err
		}
		if c.disk != nil {
			c.disk.Put(e.Slice.String(), data)
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if s := (&keptSlice{data: data, fetched: true}); !s.copyOut(e, into, sequential) {
		c.keep(e.Slice, s)
	} else {
		buffers.Put(data)
	}
	return nil
}

// fetch returns a span of an extent's slice, which the caller owns.
func (c *sliceCache) fetch(ctx context.Context, e extent, span session.Span) ([]byte, error) {
	// A slice that is being recoded can move between the two reads.
	const attempts = 4
	for range attempts {
		source, known := c.sources.Get(e.Slice)
		if !known {
			var err error
			if source, err = c.session.Source(ctx, c.sliceAt(e.Slice)); errors.Is(err, wire.NotFound) || err == nil && source.Size != int64(e.Size) {
				break
			} else if err != nil {
				return nil, err
			}
			if source.Content != nil {
				c.sources.Add(e.Slice, source)
			}
		}
		if data, err := c.session.LoadSource(ctx, source, span); !errors.Is(err, wire.Gone) {
			return data, err
		}
		c.sources.Remove(e.Slice)
	}
	return nil, errSliceGone
}
