package pool

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ringstore/ringstore/storage"
)

// fillUp writes values of one size under scattered keys until one is refused.
func (r *rig) fillUp(size int) (stored int64) {
	r.Helper()
	for {
		err := r.put(0, fmt.Sprintf("%016x", r.random.Uint64()), r.noise(size))
		if errors.Is(err, storage.ErrNoSpace) {
			return stored
		}
		r.must(err)
		stored += int64(size)
	}
}

// deleteEvery deletes one key in so many, in batches as large as the node's.
func (r *rig) deleteEvery(stride int) (deleted int) {
	r.Helper()
	var doomed []string
	for i, key := range slices.Sorted(maps.Keys(r.model[0])) {
		if i%stride == 0 {
			doomed = append(doomed, key)
		}
	}
	for keys := range slices.Chunk(doomed, storage.MaxBatchWrites) {
		e := r.edit()
		for _, key := range keys {
			e.delete(0, key)
		}
		r.must(r.write(e))
	}
	return len(doomed)
}

func TestFullPoolCanBeEmptied(t *testing.T) {
	const size = 6 << 20
	limits := map[string]func(r *rig){
		"size limit":   func(r *rig) { r.options.Devices[0].Size = size },
		"block device": func(r *rig) { r.disk.Install("/a", make([]byte, size), true) },
		"file system":  func(r *rig) { r.disk.SetCapacity(size) },
		"mirror on one file system": func(r *rig) {
			r.options = mirrored(encrypted(on("/a", "/b")))
			r.disk.SetCapacity(size)
		},
	}
	for name, limit := range limits {
		for _, valueBytes := range []int{400, 2000, 100 << 10} {
			t.Run(fmt.Sprint(name, "/", valueBytes), func(t *testing.T) {
				r := newRig(t, 1, on("/a"))
				limit(r)
				r.must(r.create())
				if stored := r.fillUp(valueBytes); stored < size/5 {
					t.Fatalf("full after %d bytes", stored)
				}
				r.verify()
				r.reopen()
				// Scattered deletes rewrite every leaf, which the reserve cannot hold at once.
				deleted := r.deleteEvery(5)
				if again := r.fillUp(valueBytes); again < int64(deleted*valueBytes/2) {
					t.Fatalf("%d values were deleted, and %d bytes then fitted", deleted, again)
				}
				r.verify()
				r.deleteEvery(1)
				if r.must(r.pool.Compact()); r.pool.Usage().Used > 300<<10 {
					t.Fatalf("an emptied pool has the usage %+v", r.pool.Usage())
				}
			})
		}
	}
}

func TestReserveServesReservedBatchesAndThenDeletes(t *testing.T) {
	r := createdRig(t, Options{Devices: []Device{{Path: "/a", Size: 24 << 20}}})
	r.fillUp(1 << 20)
	r.fillUp(500)
	var taken int
	for err := error(nil); err == nil; taken++ {
		b := Batch{Reserved: true}
		for range 20 {
			b.Put(modelClasses, r.noise(40), r.noise(160))
		}
		if err = r.pool.Write(&b); err != nil {
			r.wantError(err, storage.ErrNoSpace)
		}
	}
	if bytes := taken * 20 * 200; bytes < 3<<20 {
		t.Fatalf("the reserve took %d bytes", bytes)
	}
	r.deleteEvery(1)
	r.must(r.put(0, "again", r.noise(4<<20)))
}

func TestFileSystemFilledByOthers(t *testing.T) {
	// The small values still await their rollup when the space goes.
	for _, valueBytes := range []int{900, 30 << 10} {
		for _, crash := range []bool{false, true} {
			r := createdRig(t, on("/a"))
			for range 1500 << 10 / valueBytes {
				r.must(r.put(0, fmt.Sprint(r.random.Uint64()), r.noise(valueBytes)))
			}
			if r.disk.SetCapacity(r.disk.Taken()); crash {
				r.disk.CutPower()
				r.must(r.open())
			}
			r.fillUp(valueBytes)
			r.verify()
			r.deleteEvery(3)
			r.must(errors.Join(r.put(0, "again", r.noise(valueBytes)), r.pool.flush(false)))
		}
	}
}

func TestLongKeysNeverOutgrowTheirPromise(t *testing.T) {
	r := createdRig(t, Options{Devices: []Device{{Path: "/a", Size: 4 << 20}}})
	stem := strings.Repeat("k", storage.MaxKeyBytes-20)
	for err := error(nil); err == nil; {
		e := r.edit().put(0, fmt.Sprint(stem, r.random.Uint64()), nil)
		e.Reserved = true
		if err = r.write(e); err != nil {
			r.wantError(err, storage.ErrNoSpace)
		}
	}
	r.must(r.pool.flush(false))
	r.must(errors.Join(r.write(r.edit().deleteRange(0, "", "")), r.put(0, "again", r.noise(1<<20))))
}

