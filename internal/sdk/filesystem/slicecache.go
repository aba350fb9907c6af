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

// DiskCache keeps data under names that are never used for other data. It may forget any of it.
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
	kept         *simplelru.LRU[sliceID, []byte]
	bytes, bound int64
}

func newSliceCache(s *store, bound int64, disk DiskCache) *sliceCache {
	c := &sliceCache{store: s, disk: disk, fetching: sched.NewLocks[sliceID](s.rt), unsent: map[sliceID][]byte{}, bound: bound}
	// These fail only on a size below one.
	c.sources, _ = lru.New[sliceID, session.Source](rememberedSources)
	c.kept, _ = simplelru.NewLRU(math.MaxInt, func(_ sliceID, data []byte) { c.bytes -= int64(cap(data)) + sliceOverhead })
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
	c.kept.Remove(s.id)
	c.kept.Add(s.id, s.data)
	for c.bytes += int64(cap(s.data)) + sliceOverhead; c.bytes > c.bound; {
		c.kept.RemoveOldest()
	}
}

func (c *sliceCache) forgetUnsent() {
	c.mu.Lock()
	defer c.mu.Unlock()
	clear(c.unsent)
}

func (c *sliceCache) cached(id sliceID) []byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	if data, is := c.kept.Get(id); is {
		return data
	}
	return c.unsent[id]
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
func (c *sliceCache) read(ctx context.Context, extents block, offset int, buffer []byte, whole bool, made []newSlice) (err error) {
	for _, e := range extents {
		data, into := c.cached(e.Slice), buffer[e.At-offset:][:e.Length]
		if at := slices.IndexFunc(made, func(s newSlice) bool { return s.id == e.Slice }); at >= 0 {
			data = made[at].data
		}
		several := func() bool { return len(extents.uses()) < len(extents) && extents.allocated() > smallSliceBytes }
		if data == nil && (whole || e.Size <= smallSliceBytes || 2*e.Length > e.Size || c.disk != nil || several()) {
			data, err = c.whole(ctx, e)
		} else if data == nil {
			_, err = c.fetch(ctx, e, e.Offset, into[:0:e.Length])
		}
		if err != nil {
			return err
		}
		if data != nil {
			copy(into, data[e.Offset:])
		}
	}
	return nil
}

// whole fetches all of an extent's slice, and keeps it.
func (c *sliceCache) whole(ctx context.Context, e extent) (data []byte, err error) {
	if err := c.fetching.Lock(ctx, e.Slice); err != nil {
		return nil, err
	}
	defer c.fetching.Unlock(e.Slice)
	if data = c.cached(e.Slice); data != nil {
		return data, nil
	}
	if c.disk != nil {
		data = c.disk.Get(e.Slice.String())
	}
	if len(data) != e.Size {
		if data, err = c.fetch(ctx, e, 0, make([]byte, 0, e.Size)); err != nil {
			return nil, err
		}
		if c.disk != nil {
			c.disk.Put(e.Slice.String(), data)
		}
	}
	c.add(newSlice{e.Slice, data}, true)
	return data, nil
}

// fetch fills an empty buffer to its capacity, from an offset of an extent's slice on.
func (c *sliceCache) fetch(ctx context.Context, e extent, offset int, buffer []byte) ([]byte, error) {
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
		data := buffer
		err := c.session.ReadSource(ctx, source, session.Span{From: int64(offset), To: int64(offset + cap(buffer))}, func(part []byte) error {
			data = append(data, part...)
			return nil
		})
		if !errors.Is(err, wire.Gone) {
			return data, err
		}
		c.sources.Remove(e.Slice)
	}
	return nil, errSliceGone
}
