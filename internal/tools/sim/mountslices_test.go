package sim

import (
	"slices"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/sdk/filesystem"
)

const mib = filesystem.BlockBytes

// stores waits for what is being freed, and then counts the file system's slices and their bytes.
func (v *volume) stores(count, bytes int64) {
	v.s.self.sleep(15 * time.Second)
	v.do(func() {
		report, err := v.Check(ctx)
		v.s.expect(err == nil && report.Problems == nil && report.Slices == count && report.Bytes == bytes, "the check found %+v, not %d slices of %d bytes: %v", report, count, bytes, err)
	})
}

func TestWholeBlocksShareASliceUntilTheLastIsGone(t *testing.T) {
	playOnce(t, Options{}, 3, cloned, func(s *scene) {
		s.byPath()
		a := s.volume("a")
		f := a.logged()
		a.do(func() {
			// These end within blocks, and differ from each other.
			for offset := 0; offset < 6*mib; offset += 3 * mib / 8 {
				f.write(offset, 3*mib/8)
			}
			f.sync(6*mib, 100)
		})
		a.stores(3, 6*mib+100)
		f.hasAll()

		punch := func(from, to int) {
			a.do(func() {
				s.must(f.Allocate(ctx, int64(from), int64(to-from), filesystem.Allocation{Zero: true}))
				s.must(f.Sync(ctx))
			})
			clear(f.model[from:to])
		}
		// The copy's one block uses two parts of the first slice.
		a.do(func() {
			s.must(errOf(f.Copy(ctx, 7*mib, f.File, mib+mib/2, mib)))
			f.model = slices.Concat(f.model, make([]byte, mib-100), f.model[mib+mib/2:][:mib])
			f.sync(3*mib+10, 10)
		})
		f.hasAll()
		punch(0, 4*mib)
		a.stores(3, 6*mib+100)
		a.do(func() { a.shows(f.File, string(f.model)) })
		punch(7*mib, 8*mib)
		a.stores(2, 2*mib+100)
		f.hasAll()
	})
}

func TestBlocksThatAreApartShareNoSlice(t *testing.T) {
	playOnce(t, Options{}, 3, cloned, func(s *scene) {
		s.byPath()
		a := s.volume("a")
		f := a.logged()
		a.do(func() {
			f.write(0, mib)
			f.sync(2*mib, mib)
		})
		a.stores(2, 2*mib)
		f.hasAll()
	})
}
