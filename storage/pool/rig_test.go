package pool

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/internal/simdisk"
)

// rig is a pool on a simulated disk, with a model of what it should hold.
type rig struct {
	*testing.T
	seed    uint64
	random  *rand.Rand
	disk    *simdisk.Disk
	env     environment
	options Options
	pool    *Pool
	model   model
	// keys is how many different keys random batches use.
	keys int
}

const roomyDisk = 1 << 40

// newRig prepares a disk. The pool is audited and closed when the test ends.
func newRig(t *testing.T, seed uint64, options Options) *rig {
	r := bareRig(t, seed, options)
	t.Cleanup(func() {
		if r.pool != nil && !t.Failed() {
			r.audit()
			r.must(r.pool.Close())
		}
	})
	return r
}

func bareRig(t *testing.T, seed uint64, options Options) *rig {
	r := &rig{T: t, seed: seed, random: rand.New(rand.NewPCG(seed, 1)), options: options, model: model{}, keys: 300}
	r.disk = simdisk.New(seed, roomyDisk)
	// Every test's metablocks wrap around early on.
	r.env = environment{fs: r.disk, manual: true, stepOps: production.stepOps, firstSequence: math.MaxUint32 - uint32(seed%16)}
	return r
}

// createdRig is a rig with an open, empty pool.
func createdRig(t *testing.T, options Options) *rig {
	r := newRig(t, 1, options)
	r.must(r.create())
	return r
}

func on(paths ...string) (options Options) {
	for _, path := range paths {
		options.Devices = append(options.Devices, Device{Path: path})
	}
	return options
}

func mirrored(options Options) Options  { options.Mirror = true; return options }
func encrypted(options Options) Options { options.KeyFile = "/keys"; return options }

// randomRig picks a shape of pool.
func randomRig(t *testing.T, seed uint64) *rig {
	r := bareRig(t, seed, Options{Owner: "node", CacheBytes: minCacheBytes})
	r.env.stepOps = 4 << r.random.IntN(6)
	count := 1 + r.random.IntN(3)
	for i := range count {
		r.options.Devices = append(r.options.Devices, r.newDevice(fmt.Sprintf("/d%d", i)))
	}
	r.options.Mirror = count > 1 && r.random.IntN(2) == 0
	if count == 3 && r.random.IntN(2) == 0 {
		r.options.Devices[1].Classes, r.options.Devices[2].Classes = []storage.Class{1}, []storage.Class{1}
	}
	if r.random.IntN(3) == 0 {
		r.options.KeyFile = "/keys"
	}
	return r
}

func (r *rig) newDevice(path string) Device {
	switch r.random.IntN(4) {
	case 0:
		r.disk.Install(path, make([]byte, MinDeviceBytes), true)
	case 1:
		return Device{Path: path, Size: MinDeviceBytes + r.random.Int64N(MinDeviceBytes)}
	}
	return Device{Path: path}
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatalf("seed %d: %v", r.seed, err)
	}
}

// wantError requires an error of a kind, which mentions the given words.
func (r *rig) wantError(err, kind error, words ...string) {
	r.Helper()
	if err == nil || kind != nil && !errors.Is(err, kind) {
		r.Fatalf("seed %d: got %v, want %v", r.seed, err, kind)
	}
	for _, word := range words {
		if !strings.Contains(err.Error(), word) {
			r.Fatalf("seed %d: %q does not mention %q", r.seed, err, word)
		}
	}
}

func (r *rig) create() (err error) { r.pool, err = create(r.options, r.env); return err }
func (r *rig) open() (err error)   { r.pool, err = open(r.options, r.env); return err }

func (r *rig) close() {
	r.Helper()
	r.must(r.pool.Close())
	r.pool = nil
}

func (r *rig) reopen() {
	r.Helper()
	r.close()
	r.must(r.open())
}

// audit checks the pool as it is, without a rollup.
func (r *rig) audit() Report {
	r.Helper()
	report, err := r.pool.audit(context.Background())
	r.must(errors.Join(err, report.Err()))
	return report
}

func (r *rig) noise(size int) []byte {
	data := make([]byte, size)
	var seed [32]byte
	copy(seed[:], fmt.Sprint(r.random.Uint64()))
	_, _ = rand.NewChaCha8(seed).Read(data)
	return data
}

// model has each class's keys, with their values in order.
type model map[storage.Class]map[string][][]byte

const modelClasses = 3

// edit is a batch, and the model as it will be after the batch.
type edit struct {
	Batch
	after model
}

func (r *rig) edit() *edit {
	e := &edit{after: model{}}
	for class := range storage.Class(modelClasses) {
		e.after[class] = map[string][][]byte{}
		maps.Copy(e.after[class], r.model[class])
	}
	return e
}

func (e *edit) put(class storage.Class, key string, value []byte) *edit {
	e.Put(class, []byte(key), value)
	e.after[class][key] = [][]byte{value}
	return e
}

