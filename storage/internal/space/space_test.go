package space

import (
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/internal/simdisk"
)

func TestAllocatorAgainstModel(t *testing.T) {
	const limit = 4 << 20
	for seed, capacity := range []int64{1 << 30, limit / 2} {
		random, host := rand.New(rand.NewPCG(uint64(seed), 0)), simdisk.New(1, capacity)
		file, _ := host.Open("/a", true)
		if err := file.Allocate(0, HeaderGroups*GroupBytes); err != nil {
			t.Fatal(err)
		}
		a, used := NewAllocator(file, limit), make([]bool, limit/SlotBytes)
		var held []Run
		for step := range 20000 {
			switch n := random.IntN(100); {
			case n == 0:
				if _, err := a.Trim(); err != nil {
					t.Fatal(err)
				}
			case n == 1:
				a.EndVacating()
				_ = a.VacateSparse(64) || a.VacateTail(64)
			case n < 35+step/2000%2*30 && len(held) > 0: // it fills and empties by turns
				i := random.IntN(len(held))
				a.Clear(held[i])
				clear(used[held[i].Slot:][:held[i].Slots])
				held = slices.Delete(held, i, i+1)
			default:
				want := 1 + random.Int64N(2<<random.IntN(10))
				run, err := a.Take(want, n%10 == 0)
				if errors.Is(err, storage.ErrNoSpace) && a.Bytes() == min(limit, capacity) {
					continue // only when every slot is taken
				}
				if err != nil || run.Slots < 1 || run.Slots > want || slices.Contains(used[run.Slot:][:run.Slots], true) {
					t.Fatalf("step %d: asked for %d slots with %d bytes used, got %+v, %v", step, want, a.Bytes(), run, err)
				}
				before := host.Taken()
				if err := file.Allocate(run.Offset(), run.Slots*SlotBytes); err != nil || host.Taken() != before {
					t.Fatalf("step %d: %+v had no space behind it", step, run)
				}
				copy(used[run.Slot:], slices.Repeat([]bool{true}, int(run.Slots)))
				held = append(held, run)
			}
		}
		for _, run := range held {
			a.Clear(run)
		}
		if a.holeSlots != 0 || len(a.listed) != 0 || a.groups != HeaderGroups {
			t.Fatalf("an emptied device has %d slots in holes and %d groups", a.holeSlots, a.groups)
		}
	}
}

func FuzzRecord(f *testing.F) {
	var sample Map
	sample.Set(Run{100, 1000})
	f.Add(sample.Record(0))
	f.Fuzz(func(t *testing.T, record []byte) {
		var first, second Map
		if first.LoadRecord(1, record) != nil || first.Bytes() == 0 {
			return
		}
		if err := second.LoadRecord(1, first.Record(1)); err != nil || first.Without(&second)+second.Without(&first) != 0 {
			t.Fatalf("the record changed: %v", err)
		}
	})
}
