package enginetest

import (
	"errors"
	"fmt"

	"github.com/ringstore/ringstore/storage"
)

const (
	fullStoreBytes = 48 << 20
	fillerBytes    = 1 << 20
)

// fill writes ever smaller values until even those are refused.
func (s *store) fill() contents {
	stored, total := contents{}, 0
	for _, size := range []int{fillerBytes, fillerBytes / 16} {
		for {
			key, value := fmt.Sprintf("filler/%04d", len(stored)), noise(len(stored), size)
			var batch storage.Batch
			batch.Put(0, []byte("last"), []byte(key))
			batch.Put(0, []byte(key), value)
			err := s.engine.Apply(&batch)
			if errors.Is(err, storage.ErrNoSpace) {
				s.wantAbsent(s.engine, 0, key)
				s.wantValue(s.engine, 0, "last", fmt.Appendf(nil, "filler/%04d", len(stored)-1))
				break
			}
			s.must(err)
			stored[key] = value
			if total += size; total > fullStoreBytes {
				s.Fatalf("a store of %d bytes took %d", fullStoreBytes, total)
			}
		}
	}
	if total < fullStoreBytes/3 {
		s.Fatalf("a store of %d bytes was full after %d", fullStoreBytes, total)
	}
	if usage := s.engine.Usage(); usage.Used < int64(total) || usage.Used > fullStoreBytes {
		s.Fatalf("%d bytes are stored, and the usage is %+v", total, usage)
	}
	return stored
}

func testFull(s *store) {
	empty := s.engine.Usage()
	if empty.Free < fullStoreBytes/3 || empty.Used+empty.Free > fullStoreBytes {
		s.Fatalf("an empty store of %d bytes has the usage %+v", fullStoreBytes, empty)
	}
	stored := s.fill()
	full := s.engine.Usage()
	if full.Free < 0 || full.Free > empty.Free/4 {
		s.Fatalf("a full store has the usage %+v, and an empty one %+v", full, empty)
	}
	s.wantContents(s.engine, 0, "filler/", stored)

	// Ordinary batches of this size have just been refused.
	reserved := storage.Batch{Reserved: true}
	reserved.Put(0, []byte("promise"), noise(1, fillerBytes/16))
	s.must(s.engine.Apply(&reserved))

	s.reopen()
	s.wantValue(s.engine, 0, "promise", noise(1, fillerBytes/16))
	s.wantContents(s.engine, 0, "filler/", stored)

	// Writing resumes after deletes, without a call to Compact.
	for _, key := range stored.keys("")[:8] {
		s.delete(key)
		delete(stored, key)
	}
	for i := range 4 {
		key := fmt.Sprintf("filler/again/%d", i)
		stored[key] = noise(i, fillerBytes)
		s.must(s.tryPut(key, stored[key]))
	}
	s.wantContents(s.engine, 0, "filler/", stored)

	s.delete(stored.keys("")...)
	s.must(s.engine.Compact())
	if emptied := s.engine.Usage(); emptied.Used-empty.Used > (full.Used-empty.Used)/2 || emptied.Free < empty.Free/2 {
		s.Fatalf("an emptied store has the usage %+v, and a new one %+v", emptied, empty)
	}
}

func testOverwritesReuseSpace(s *store) {
	const keys = 4
	want := contents{}
	for i := range 2 * fullStoreBytes / fillerBytes {
		key := fmt.Sprint(i % keys)
		want[key] = noise(i, fillerBytes)
		s.must(s.tryPut(key, want[key]))
	}
	s.wantContents(s.engine, 0, "", want)
}