func (e *edit) add(class storage.Class, key string, value []byte) *edit {
	e.Add(class, []byte(key), value)
	e.after[class][key] = append(slices.Clone(e.after[class][key]), value)
	return e
}

func (e *edit) delete(class storage.Class, key string) *edit {
	e.Delete(class, []byte(key))
	delete(e.after[class], key)
	return e
}

func (e *edit) deleteRange(class storage.Class, from, to string) *edit {
	e.DeleteRange(class, []byte(from), []byte(to))
	maps.DeleteFunc(e.after[class], func(key string, _ [][]byte) bool { return key >= from && (to == "" || key < to) })
	return e
}

func (r *rig) write(e *edit) error {
	err := r.pool.Write(&e.Batch)
	if err == nil {
		r.model = e.after
	}
	return err
}

// put writes one key, without the cost of copying the model.
func (r *rig) put(class storage.Class, key string, value []byte) error {
	var b Batch
	b.Put(class, []byte(key), value)
	err := r.pool.Write(&b)
	if err == nil {
		if r.model[class] == nil {
			r.model[class] = map[string][][]byte{}
		}
		r.model[class][key] = [][]byte{value}
	}
	return err
}

// randomKey gives keys of very different lengths. The long ones differ only at
// their ends, which makes for deep trees.
func (r *rig) randomKey() string {
	n := r.random.IntN(r.keys)
	switch {
	case n%97 == 0:
		return fmt.Sprintf("3%s%d", strings.Repeat("\xff", reverseKeyBytes+900), n)
	case n%5 == 0:
		return fmt.Sprintf("2%s%d", strings.Repeat("x", 700), n)
	}
	return fmt.Sprint(n)
}

func (r *rig) randomValue() []byte {
	limit := [...]int{1, 30, 30, 300, 300, 1500, 1500, 9000}[r.random.IntN(8)]
	if r.random.IntN(30) == 0 {
		limit = 150 << 10
	}
	return r.noise(r.random.IntN(limit))
}

func (r *rig) randomEdit() *edit {
	e := r.edit()
	for range 1 + r.random.IntN(1<<r.random.IntN(6)) {
		class, key := storage.Class(r.random.IntN(modelClasses)), r.randomKey()
		switch n := r.random.IntN(200); {
		case n == 0:
			e.deleteRange(class, key, "")
		case n < 4:
			other := r.randomKey()
			e.deleteRange(class, min(key, other), max(key, other))
		case n < 50:
			e.delete(class, key)
		case n < 110 && class == 2:
			e.add(class, key[:1], r.randomValue())
		default:
			e.put(class, key, r.randomValue())
		}
	}
	return e
}

// fill writes random batches, but for those that find no room.
func (r *rig) fill(batches int) {
	r.Helper()
	for range batches {
		if err := r.write(r.randomEdit()); !errors.Is(err, storage.ErrNoSpace) {
			r.must(err)
		}
	}
}

type pair struct {
	key   string
	value []byte
}

func (m model) pairs(class storage.Class, prefix string) (pairs []pair) {
	for _, key := range slices.Sorted(maps.Keys(m[class])) {
		for _, value := range m[class][key] {
			if strings.HasPrefix(key, prefix) {
				pairs = append(pairs, pair{key, value})
			}
		}
	}
	return pairs
}

type scanner interface {
	Scan(class storage.Class, prefix []byte) *Cursor
	Get(class storage.Class, key []byte) ([]byte, error)
}

var errDiffers = errors.New("the pool differs from the model")

// compare reads everything. It returns errDiffers, or the first error of a read.
func (m model) compare(from scanner) error {
	for class := range storage.Class(modelClasses) {
		if err := m.compareClass(from, class); err != nil {
			return err
		}
	}
	return nil
}

func (m model) compareClass(from scanner, class storage.Class) error {
	c := from.Scan(class, nil)
	defer c.Close()
	for _, want := range m.pairs(class, "") {
		if err := wantEntry(c, c.Next(), &want); err != nil {
			return fmt.Errorf("class %d: %w", class, err)
		}
	}
	return wantEntry(c, c.Next(), nil)
}

// wantEntry checks the result of a move; want is nil if there should be no entry.
func wantEntry(c *Cursor, found bool, want *pair) error {
	switch {
	case c.Err() != nil:
		return c.Err()
	case !found && want == nil:
		return nil
	case !found:
		return fmt.Errorf("%w: key %.20q is missing", errDiffers, want.key)
	case want == nil || string(c.Key()) != want.key:
		return fmt.Errorf("%w: key %.20q is unexpected", errDiffers, c.Key())
	}
	value, err := c.Value()
	if err == nil && !bytes.Equal(value, want.value) {
		return fmt.Errorf("%w: key %.20q has a wrong value", errDiffers, want.key)
	}
	return err
}

func (r *rig) verify() {
	r.Helper()
	r.must(r.model.compare(r.pool))
}