func TestSnapshotOnAFullPoolDelaysOnlyTheFreeing(t *testing.T) {
	r := createdRig(t, Options{Devices: []Device{{Path: "/a", Size: 6 << 20}}})
	r.fillUp(600)
	before := r.edit().after
	snapshot, err := r.pool.View()
	r.must(err)
	r.deleteEvery(3)
	r.wantError(r.put(0, "more", r.noise(100<<10)), storage.ErrNoSpace)
	r.deleteEvery(50)
	r.must(before.compare(snapshot))
	r.audit()
	snapshot.Close()
	r.must(r.put(0, "more", r.noise(100<<10)))
	r.verify()
}

func TestOverwritesDoNotGrowTheFile(t *testing.T) {
	r := createdRig(t, Options{Devices: on("/a").Devices, CacheBytes: 1 << 20})
	var early, late int64
	for round := range 100 {
		for i := range 60 {
			r.must(r.put(0, fmt.Sprint(i), r.noise(i*i*i/8)))
		}
		if size := r.size("/a"); round < 50 {
			early = max(early, size)
		} else {
			late = max(late, size)
		}
	}
	if t.Logf("largest size in rounds 1 to 50: %d, in rounds 51 to 100: %d", early, late); late > early*11/10 {
		t.Fatal("the file keeps growing")
	}
	r.verify()
}

func (r *rig) size(path string) int64 {
	size, err := r.pool.deviceAt(path).File.Size()
	r.must(err)
	return size
}

func TestUpkeepReturnsSpaceUnaskedAndThenRests(t *testing.T) {
	for name, valueBytes := range map[string]int{"small": 700, "medium": 20 << 10, "large": 1 << 20} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := newRig(t, 1, on("/a"))
				r.env.manual, r.env.quiet = false, production.quiet
				if r.must(r.create()); r.size("/a") > 1<<20 {
					t.Fatalf("a new file has %d bytes", r.size("/a"))
				}
				for i := range (12 << 20) / valueBytes {
					r.must(r.put(0, fmt.Sprintf("%06d", i), r.noise(valueBytes)))
				}
				time.Sleep(time.Minute)
				r.deleteEvery(2)
				r.deleteEvery(2)
				time.Sleep(15 * time.Second)
				if size := r.size("/a"); size > 9<<19 || r.disk.Taken() > 9<<19 {
					t.Errorf("3 MiB are left in a file of %d bytes that takes %d", size, r.disk.Taken())
				}
				changes := r.disk.Changes()
				r.verify()
				if time.Sleep(24 * time.Hour); r.disk.Changes() != changes {
					t.Error("an idle pool wrote to the disk")
				}
			})
		})
	}
}

func TestSteadyWritesDoNotPutOffUpkeep(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, 1, on("/a"))
		r.env.manual, r.env.quiet = false, production.quiet
		r.must(errors.Join(r.create(), r.put(0, "doomed", r.noise(12<<20)), r.put(0, "kept", r.noise(1<<20))))
		r.must(r.write(r.edit().delete(0, "doomed")))
		for range 45 {
			r.must(r.put(0, "heartbeat", nil))
			time.Sleep(time.Second)
		}
		if size := r.size("/a"); size > 5<<19 {
			t.Errorf("1 MiB is left in a file of %d bytes", size)
		}
	})
}

func TestMemoryFollowsTheCacheSize(t *testing.T) {
	const budget = 512 << 10
	r := createdRig(t, Options{Devices: on("/a").Devices, CacheBytes: budget})
	put := func() {
		r.must(r.put(0, fmt.Sprint(r.random.Uint64()), r.noise(400)))
		held := r.pool.cache.Bytes()
		for _, table := range r.pool.view.Load().tables {
			held += table.Bytes()
		}
		if held > budget {
			t.Fatalf("%d bytes are held", held)
		}
	}
	wantCached := func(least int64) {
		t.Helper()
		if r.verify(); r.pool.cache.Bytes() < least {
			t.Fatalf("only %d bytes are cached", r.pool.cache.Bytes())
		}
	}
	for range 5000 {
		put()
	}
	// The tables are largest when the rollup of a full one is slow.
	r.must(r.pool.flush(false))
	for round := range 2 {
		for r.pool.pressure.Load() < overdue {
			put()
		}
		if wantCached(budget / 8); round == 0 {
			r.must(r.pool.freeze(false))
		}
	}
	r.must(r.pool.flush(false))
	wantCached(budget / 2)
}

// Scattered changes share the rewriting of a leaf only if many wait for one rollup.
func TestSmallChangesWaitInLittleMemory(t *testing.T) {
	const budget, changes = 1 << 20, 8000
	r := createdRig(t, Options{Devices: on("/a").Devices, CacheBytes: budget})
	for range changes / 100 {
		var batch Batch
		for range 100 {
			batch.Put(0, r.noise(16), r.noise(8))
		}
		r.must(r.pool.Write(&batch))
	}
	if r.pool.active.ops != changes || r.pool.pressure.Load() != relaxed {
		t.Fatalf("%d changes wait, under a pressure of %d", r.pool.active.ops, r.pool.pressure.Load())
	}
}
