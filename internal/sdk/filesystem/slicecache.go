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
	// rememberedSources bounds the slices whose chunks are known, so that a read from one takes one request.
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

// sliceCache reads slices, by their parts. They never change, so nothing in it is ever stale.
type sliceCache struct {
	*store
	disk     DiskCache
	fetching *sched.Locks[partID]
	locating *sched.Locks[sliceID]
	sources  *lru.Cache[sliceID, session.Source]
	ahead    atomic.Int32

	mu sync.Mutex
	// unsent are those that the ring may not have yet.
	unsent       map[partID][]byte
	kept         *simplelru.LRU[partID, *keptPart]
	bytes, bound int64
}

// keptPart is read only with the cache's mutex, so that its memory can be used again once it is dropped.
type keptPart struct {
	data []byte
	// fetched says that the data is the cache's alone, and passed is how much of it has been read in order.
	fetched bool
	passed  int
}

// copyOut reports whether a large part has now been read through. The kernel has that in
// its own cache, and keeping it would only push out what is read at random.
func (s *keptPart) copyOut(e extent, into []byte, sequential bool) (spent bool) {
	if copied := copy(into, s.data[e.inPart():]); sequential {
		s.passed += copied
	}
	return s.fetched && len(s.data) > smallSliceBytes && s.passed >= len(s.data)
}

func newSliceCache(s *store, bound int64, disk DiskCache) *sliceCache {
	c := &sliceCache{store: s, disk: disk, fetching: sched.NewLocks[partID](s.rt), locating: sched.NewLocks[sliceID](s.rt), unsent: map[partID][]byte{}, bound: bound}
	// These fail only on a size below one.
	c.sources, _ = lru.New[sliceID, session.Source](rememberedSources)
	c.kept, _ = simplelru.NewLRU(math.MaxInt, func(_ partID, s *keptPart) {
		if c.bytes -= int64(cap(s.data)) + sliceOverhead; s.fetched {
			buffers.Put(s.data)
		}
	})
	return c
}

func (c *sliceCache) add(s newSlice, sent bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for i, data := range s.parts {
		id := partID{s.id, i * BlockBytes}
		switch delete(c.unsent, id); {
		case !sent:
			c.unsent[id] = data
		case len(s.parts) > 1:
			// What is written in order is no more worth keeping than what is read so. Only a copy was sent.
			buffers.Put(data)
		default:
			c.keep(id, &keptPart{data: data})
		}
	}
}

func (c *sliceCache) keep(id partID, s *keptPart) {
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

// copyOut fills a buffer from where an extent begins, if its part is in memory.
func (c *sliceCache) copyOut(e extent, into []byte, sequential bool) (found bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if s, is := c.kept.Get(e.part()); is {
		if s.copyOut(e, into, sequential) {
			c.kept.Remove(e.part())
		}
		return true
	}
	data, found := c.unsent[e.part()]
	if found {
		copy(into, data[e.inPart():])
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
	several := func() bool { return len(extents.parts()) < len(extents) && extents.allocated() > smallSliceBytes }
	for _, e := range extents {
		into := buffer[e.At-offset:][:e.Length]
		switch at := slices.IndexFunc(made, func(s newSlice) bool { return s.id == e.Slice }); {
		case at >= 0:
			copy(into, made[at].parts[e.Offset/BlockBytes][e.inPart():])
		case c.copyOut(e, into, sequential):
		case sequential || e.Size <= smallSliceBytes || 2*e.Length > e.partBytes() || c.disk != nil || several():
			err = c.readWhole(ctx, e, into, sequential)
		default:
			var some []byte
			some, err = c.fetch(ctx, e, session.Span{From: int64(e.Offset), To: int64(e.Offset + e.Length)})
			copy(into, some)
			buffers.Put(some)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// readWhole is copyOut that first fetches all of the part if it must, and keeps it.
func (c *sliceCache) readWhole(ctx context.Context, e extent, into []byte, sequential bool) (err error) {
	if err := c.fetching.Lock(ctx, e.part()); err != nil {
		return err
	}
	defer c.fetching.Unlock(e.part())
	if c.copyOut(e, into, sequential) {
		return nil
	}
	var data []byte
	if c.disk != nil {
		data = c.disk.Get(e.part().String())
	}
	if len(data) != e.partBytes() {
		if data, err = c.fetch(ctx, e, session.Span{From: int64(e.part().from), To: int64(e.part().from + e.partBytes())}); err != nil {
			return err
		}
		if c.disk != nil {
			c.disk.Put(e.part().String(), data)
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if s := (&keptPart{data: data, fetched: true}); !s.copyOut(e, into, sequential) {
		c.keep(e.part(), s)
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
		source, err := c.locate(ctx, e.Slice)
		if errors.Is(err, wire.NotFound) || err == nil && source.Size != int64(e.Size) {
			break
		} else if err != nil {
			return nil, err
		}
		if data, err := c.session.LoadSource(ctx, source, span); !errors.Is(err, wire.Gone) {
			return data, err
		}
		c.sources.Remove(e.Slice)
	}
	return nil, errSliceGone
}

// locate reads a slice's record once for all its parts.
func (c *sliceCache) locate(ctx context.Context, id sliceID) (source session.Source, err error) {
	if err := c.locating.Lock(ctx, id); err != nil {
		return source, err
	}
	defer c.locating.Unlock(id)
	source, known := c.sources.Get(id)
	if known {
		return source, nil
	}
	if source, err = c.session.Source(ctx, c.sliceAt(id)); err == nil && source.Content != nil {
		c.sources.Add(id, source)
	}
	return source, err
}
