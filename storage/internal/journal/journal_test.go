package journal

import (
	"bytes"
	"errors"
	"reflect"
	"testing"

	"github.com/ringstore/ringstore/storage/internal/block"
	"github.com/ringstore/ringstore/storage/internal/btree"
	"github.com/ringstore/ringstore/storage/internal/memtable"
	"github.com/ringstore/ringstore/storage/internal/simdisk"
)

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func newLog(tb testing.TB) Log {
	file, err := simdisk.New(1, 1<<30).Open("/a", true)
	must(tb, err)
	store, d := &block.Store{}, block.NewDevice(0, "/a", file, 0, nil)
	store.Add(d)
	store.SetDraining(d, false)
	return Log{store, &block.Signer{}}
}

func putOf(class block.Class, size int) memtable.Op {
	return memtable.Op{Class: class, Key: btree.Key{Bytes: []byte("key"), Dup: 3}, Value: bytes.Repeat([]byte{7}, size)}
}

func TestAnyDeltaFitsOneSlot(t *testing.T) {
	log := newLog(t)
	var ops []memtable.Op
	for class := range block.Class(40) {
		ops = append(ops, putOf(class, 1+int(class)*2000))
	}
	delta, err := log.Encode(ops)
	must(t, err)
	segment, err := log.NewSegment(1)
	must(t, errors.Join(err, log.Shrink(&delta, segment.Room()), log.Commit(&segment, delta.Body)))
	bodies, err := log.Read(segment)
	must(t, err)
	decoded, err := log.Decode(bodies[0])
	if must(t, err); !reflect.DeepEqual(decoded.Ops, ops) || len(decoded.Blocks) != len(delta.Blocks) {
		t.Fatalf("got %d operations in %d blocks", len(decoded.Ops), len(decoded.Blocks))
	}
}

func FuzzDelta(f *testing.F) {
	log := newLog(f)
	for _, size := range []int{10, maxDirectBytes} {
		delta, err := log.Encode([]memtable.Op{putOf(1, size), {Kind: memtable.DeleteRange}})
		must(f, err)
		f.Add(delta.Body)
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		decoded, err := log.Decode(body)
		if err != nil {
			return
		}
		for _, op := range decoded.Ops {
			if again, err := decodeOps(nil, op.Class, appendOp(nil, op)); err != nil || !reflect.DeepEqual(again[0], op) || op.Class >= block.System {
				t.Fatalf("%+v became %+v, %v", op, again, err)
			}
		}
	})
}

// Whatever lands on a segment, it yields the deltas that were written or an error.
func FuzzSegment(f *testing.F) {
	f.Add([]byte{1}, uint16(300))
	f.Add(make([]byte, 600), uint16(0))
	f.Fuzz(func(t *testing.T, garbage []byte, offset uint16) {
		log, want := newLog(t), [][]byte{[]byte("one"), make([]byte, 300), []byte("three")}
		segment, err := log.NewSegment(8)
		must(t, err)
		for _, delta := range want {
			must(t, log.Commit(&segment, delta))
		}
		must(t, log.Store.Devices()[0].Write(garbage, segment.Copies[0].Offset()+int64(offset%2048)))
		if got, err := log.Read(segment); err == nil && !reflect.DeepEqual(got, want) {
			t.Fatalf("got %q", got)
		}
	})
}
