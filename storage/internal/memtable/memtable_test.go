package memtable

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"maps"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"

	"github.com/ringstore/ringstore/storage/internal/block"
	"github.com/ringstore/ringstore/storage/internal/btree"
)

// place is a position that can be a map's key.
type place struct {
	class block.Class
	key   string
}

func (p place) position() Position { return Position{p.class, btree.Key{Bytes: []byte(p.key)}} }

func (p place) compare(other place) int { return p.position().Compare(other.position()) }

// model has a table's entries, with nil for a deletion.
type model map[place][]byte

// apply returns the values that an operation displaces, in key order.
func (m model) apply(op Op) (displaced [][]byte) {
	from := place{op.Class, string(op.Key.Bytes)}
	gone := []place{from}
	if op.Kind == DeleteRange {
		gone = slices.DeleteFunc(slices.SortedFunc(maps.Keys(m), place.compare), func(p place) bool {
			return p.class != op.Class || p.key < from.key || len(op.Value) > 0 && p.key >= string(op.Value)
		})
	}
	for _, p := range gone {
		if m[p] != nil {
			displaced = append(displaced, m[p])
		}
		delete(m, p)
	}
	if op.Kind != DeleteRange {
		m[from] = op.Value
	}
	return displaced
}

// check walks the table both ways from a position, which may lie between packs or classes.
func (m model) check(t *testing.T, table *Table, from place) {
	t.Helper()
	places := slices.SortedFunc(maps.Keys(m), place.compare)
	start, _ := slices.BinarySearchFunc(places, from, place.compare)
	c := cursor{entries: table.entries}
	walk := func(index, step int, found bool) {
		for ; index >= 0 && index < len(places); index, found = index+step, c.shift(step) {
			want := places[index]
			value, known := table.Get(want.position())
			if !found || c.entry.Compare(want.position()) != 0 || !known || !bytes.Equal(value, m[want]) || !bytes.Equal(c.entry.Value, value) || (value == nil) != (m[want] == nil) {
				t.Fatalf("from %v by %d: %v is missing or wrong", from, step, want)
			}
		}
		if found {
			t.Fatalf("from %v by %d: key %q is one too many", from, step, c.entry.Bytes)
		}
	}
	walk(start, +1, c.seek(from.position()))
	walk(start-1, -1, c.seekBefore(from.position()))
}

func TestTableAgainstModel(t *testing.T) {
	for seed := range uint64(4) {
		random := rand.New(rand.NewPCG(seed, 0))
		somewhere := func() place { return place{1 + block.Class(random.IntN(3)), fmt.Sprint(random.IntN(400))} }
		table, m := New(nil), model{}
		clone, cloned := table.Clone(), model{}
		for step := range 3000 {
			at := somewhere()
			op := Op{Class: at.class, Key: at.position().Key}
			switch n := random.IntN(400); {
			case n == 0:
				op.Kind = DeleteRange
			case n < 8:
				op.Kind, op.Value = DeleteRange, []byte(somewhere().key)
			case n < 80:
				op.Kind = Delete
			default:
				op.Value = bytes.Repeat([]byte{byte(step)}, 1+random.IntN(4<<random.IntN(11)))
			}
			var displaced [][]byte
			table.Apply(op, func(value []byte) { displaced = append(displaced, value) })
			if want := m.apply(op); !slices.EqualFunc(displaced, want, bytes.Equal) {
				t.Fatalf("seed %d, step %d: %d values were displaced, want %d", seed, step, len(displaced), len(want))
			}
			if step%50 == 0 {
				m.check(t, table, somewhere())
				cloned.check(t, clone, place{class: block.Class(random.IntN(5))})
				clone, cloned = table.Clone(), maps.Clone(m)
			}
		}
	}
}

func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestBytesIsNearTheRealMemory(t *testing.T) {
	for _, valueBytes := range []int{1, 20, 100, 400, 800, 1100} {
		for order, scatter := range map[string]uint64{"ascending": 1, "descending": 1<<64 - 1, "scattered": 0x9e3779b97f4a7c15} {
			before, table := liveHeap(), New(nil)
			for n := uint64(1); table.Bytes() < 1<<20; n++ {
				table.Apply(Op{Key: btree.Key{Bytes: binary.BigEndian.AppendUint64(nil, n*scatter)}, Value: make([]byte, valueBytes)}, nil)
			}
			if ratio := float64(liveHeap()-before) / float64(table.Bytes()); ratio < 0.7 || ratio > 1.15 {
				t.Errorf("%s values of %d bytes take %.2f times what is counted", order, valueBytes, ratio)
			}
		}
	}
}
