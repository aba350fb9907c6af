package disk

import (
	"bytes"
	"crypto/rand"
	"path/filepath"
	"testing"
)

// withValue is a file that begins with a long value, which is not in the cache if the system can see to that.
func withValue(t *testing.T, size int) (*osFile, []byte) {
	file, err := OS{}.Open(filepath.Join(t.TempDir(), "device"), true)
	must(t, err)
	t.Cleanup(func() { must(t, file.Close()) })
	value := make([]byte, size)
	rand.Read(value)
	must(t, file.WriteValue(value, 0))
	must(t, file.Sync())
	return file.(*osFile), value
}

func wantRead(t *testing.T, f *osFile, buf []byte, offset int64, want []byte) {
	t.Helper()
	rand.Read(buf)
	if must(t, f.Read(buf, offset)); !bytes.Equal(buf, want) {
		t.Fatalf("the %d bytes at %d are wrong", len(buf), offset)
	}
}

func TestALongValueIsCachedFromItsSecondRead(t *testing.T) {
	f, value := withValue(t, bypassBytes)
	if f.Evict(); f.bypass.direct == nil || !f.uncached(0, len(value)) {
		t.Skip("this needs Linux 6.5, and a temporary folder on a disk")
	}
	for read, cached := range []bool{false, true, true} {
		if wantRead(t, f, make([]byte, len(value)), 0, value); f.uncached(0, len(value)) == cached {
			t.Errorf("after read %d, cached is not %t", read+1, cached)
		}
	}
}

func TestWhatADirectReadCannotDoIsReadAnyway(t *testing.T) {
	f, value := withValue(t, 2*bypassBytes+100)
	for _, c := range []struct{ skew, offset, length int }{
		{1, 0, bypassBytes}, {0, 1, bypassBytes}, {0, 0, bypassBytes + 1}, {0, bypassBytes, 2 * bypassBytes}, {0, 4 * bypassBytes, bypassBytes},
	} {
		f.Evict()
		want := make([]byte, c.length)
		copy(want, value[min(c.offset, len(value)):])
		wantRead(t, f, make([]byte, c.skew+c.length)[c.skew:], int64(c.offset), want)
	}
}

func TestAReadSeesWritesThatAreNotSynced(t *testing.T) {
	for _, mustCache := range []bool{false, true} {
		f, value := withValue(t, 2*bypassBytes)
		f.bypass.mustCache.Store(mustCache)
		f.Evict()
		rand.Read(value[:bypassBytes+10])
		must(t, f.WriteValue(value[:bypassBytes], 0))
		must(t, f.Write(value[bypassBytes:][:10], bypassBytes))
		wantRead(t, f, make([]byte, len(value)), 0, value)
	}
}
