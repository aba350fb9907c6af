package enginetest

import (
	"flag"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/ringstore/ringstore/storage"
)

var (
	modelSeed  = flag.Uint64("model.seed", 1, "seed of the comparison with a model")
	modelSteps = flag.Int("model.steps", 600, "length of the comparison with a model")
)

// model is the contents of each class that the comparison uses.
type model [3]contents

func (m model) clone() model {
	for class := range m {
		m[class] = maps.Clone(m[class])
	}
	return m
}

// modelRun applies one random history to an engine and to a model.
type modelRun struct {
	*store
	random    *rand.Rand
	live      model
	snapshots []modelSnapshot
}

type modelSnapshot struct {
	storage.Snapshot
	want model
}

func testModel(s *store) {
	r := &modelRun{store: s, random: rand.New(rand.NewPCG(*modelSeed, 0)), live: model{{}, {}, {}}}
	defer r.closeSnapshots(0)
	s.Logf("-model.seed=%d", *modelSeed)
	for range *modelSteps {
		switch roll := r.random.IntN(200); {
		case roll < 110:
			r.write()
		case roll < 160:
			r.probe(s.engine, r.live)
		case roll < 185:
			for _, snapshot := range r.snapshots {
				r.probe(snapshot, snapshot.want)
			}
		case roll < 196:
			r.closeSnapshots(r.random.IntN(3))
			r.snapshots = append(r.snapshots, modelSnapshot{s.snapshot(), r.live.clone()})
		case roll < 198:
			s.must(s.engine.Compact())
		default:
			r.closeSnapshots(0)
			s.reopen()
		}
	}
	r.closeSnapshots(0)
	s.reopen()
	for class, want := range r.live {
		s.wantContents(s.engine, storage.Class(class), "", want)
	}
}

func (r *modelRun) closeSnapshots(keep int) {
	for len(r.snapshots) > keep {
		r.snapshots[0].Close()
		r.snapshots = r.snapshots[1:]
	}
}

// key draws from a small alphabet, so that keys collide and share prefixes.
func (r *modelRun) key() string {
	parts := []string{"\x00", "a", "b", "\xff", strings.Repeat("long", 150)}
	var key strings.Builder
	for range 1 + r.random.IntN(4) {
		key.WriteString(parts[r.random.IntN(len(parts))])
	}
	return key.String()
}

func (r *modelRun) write() {
	var batch storage.Batch
	for range 1 + r.random.IntN(20) {
		class, key := r.random.IntN(len(r.live)), r.key()
		if r.random.IntN(3) == 0 {
			batch.Delete(storage.Class(class), []byte(key))
			delete(r.live[class], key)
			continue
		}
		value := noise(r.random.Int(), r.random.IntN(1<<r.random.IntN(17)))
		batch.Put(storage.Class(class), []byte(key), value)
		r.live[class][key] = value
	}
	r.must(r.engine.Apply(&batch))
}

func (r *modelRun) probe(reader storage.Reader, m model) {
	class := storage.Class(r.random.IntN(len(m)))
	want, key := m[class], r.key()
	if value, ok := want[key]; ok {
		r.wantValue(reader, class, key, value)
	} else {
		r.wantAbsent(reader, class, key)
	}
	prefix := r.key()[:r.random.IntN(2)]
	keys := want.keys(prefix)
	first, _ := slices.BinarySearch(keys, key)
	cursor := reader.Cursor(class, []byte(prefix))
	defer cursor.Close()
	r.wantWalk(cursor, cursor.Seek([]byte(key)), keys[first:], want)
}
