package simdisk

import (
	"math/rand/v2"
	"slices"

	"github.com/ringstore/ringstore/storage"
)

const (
	sectorBytes = 512
	blockBytes  = 4096
)

type contents struct {
	path    string
	fixed   bool
	holder  *file
	cached  []byte // what reads see
	durable []byte
	pending []change
	held    map[int64]bool // the blocks that take the file system's space
	spoiled []int64
}

type changeKind uint8

const (
	write changeKind = iota
	grow
	punch
	truncate
)

type change struct {
	kind       changeKind
	start, end int64
	data       []byte
}

func (c change) apply(image []byte) []byte {
	size := int64(len(image))
	if c.kind != punch && c.end > size {
		image = append(image, make([]byte, c.end-size)...)
	}
	switch c.kind {
	case write:
		copy(image[c.start:], c.data)
	case punch:
		clear(image[min(c.start, size):min(c.end, size)])
	case truncate:
		image = image[:c.end]
	}
	return image
}

// tear keeps a random choice of a write's sectors, some of them only in part.
func (c change) tear(random *rand.Rand) (parts []change) {
	for start := c.start; start < c.end; {
		next := min((start/sectorBytes+1)*sectorBytes, c.end)
		end := [...]int64{start, next, next, start + random.Int64N(next-start)}[random.IntN(4)]
		if end > start {
			parts = append(parts, change{write, start, end, c.data[start-c.start : end-c.start]})
		}
		start = next
	}
	return parts
}

func (c *contents) crash(random *rand.Rand) {
	random.Shuffle(len(c.pending), func(i, j int) { c.pending[i], c.pending[j] = c.pending[j], c.pending[i] })
	// Some cuts spare nearly everything, which finds other faults than chaos does.
	spared := [...]float64{0, 0.5, 0.5, 0.9, 1}[random.IntN(5)]
	for _, pending := range c.pending {
		if random.Float64() < spared {
			c.durable = pending.apply(c.durable)
		} else if pending.kind == write && random.IntN(2) == 0 {
			for _, part := range pending.tear(random) {
				c.durable = part.apply(c.durable)
			}
		}
	}
	c.pending, c.cached = nil, append(c.cached[:0], c.durable...)
}

// file is an open handle.
type file struct {
	disk *Disk
	*contents
}

// use runs a call on a live handle.
func (f *file) use(call func() error) error {
	f.disk.mu.Lock()
	defer f.disk.mu.Unlock()
	switch {
	case f.holder != f:
		return storage.ErrClosed
	case f.disk.stopped:
		return ErrStopped
	}
	return call()
}

// submit makes a change pending, even if the machine stops in it.
func (f *file) submit(c change) error {
	if f.fixed && (c.kind != write || c.end > int64(len(f.cached))) {
		return ErrIO
	}
	if err := f.account(c); err != nil {
		return err
	}
	f.cached, f.pending = c.apply(f.cached), append(f.pending, c)
	return f.disk.change()
}

// account takes or returns the file system's space.
func (f *file) account(c change) error {
	if f.fixed {
		return nil
	}
	if c.kind == punch || c.kind == truncate {
		for block := range f.held {
			if at := block * blockBytes; c.kind == truncate && at >= c.end || c.kind == punch && at >= c.start && at+blockBytes <= c.end {
				delete(f.held, block)
			}
		}
		return nil
	}
	if f.held == nil {
		f.held = map[int64]bool{}
	}
	free := f.disk.capacity - f.disk.taken()
	for block := c.start / blockBytes; block*blockBytes < c.end; block++ {
		if f.held[block] {
			continue
		}
		if free -= blockBytes; free < 0 {
			return storage.ErrNoSpace
		}
		f.held[block] = true
	}
	return nil
}

func (f *file) Read(buf []byte, offset int64) error {
	return f.use(func() error {
		if slices.ContainsFunc(f.spoiled, within(offset, len(buf))) {
			return ErrIO
		}
		clear(buf[copy(buf, f.cached[min(offset, int64(len(f.cached))):]):])
		return nil
	})
}

func within(offset int64, length int) func(int64) bool {
	return func(at int64) bool { return at >= offset && at < offset+int64(length) }
}

func (f *file) WriteValue(data []byte, offset int64) error { return f.Write(data, offset) }

func (f *file) Write(data []byte, offset int64) error {
	return f.use(func() error {
		if f.disk.divert != nil {
			if offset = f.disk.divert(f.path, offset, len(data)); offset < 0 {
				return nil
			}
		}
		f.spoiled = slices.DeleteFunc(f.spoiled, within(offset, len(data)))
		return f.submit(change{write, offset, offset + int64(len(data)), slices.Clone(data)})
	})
}

func (f *file) Sync() error {
	return f.use(func() error {
		if err := f.disk.change(); err != nil {
			return err
		}
		pending := f.pending
		if f.pending = nil; f.disk.failSync {
			f.disk.failSync = false
			return ErrIO
		}
		for _, c := range pending {
			f.durable = c.apply(f.durable)
		}
		return nil
	})
}

func (f *file) Evict() {
	_ = f.use(func() error {
		f.cached = append(f.cached[:0], f.durable...)
		for _, c := range f.pending {
			f.cached = c.apply(f.cached)
		}
		return nil
	})
}

func (f *file) Fixed() bool                 { return f.fixed }
func (f *file) Host() uint64                { return 1 }
func (f *file) NextData(offset int64) int64 { return offset }

func (f *file) Size() (size int64, err error) {
	err = f.use(func() error { size = int64(len(f.cached)); return nil })
	return size, err
}

func (f *file) Allocate(offset, length int64) error {
	return f.use(func() error { return f.submit(change{kind: grow, start: offset, end: offset + length}) })
}

func (f *file) Punch(offset, length int64) error {
	return f.use(func() error { return f.submit(change{kind: punch, start: offset, end: offset + length}) })
}

func (f *file) Truncate(size int64) error {
	return f.use(func() error { return f.submit(change{kind: truncate, end: size}) })
}

func (f *file) Space() (free, total int64, err error) {
	err = f.use(func() error {
		free, total = max(f.disk.capacity-f.disk.taken(), 0), f.disk.capacity
		return nil
	})
	return free, total, err
}

func (f *file) Close() error {
	f.disk.mu.Lock()
	defer f.disk.mu.Unlock()
	if f.holder == f {
		f.holder = nil
	}
	return nil
}
