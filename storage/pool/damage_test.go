package pool

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"strings"
	"testing"

	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/internal/block"
	"github.com/ringstore/ringstore/storage/internal/btree"
	"github.com/ringstore/ringstore/storage/internal/header"
	"github.com/ringstore/ringstore/storage/internal/space"
)

var faults = flag.Int("pool.faults", 120, "how many faults of each kind to inject")

// judge reads a damaged pool. A mirrored one must be whole, and sound after a
// scrub. Any other must be whole or name the device. It reports what happened.
func (r *rig) judge(victim string) string {
	r.Helper()
	err := r.open()
	if err == nil {
		err = r.model.compare(r.pool)
		report, errCheck := r.pool.Check(context.Background())
		if r.must(errCheck); err != nil && report.Err() == nil {
			r.Fatalf("seed %d: a read failed with %v, but the check found nothing", r.seed, err)
		}
		if err == nil {
			err = report.Err()
		}
		if err == nil && r.pool.store.Repairs()+report.Repaired > 0 {
			before := r.pool.store.Repairs()
			if r.audit(); r.pool.store.Repairs() != before {
				r.Fatalf("seed %d: a repair did not last", r.seed)
			}
			return "repaired"
		}
	}
	if err == nil {
		return "harmless"
	}
	if r.options.Mirror || !errors.Is(err, storage.ErrCorrupt) || !strings.Contains(err.Error(), "device "+victim) {
		r.Fatalf("seed %d, damage on %s: %v", r.seed, victim, err)
	}
	return "reported"
}

func wantOutcomes(t *testing.T, outcomes map[string]int) {
	t.Log(outcomes)
	if outcomes["repaired"] == 0 || outcomes["reported"] == 0 {
		t.Error("the faults did not reach both outcomes")
	}
}

// agedRig has data in its trees and in its log.
func agedRig(t *testing.T, seed uint64) *rig {
	r := randomRig(t, seed)
	r.must(r.create())
	r.fill(20)
	r.must(r.pool.flush(false))
	r.fill(10)
	return r
}

func TestFlippedBits(t *testing.T) {
	outcomes := map[string]int{}
	for i := range uint64(*faults) {
		r := agedRig(t, *firstSeed+i)
		r.close()
		victim := r.options.Devices[r.random.IntN(len(r.options.Devices))].Path
		// Aim at bytes that were written; one time in four at the header.
		image := r.disk.Image(victim)
		if i%4 == 0 {
			image = image[:header.Bytes]
		}
		offset := r.random.IntN(len(image))
		for image[offset] == 0 {
			offset = r.random.IntN(len(image))
		}
		r.disk.FlipBit(victim, int64(offset), r.random.IntN(8))
		outcomes[r.judge(victim)]++
	}
	wantOutcomes(t, outcomes)
}

func TestLostAndMisdirectedWrites(t *testing.T) {
	outcomes := map[string]int{}
	for i := range uint64(2 * *faults) {
		r := agedRig(t, *firstSeed+i)
		victim, countdown := "", 1+r.random.IntN(60)
		r.disk.Divert(func(path string, offset int64, _ int) int64 {
			if countdown--; countdown != 0 {
				return offset
			}
			if victim = path; i%2 == 0 {
				return -1
			}
			return header.Bytes + r.random.Int64N(1024)*space.SlotBytes
		})
		// The damage may surface at once, when a rollup reads a page.
		var err error
		for countdown > 0 && err == nil {
			if err = r.write(r.randomEdit()); r.random.IntN(3) == 0 && err == nil {
				err = r.pool.flush(false)
			}
		}
		if r.options.Mirror || !errors.Is(err, storage.ErrCorrupt) {
			r.must(err)
		}
		r.close()
		outcomes[r.judge(victim)]++
	}
	wantOutcomes(t, outcomes)
}

// logRig has three deltas in its open segment, and has crashed.
func logRig(t *testing.T, options Options) *rig {
	r := bareRig(t, 1, options)
	r.must(r.create())
	for _, key := range []string{"first", "second", "third"} {
		r.must(r.put(0, key, []byte("the value of the "+key)))
	}
	r.disk.CutPower()
	return r
}

