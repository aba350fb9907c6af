package disk

import (
	"errors"
	"os"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// Long values stay out of the system's cache until they are read a second time. Most are written or
// read once, in a stream that would push the tree's pages out, and filling the cache is a good part of its cost.
const (
	bypassBytes = 512 << 10
	// rememberedReads covers 16 GiB of chunks, which is more than most caches hold.
	rememberedReads = 1 << 15
)

// bypass is a file's way around the cache.
type bypass struct {
	// direct is nil where the file system has no direct I/O.
	direct *os.File
	// lately has the ends of direct reads, each in the one place that its offset leads to.
	lately [rememberedReads]atomic.Int64
	// mustCache says that the system cannot drop what is written.
	mustCache atomic.Bool
}

func (b *bypass) open(cached *os.File) {
	direct, err := os.OpenFile(cached.Name(), os.O_RDONLY|unix.O_DIRECT, 0)
	if err != nil {
		return
	}
	want, errWant := cached.Stat()
	if got, err := direct.Stat(); err != nil || errWant != nil || !os.SameFile(got, want) {
		_ = direct.Close()
		return
	}
	b.direct = direct
}

func (b *bypass) close() error {
	if b.direct == nil {
		return nil
	}
	return b.direct.Close()
}

// readDirect reports whether it has filled the buffer. Whatever goes wrong, such as a buffer
// that is not aligned, is left for the ordinary read to get past or to report.
func (f *osFile) readDirect(buf []byte, offset int64) bool {
	if f.bypass.direct == nil || len(buf) < bypassBytes || !f.uncached(offset, len(buf)) {
		return false
	}
	end := offset + int64(len(buf))
	if f.bypass.lately[end/bypassBytes%rememberedReads].Swap(end) == end {
		return false
	}
	_, err := f.bypass.direct.ReadAt(buf, offset)
	return err == nil
}

// uncached reports that the cache has none of a range. Linux before 6.5 cannot tell.
func (f *osFile) uncached(offset int64, length int) bool {
	var stat unix.Cachestat_t
	return f.control(func(fd int) error {
		return unix.Cachestat(uint(fd), &unix.CachestatRange{Off: uint64(offset), Len: uint64(length)}, &stat, 0)
	}) == nil && stat.Cache == 0
}

// WriteValue goes through the cache, which drops the pages once the medium has them.
// A direct write would race with cached ones to its neighbours, which can share a folio with it.
func (f *osFile) WriteValue(data []byte, offset int64) error {
	for len(data) >= bypassBytes && !f.bypass.mustCache.Load() {
		var written int
		err := f.control(func(fd int) (err error) {
			written, err = unix.Pwritev2(fd, [][]byte{data}, offset, unix.RWF_DONTCACHE)
			return err
		})
		if errors.Is(err, errors.ErrUnsupported) {
			f.bypass.mustCache.Store(true)
		} else if err != nil || written == len(data) {
			return err
		} else {
			data, offset = data[written:], offset+int64(written)
		}
	}
	return f.Write(data, offset)
}
