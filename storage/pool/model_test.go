package pool

import (
	"bytes"
	"errors"
	"flag"
	"slices"
	"testing"

	"github.com/ringstore/ringstore/storage"
)

var (
	firstSeed = flag.Uint64("pool.seed", 1, "first seed of the randomized tests")
	histories = flag.Int("pool.histories", 8, "how many random histories to compare with the model")
)

type heldSnapshot struct {
	*Snapshot
	model model
}

func TestAgainstModel(t *testing.T) {
	for i := range uint64(*histories) {
		runHistory(randomRig(t, *firstSeed+i))
	}
}

func runHistory(r *rig) {
	r.must(r.create())
	var held []heldSnapshot
	release := func(keep int) {
		for ; len(held) > keep; held = held[1:] {
			r.must(held[0].model.compare(held[0]))
			r.probe(held[0], held[0].model)
			held[0].Close()
		}
	}
	// A snapshot on a small device may leave a rollup no room.
	tolerant := func(err error) {
		if !errors.Is(err, storage.ErrNoSpace) || len(held) == 0 {
			r.must(err)
		}
	}
	for range 400 {
		switch n := r.random.IntN(100); {
		case n < 60:
			r.fill(1)
		case n < 78:
			r.probe(r.pool, r.model)
		case n < 83:
			r.deleteOneDuplicate()
		case n < 88:
			s, err := r.pool.View()
			r.must(err)
			held = append(held, heldSnapshot{s, r.model})
			release(r.random.IntN(3))
		case n < 93:
			tolerant(r.pool.flush(n%2 == 0))
		case n < 96:
			r.must(r.pool.Compact())
		case n < 98:
			r.audit()
		default:
			release(0)
			r.reopen()
			r.verify()
		}
	}
	release(0)
	r.verify()
	r.audit()

	e := r.edit()
	for class := range storage.Class(modelClasses) {
		e.deleteRange(class, "", "")
	}
	r.must(errors.Join(r.write(e), r.pool.Compact()))
	if report := r.audit(); report.Blocks != 0 {
		r.Fatalf("seed %d: an emptied pool has %d blocks", r.seed, report.Blocks)
	}
	r.close()
}

// probe makes random reads and cursor moves.
func (r *rig) probe(from scanner, m model) {
	class := storage.Class(r.random.IntN(modelClasses))
	for range 10 {
		key := r.randomKey()
		got, err := from.Get(class, []byte(key))
		if values := m[class][key]; len(values) == 0 {
			r.wantError(err, storage.ErrNotFound)
		} else if r.must(err); !bytes.Equal(got, values[0]) {
			r.Fatalf("seed %d: key %.20q has a wrong value", r.seed, key)
		}
	}
	prefix := r.randomKey()
	prefix = prefix[:r.random.IntN(min(len(prefix), 2)+1)]
	pairs, at := m.pairs(class, prefix), -1
	c := from.Scan(class, []byte(prefix))
	defer c.Close()
	for range 40 {
		var found bool
		switch n := r.random.IntN(20); {
		case n < 8:
			found, at = c.Next(), min(at+1, len(pairs))
		case n < 17:
			found, at = c.Prev(), max(at-1, -1)
		case n < 18:
			found, at = c.Last(), len(pairs)-1
		default:
			key := r.randomKey()
			if found, at = c.Seek([]byte(key)), slices.IndexFunc(pairs, func(p pair) bool { return p.key >= key }); at < 0 {
				at = len(pairs)
			}
		}
		var want *pair
		if at >= 0 && at < len(pairs) {
			want = &pairs[at]
		}
		r.must(wantEntry(c, found, want))
	}
}

func (r *rig) deleteOneDuplicate() {
	const class = 2
	key := r.randomKey()[:1]
	values := r.model[class][key]
	if len(values) == 0 {
		return
	}
	index, e := r.random.IntN(len(values)), r.edit()
	c := r.pool.Scan(class, []byte(key))
	for range index + 1 {
		c.Next()
	}
	e.DeleteAt(c)
	c.Close()
	e.after[class][key] = slices.Delete(slices.Clone(values), index, index+1)
	if err := r.write(e); !errors.Is(err, storage.ErrNoSpace) {
		r.must(err)
	}
}

func TestKeysAndValuesBeyondTheEngineBounds(t *testing.T) {
	r := createdRig(t, encrypted(on("/a")))
	stem := string(r.noise(1<<20 + 300))
	e := r.edit().put(0, "huge", r.noise(storage.MaxBatchBytes+4321))
	for _, end := range []string{"a", "b", "c", "d", "e"} {
		e.put(0, stem+end, []byte(end))
	}
	r.must(r.write(e.put(0, stem+"f", r.noise(2<<20))))
	r.reopen()
	r.verify()
	r.must(r.write(r.edit().delete(0, "huge").delete(0, stem+"c")))
	r.must(r.pool.Compact())
	r.reopen()
	r.verify()
}

func TestBadBatchesChangeNothing(t *testing.T) {
	r := createdRig(t, on("/a"))
	r.wantError(r.write(r.edit().put(0, "a", nil).put(0, "", nil)), nil, "empty key")
	r.wantError(r.write(r.edit().put(0, "a", nil).deleteRange(0, "z", "y")), nil, "ends before it begins")
	c := r.pool.Scan(0, nil)
	defer c.Close()
	e := r.edit().put(0, "a", nil)
	e.DeleteAt(c)
	r.wantError(r.write(e), errNoEntry)
	r.verify()
}

func TestFirstDuplicateAfterReopening(t *testing.T) {
	r := createdRig(t, on("/a"))
	r.must(errors.Join(r.put(0, "plain", nil), r.pool.flush(false)))
	r.reopen()
	r.must(r.write(r.edit().add(0, "k", []byte("1")).add(0, "k", []byte("2"))))
	if got, err := r.pool.Get(0, []byte("k")); string(got) != "1" {
		t.Fatalf("got %q, %v", got, err)
	}
	r.must(r.write(r.edit().put(0, "k", []byte("only"))))
	r.verify()
}