func (r *rig) offsetOf(path, text string) int64 {
	r.Helper()
	offset := bytes.Index(r.disk.Image(path), []byte(text))
	if offset < 0 {
		r.Fatalf("%s does not hold %.40q", path, text)
	}
	return int64(offset)
}

func TestDamageInTheLog(t *testing.T) {
	t.Run("in the middle it is reported", func(t *testing.T) {
		for offset := range int64(60) { // the frame's prefix too
			r := logRig(t, on("/a"))
			r.disk.FlipBit("/a", r.offsetOf("/a", "value of the second")/space.SlotBytes*space.SlotBytes+offset, 0)
			r.wantError(r.open(), storage.ErrCorrupt, "device /a", "the log is broken")
		}
	})
	t.Run("in the last delta it looks torn", func(t *testing.T) {
		r := logRig(t, on("/a"))
		r.disk.FlipBit("/a", r.offsetOf("/a", "value of the third"), 0)
		r.must(r.open())
		delete(r.model[0], "third")
		r.verify()
	})
	t.Run("in the last delta after a clean stop it is reported", func(t *testing.T) {
		r := bareRig(t, 1, on("/a"))
		r.must(errors.Join(r.create(), r.put(0, "only", []byte("the only value"))))
		r.close()
		r.disk.FlipBit("/a", r.offsetOf("/a", "the only value"), 0)
		r.wantError(r.open(), storage.ErrCorrupt, "device /a")
	})
	t.Run("a read error is never the end", func(t *testing.T) {
		r := logRig(t, on("/a"))
		r.disk.Spoil("/a", r.offsetOf("/a", "value of the third"))
		r.wantError(r.open(), storage.ErrCorrupt, "device /a")
	})
	t.Run("a mirror mends any delta", func(t *testing.T) {
		r := logRig(t, mirrored(on("/a", "/b")))
		r.disk.FlipBit("/a", r.offsetOf("/a", "value of the second"), 0)
		r.disk.FlipBit("/b", r.offsetOf("/b", "value of the third"), 0)
		r.must(r.open())
		r.verify()
		r.offsetOf("/a", "value of the second")
		r.offsetOf("/b", "value of the third")
	})
}

func TestDamagedValueIsNamedAndCanBeReplaced(t *testing.T) {
	r := createdRig(t, on("/a"))
	value := r.noise(100 << 10)
	r.must(errors.Join(r.put(0, "gap", r.noise(2<<20)), r.put(0, "hurt", value), r.put(0, "whole", r.noise(100<<10))))
	r.must(r.write(r.edit().delete(0, "gap")))
	r.disk.FlipBit("/a", r.offsetOf("/a", string(value[:32])), 3)
	r.must(r.pool.Compact()) // it must get past what it cannot move

	_, err := r.pool.Get(0, []byte("hurt"))
	r.wantError(err, storage.ErrCorrupt, "device /a")
	_, err = r.pool.GetPart(0, []byte("hurt"), 1000, 1)
	r.wantError(err, storage.ErrCorrupt, "device /a")
	end, err := r.pool.GetPart(0, []byte("hurt"), len(value)-1000, 1000)
	if r.must(err); !bytes.HasSuffix(value, end) || len(end) != 1000 {
		t.Fatal("the part beyond the damage is wrong")
	}
	report, err := r.pool.Check(context.Background())
	if r.must(err); len(report.Problems) != 1 || string(report.Problems[0].Key) != "hurt" {
		t.Fatalf("the problems are %v", report.Problems)
	}
	r.must(r.put(0, "hurt", value))
	report, err = r.pool.Check(context.Background())
	r.must(errors.Join(err, report.Err()))
	r.verify()
}

