package enginetest

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/ringstore/ringstore/storage"
)

func testPutGetDelete(s *store) {
	s.wantAbsent(s.engine, 0, "key")
	s.wantAbsent(s.engine, 0, "")
	s.wantAbsent(s.engine, 0, strings.Repeat("k", 100_000))
	s.must(s.engine.Apply(new(storage.Batch)))
	s.put("key", "first")
	s.wantValue(s.engine, 0, "key", []byte("first"))
	s.wantAbsent(s.engine, 0, "ke")
	s.wantAbsent(s.engine, 0, "key\x00")
	s.put("key", "second")
	s.reopen()
	s.wantContents(s.engine, 0, "", contents{"key": []byte("second")})
	s.delete("key", "never stored")
	s.wantAbsent(s.engine, 0, "key")
	s.reopen()
	s.wantAbsent(s.engine, 0, "key")
	s.wantContents(s.engine, 0, "", nil)
}

func testSliceOwnership(s *store) {
	for _, size := range []int{10, 100_000} {
		key, value := []byte("key"), noise(size, size)
		var batch storage.Batch
		batch.Put(0, key, value)
		s.must(s.engine.Apply(&batch))
		if string(key) != "key" || !slices.Equal(value, noise(size, size)) {
			s.Fatal("Apply changed the batch's slices")
		}
		clear(key)
		clear(value)
		got, err := s.engine.Get(0, []byte("key"))
		s.must(err)
		clear(got)
		s.wantValue(s.engine, 0, "key", noise(size, size))
	}
}

func testValueSizes(s *store) {
	want := contents{"nil": nil, "m": noise(0, storage.MaxBatchBytes-1)}
	for power := 0; power <= 20; power++ {
		for size := 1<<power - 1; size <= 1<<power+1; size++ {
			want[fmt.Sprint(size)] = noise(size, size)
		}
	}
	for _, key := range want.keys("") {
		s.must(s.tryPut(key, want[key]))
	}
	s.wantContents(s.engine, 0, "", want)
	s.reopen()
	s.wantContents(s.engine, 0, "", want)
}

func testParts(s *store) {
	for _, size := range []int{0, 100, 64 << 10, 200_000, 1 << 20, 3<<20 + 1} {
		value := noise(size, size)
		s.must(s.tryPut("key", value))
		for _, offset := range []int{0, 1, 64<<10 - 1, 64 << 10, size / 2, size, math.MaxInt} {
			for _, length := range []int{0, 2, 70_000, math.MaxInt} {
				want := value[min(offset, size):]
				got, err := storage.GetPart(s.engine, 0, []byte("key"), offset, length)
				if s.must(err); !bytes.Equal(got, want[:min(length, len(want))]) {
					s.Fatalf("the %d bytes at %d of a value of %d are wrong", length, offset, size)
				}
			}
		}
	}
	_, err := storage.GetPart(s.engine, 0, []byte("absent"), 0, 1)
	s.wantError("a part of nothing", err, storage.ErrNotFound)
	if _, err := storage.GetPart(s.engine, 0, []byte("key"), -1, 1); err == nil {
		s.Fatal("a negative offset was taken")
	}
}

func testClasses(s *store) {
	classes := []storage.Class{0, 1, 2, 255, 256, math.MaxUint16}
	contentsOf := func(class storage.Class) contents {
		value := fmt.Append(nil, class)
		return contents{"\x00": value, "same": value, "\xff\xff\xff": value}
	}
	var batch storage.Batch
	for _, class := range slices.Backward(classes) {
		for key, value := range contentsOf(class) {
			batch.Put(class, []byte(key), value)
		}
	}
	batch.Put(7, []byte("same"), nil)
	batch.Delete(7, []byte("same"))
	s.must(s.engine.Apply(&batch))
	check := func() {
		listed, err := s.engine.Classes()
		s.must(err)
		if !slices.IsSorted(listed) || len(slices.Compact(slices.Clone(listed))) != len(listed) {
			s.Fatalf("Classes is not strictly ascending: %v", listed)
		}
		for _, class := range classes {
			if !slices.Contains(listed, class) {
				s.Fatalf("Classes lacks %d: %v", class, listed)
			}
			s.wantContents(s.engine, class, "", contentsOf(class))
		}
		s.wantContents(s.engine, 7, "", nil)
		s.wantContents(s.engine, 3, "", nil)
		s.wantAbsent(s.engine, 3, "same")
	}
	check()
	s.reopen()
	check()
}

func testBatchOrder(s *store) {
	s.put("revived", "old")
	var batch storage.Batch
	batch.Put(0, []byte("twice"), noise(1, 100_000))
	batch.Put(0, []byte("twice"), []byte("last"))
	batch.Put(0, []byte("fleeting"), noise(2, 100_000))
	batch.Delete(0, []byte("fleeting"))
	batch.Delete(0, []byte("revived"))
	batch.Put(0, []byte("revived"), []byte("new"))
	s.must(s.engine.Apply(&batch))
	want := contents{"twice": []byte("last"), "revived": []byte("new")}
	s.wantContents(s.engine, 0, "", want)
	s.reopen()
	s.wantContents(s.engine, 0, "", want)
}

func testRefusedBatches(s *store) {
	s.put("kept", "old")
	apply := func(spoil func(*storage.Batch)) error {
		var batch storage.Batch
		batch.Put(0, []byte("added"), nil)
		batch.Delete(0, []byte("kept"))
		spoil(&batch)
		return s.engine.Apply(&batch)
	}
	s.wantError("a long key", apply(func(b *storage.Batch) {
		b.Put(0, make([]byte, storage.MaxKeyBytes+1), nil)
	}), storage.ErrTooLarge)
	s.wantError("too many bytes", apply(func(b *storage.Batch) {
		b.Put(0, []byte("v"), make([]byte, storage.MaxBatchBytes-b.Bytes()))
	}), storage.ErrTooLarge)
	s.wantError("too many writes", apply(func(b *storage.Batch) {
		for len(b.Writes()) <= storage.MaxBatchWrites {
			b.Delete(0, []byte("other"))
		}
	}), storage.ErrTooLarge)
	if apply(func(b *storage.Batch) { b.Put(0, nil, []byte("v")) }) == nil {
		s.Fatal("an empty key was accepted")
	}
	s.wantContents(s.engine, 0, "", contents{"kept": []byte("old")})
	s.put("kept", "the engine still takes writes")
}

// testLargestBatches reaches both bounds at once, with the bytes in the keys
// and then in the values.
func testLargestBatches(s *store) {
	const entryBytes = storage.MaxBatchBytes / storage.MaxBatchWrites
	var want [2]contents
	for class, keyBytes := range []int{storage.MaxKeyBytes, 64} {
		want[class] = contents{}
		var batch storage.Batch
		for i := range storage.MaxBatchWrites {
			entry := noise(i, entryBytes)
			want[class][string(entry[:keyBytes])] = entry[keyBytes:]
			batch.Put(storage.Class(class), entry[:keyBytes], entry[keyBytes:])
		}
		s.must(s.engine.Apply(&batch))
		s.wantContents(s.engine, storage.Class(class), "", want[class])
	}
	s.reopen()
	s.wantContents(s.engine, 0, "", want[0])
	s.delete(want[0].keys("")...)
	s.wantContents(s.engine, 0, "", nil)
	s.wantContents(s.engine, 1, "", want[1])
}
