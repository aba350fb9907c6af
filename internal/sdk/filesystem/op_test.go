package filesystem

import (
	"context"
	"slices"
	"testing"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/model/api"
)

// leasedOp is an operation on a volume that holds a lease on one file, and has so much room.
func leasedOp(t *testing.T, links uint32, free int64) (*op, *touched) {
	const ino = Root + 1
	rt := &sched.System{}
	m := &member{id: 1, work: rt.NewSignal(), stager: stager{work: rt.NewSignal()}, room: api.Room{Free: free}}
	v := &Volume{store: &store{rt: rt}, options: Options{Leases: true}, member: m, cache: newInodeCache(1 << 20), leases: newLeaseMemory()}
	v.data = newSliceCache(v.store, 1<<20, nil)
	v.cache.put(view{inode{Attr: Attr{Ino: ino, Mode: Regular, Links: links, Version: 1}, Holder: m.lease()}, newItems(true)})
	o := &op{Volume: v, ctx: context.Background(), member: m, change: change{refs: map[sliceID]int64{}}}
	file, err := o.inode(ino)
	if err != nil {
		t.Fatal(err)
	}
	return o, file
}

func TestAFileIsKeptUntilTheRingHasItsFirstName(t *testing.T) {
	o, file := leasedOp(t, 0, 1<<40)
	file.Links, file.changed = 1, true
	if queued, err := o.enqueue(); !queued || err != nil {
		t.Fatal(queued, err)
	}
	if open := o.nextBeat(o.member, beat{}).Open; !slices.Contains(open, file.Ino) {
		t.Errorf("the beat names %v, so the file would be freed", open)
	}
}

func TestWhatMayNotFitIsNotWrittenBack(t *testing.T) {
	for _, frees := range []bool{false, true} {
		o, file := leasedOp(t, 1, 4*BlockBytes)
		o.frees, file.changed = frees, true
		for range 8 {
			o.refs[o.newSlice(make([]byte, BlockBytes))]++
		}
		if queued, err := o.enqueue(); queued || err != nil {
			t.Errorf("with frees=%v, twice the room was queued: %v", frees, err)
		}
	}
}