func TestWritesFailAtOnceWhileARollupCannotPassADamagedPage(t *testing.T) {
	r := createdRig(t, on("/a"))
	const key = "a key that is only in its leaf"
	r.must(r.put(0, key, []byte("value")))
	r.must(errors.Join(r.pool.flush(true), r.pool.Compact(), r.pool.Close()))
	for bytes.Contains(r.disk.Image("/a"), []byte(key)) {
		r.disk.FlipBit("/a", r.offsetOf("/a", key), 3)
	}
	r.must(r.open())
	r.must(r.pool.Damage())
	var err error
	for i := 0; err == nil; i++ {
		if i == 100_000 {
			t.Fatal("the table in memory grows without end")
		}
		var batch storage.Batch
		batch.Put(0, fmt.Append(nil, key, i), r.noise(500))
		err = r.pool.Apply(&batch)
	}
	r.wantError(err, storage.ErrCorrupt, "device /a")
	r.wantError(r.pool.Damage(), storage.ErrCorrupt, "device /a")
	r.must(r.pool.Close())
	r.pool = nil // it would not pass the audit
}

func TestUnreadableSectorIsRewritten(t *testing.T) {
	r := createdRig(t, mirrored(on("/a", "/b")))
	value := r.noise(9000)
	r.must(r.put(0, "k", value))
	for _, path := range []string{"/a", "/b"} {
		r.disk.Spoil(path, r.offsetOf(path, string(value[:32])))
		r.verify()
		r.audit()
	}
	if repairs := r.pool.store.Repairs(); repairs != 2 {
		t.Fatalf("%d repairs, want 2", repairs)
	}
}

func TestOnlyLeavesAndValuesDependOnMirroring(t *testing.T) {
	r := createdRig(t, on("/a"))
	for i := range 100 {
		r.must(r.put(0, fmt.Sprint(i), r.noise(500+i*20)))
	}
	r.must(r.pool.flush(true))
	v := r.pool.view.Load()
	r.close()
	for _, ref := range []block.Ref{v.system, v.catalog[0].data, v.catalog[0].reverse} {
		extents, err := block.Extents(ref)
		r.must(err)
		r.disk.FlipBit("/a", extents[0].Offset(), 0)
	}
	if outcome := r.judge("/a"); outcome != "repaired" {
		t.Fatalf("the damage was %s", outcome)
	}
}

func TestDestroyedMetablocksAreNotTakenForNoPool(t *testing.T) {
	r := bareRig(t, 1, on("/a"))
	r.must(errors.Join(r.create(), r.put(0, "k", nil)))
	r.close()
	image := r.disk.Image("/a")
	clear(image[512:header.Bytes])
	r.disk.Install("/a", image, false)
	r.wantError(r.open(), storage.ErrCorrupt, "device /a", "no metablock")
	r.wantError(r.create(), ErrNotBlank)
}

// The audit that follows every other test must be able to fail.
func TestAuditFindsWrongAccounts(t *testing.T) {
	valueOf := func(r *rig) []block.Extent {
		stored, _, err := r.pool.tree(0, r.pool.view.Load().catalog[0].data).Get(btree.Key{Bytes: []byte("k")})
		extents, errRef := block.Extents(outside(stored))
		r.must(errors.Join(err, errRef))
		return extents
	}
	plan := func(r *rig, change func(c *checkpoint) error) {
		r.must(r.pool.checkpoint(func(c *checkpoint, _ int) error { c.changed[0] = c.roots(0); return change(c) }))
	}
	for want, spoil := range map[string]func(r *rig){
		"taken in the allocator": func(r *rig) { _, _ = r.pool.store.Write(0, []byte("leak")) },
		"free in the allocator":  func(r *rig) { r.pool.store.Free(valueOf(r)) },
		"free in the stored map": func(r *rig) {
			plan(r, func(c *checkpoint) error { c.released = valueOf(r); return nil })
		},
		"used twice": func(r *rig) {
			r.pool.retire(&epoch{}, valueOf(r))
		},
		"reverse map": func(r *rig) {
			plan(r, func(c *checkpoint) error {
				return c.mergeReverse(0, []btree.Op{putOrDelete(reverseKey(valueOf(r)[0]), nil)})
			})
		},
	} {
		r := bareRig(t, 1, on("/a"))
		r.must(errors.Join(r.create(), r.put(0, "k", r.noise(5000)), r.pool.flush(false)))
		r.audit()
		spoil(r)
		report, err := r.pool.audit(context.Background())
		r.must(err)
		r.wantError(report.Err(), storage.ErrCorrupt, want)
	}
}
