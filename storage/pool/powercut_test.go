package pool

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/ringstore/ringstore/storage"
)

var powerCuts = flag.Int("pool.cuts", 400, "how many power cuts to simulate")

// The phases in which the power is cut.
const (
	creating   = "create"
	writing    = "write"
	rollingUp  = "rollup"
	compacting = "compact"
	adding     = "add"
	draining   = "drain"
	erasing    = "erase"
	closing    = "close"
	replaying  = "replay"
)

var phases = []string{creating, writing, rollingUp, compacting, adding, draining, erasing, closing, replaying}

// cutter interrupts a rig's work. Only cuts that land within a call count.
type cutter struct {
	*rig
	cuts  map[string]int
	added int
	// doubtful is the model if the interrupted call took effect.
	doubtful model
}

func TestPowerCuts(t *testing.T) {
	cuts := map[string]int{}
	total, seed := 0, *firstSeed
	for ; total < *powerCuts; seed++ {
		(&cutter{rig: randomRig(t, seed), cuts: cuts}).run()
		total = 0
		for _, phase := range phases {
			total += cuts[phase]
		}
	}
	t.Logf("%d power cuts in %d histories: %v", total, seed-*firstSeed, cuts)
	for _, phase := range phases {
		if cuts[phase] < total/100 {
			t.Errorf("only %d of %d cuts fell into the phase %q", cuts[phase], total, phase)
		}
	}
}

// interrupt runs a call with the machine set to stop within about span changes,
// and reports whether it did. One time in five only the process dies, and what
// it left unsynced meets a later cut.
func (c *cutter) interrupt(phase string, span int, call func() error) (stopped bool, err error) {
	c.disk.StopAfter(1 + c.random.IntN(span))
	err = call()
	if c.disk.StopAfter(0); !c.disk.Stopped() {
		return false, err
	}
	if c.random.IntN(5) == 0 {
		c.cuts["killed"]++
		c.disk.Kill()
	} else {
		c.cuts[phase]++
		c.disk.CutPower()
	}
	return true, err
}

func (c *cutter) run() {
	for c.pool == nil {
		stopped, err := c.interrupt(creating, 16*len(c.options.Devices), c.create)
		if !stopped {
			c.must(err)
		} else if err := c.open(); !errors.Is(err, ErrNoPool) {
			c.must(err)
		}
	}
	for range 24 {
		c.fill(c.random.IntN(12))
		if c.step() {
			c.restart()
		}
	}
	c.close()
	c.must(c.open())
	c.verify()
	c.audit()
}

// step does one thing that may be interrupted, and reports whether it was.
func (c *cutter) step() bool {
	var stopped bool
	var err error
	switch n := c.random.IntN(20); {
	case n < 6:
		e := c.randomEdit()
		stopped, err = c.interrupt(writing, 2+len(e.ops), func() error { return c.write(e) })
		c.doubtful = e.after
	case n < 10:
		stopped, err = c.interrupt(rollingUp, 8<<c.random.IntN(4), func() error { return c.pool.flush(n == 6) })
	case n < 14:
		c.leaveGaps()
		stopped, err = c.interrupt(compacting, 8<<c.random.IntN(4), c.pool.Compact)
	case n < 16 && len(c.options.Devices) < 4:
		c.added++
		spec := c.newDevice(fmt.Sprintf("/added%d", c.added))
		stopped, err = c.interrupt(adding, 40, func() error { return c.pool.AddDevice(spec) })
	case n < 18:
		path := c.options.Devices[c.random.IntN(len(c.options.Devices))].Path
		stopped, err = c.interrupt(draining, 16<<c.random.IntN(6), func() error { return c.pool.DrainDevice(context.Background(), path) })
		if !errors.Is(err, storage.ErrCorrupt) && !errors.Is(err, ErrFailed) {
			err = nil // it may be the only device, or the only mirror
		}
	case n < 19:
		class := storage.Class(c.random.IntN(modelClasses))
		c.must(c.pool.flush(false))
		c.doubtful = c.edit().deleteRange(class, "", "").after
		if stopped, err = c.interrupt(erasing, 24, func() error { return c.pool.EraseClass(class) }); err == nil {
			c.model = c.doubtful
		}
	default:
		if stopped, err = c.interrupt(closing, 4, c.pool.Close); !stopped {
			c.must(err)
			c.disk.CutPower()
		}
		return true
	}
	if !stopped {
		if c.doubtful = nil; !errors.Is(err, storage.ErrNoSpace) {
			c.must(err)
		}
		c.saveDeviceList()
	}
	return stopped
}

// leaveGaps gives compaction something to move.
func (c *cutter) leaveGaps() {
	grow := c.edit()
	for i := range 24 {
		grow.put(0, fmt.Sprint("gap", i), c.noise(25<<10))
	}
	err := c.write(grow)
	if errors.Is(err, storage.ErrNoSpace) {
		return
	}
	c.must(err)
	c.fill(2)
	shrink := c.edit()
	for i := range 24 {
		if i%6 != 5 {
			shrink.delete(0, fmt.Sprint("gap", i))
		}
	}
	c.must(errors.Join(c.write(shrink), c.pool.flush(true)))
}

// saveDeviceList does what a caller does after a change of devices. After a cut
// the pool is opened with the old list.
func (c *cutter) saveDeviceList() {
	c.options.Devices = nil
	for _, status := range c.pool.Devices() {
		c.options.Devices = append(c.options.Devices, status.Device)
	}
}

// restart opens the pool, perhaps through more cuts, and requires every
// acknowledged batch to be whole, and the interrupted one whole or absent.
func (c *cutter) restart() {
	for c.random.IntN(3) == 0 {
		if stopped, err := c.interrupt(replaying, 6*len(c.options.Devices), c.open); !stopped {
			c.must(err)
			c.disk.CutPower()
		}
	}
	c.must(c.open())
	c.saveDeviceList()
	if err := c.model.compare(c.pool); errors.Is(err, errDiffers) && c.doubtful != nil {
		c.model = c.doubtful
		c.verify()
	} else {
		c.must(err)
	}
	c.doubtful = nil
	repairs := c.pool.store.Repairs()
	if report := c.audit(); report.Repaired > 0 || c.pool.store.Repairs() > repairs {
		c.Fatalf("seed %d: recovery left a mirror damaged", c.seed)
	}
}

// Here deltas hold many batches, and rollups and compaction run beside them.
func TestPowerCutsUnderConcurrentLoad(t *testing.T) {
	const writers = 8
	for i := range uint64(*powerCuts / 100) {
		r := randomRig(t, *firstSeed+i)
		r.env.manual, r.env.quiet = false, time.Millisecond
		r.must(r.create())
		acknowledged := make([]int, writers)
		for range 8 {
			r.disk.StopAfter(1 + r.random.IntN(1500))
			var running sync.WaitGroup
			for writer := range writers {
				running.Go(func() {
					for r.pool.Write(versionBatch(writer, acknowledged[writer]+1)) == nil {
						acknowledged[writer]++
					}
				})
			}
			running.Wait()
			if !r.disk.Stopped() {
				t.Fatalf("seed %d: writes failed while the power was on", r.seed)
			}
			_ = r.pool.Close() // it only ends the goroutine; the disk is dead
			r.disk.CutPower()
			r.must(r.open())
			for writer := range writers {
				version, err := readVersion(r.pool, writer)
				if r.must(err); version != acknowledged[writer] && version != acknowledged[writer]+1 {
					t.Fatalf("seed %d: writer %d is at version %d, but %d was acknowledged", r.seed, writer, version, acknowledged[writer])
				}
				acknowledged[writer] = version
			}
			report, err := r.pool.Check(context.Background())
			r.must(errors.Join(err, report.Err()))
		}
		r.close()
	}
}

// versionBatch sets a writer's keys in two classes to what a version calls for.
func versionBatch(writer, version int) *Batch {
	var b Batch
	b.Put(0, fmt.Append(nil, writer), fmt.Append(nil, version))
	b.Put(1, fmt.Append(nil, writer), versionValue(version))
	return &b
}

func versionValue(version int) []byte {
	return slices.Repeat(fmt.Appendf(nil, "%8d", version), version*7919%2000)
}

// readVersion finds a writer's version, and requires its batch to be whole.
func readVersion(from scanner, writer int) (version int, err error) {
	number, errNumber := from.Get(0, fmt.Append(nil, writer))
	value, errValue := from.Get(1, fmt.Append(nil, writer))
	if errors.Is(errNumber, storage.ErrNotFound) && errors.Is(errValue, storage.ErrNotFound) {
		return 0, nil
	}
	_, err = fmt.Sscan(string(number), &version)
	if err = errors.Join(errNumber, errValue, err); err == nil && !slices.Equal(value, versionValue(version)) {
		err = fmt.Errorf("version %d of writer %d is not whole", version, writer)
	}
	return version, err
}

func TestFailedSyncStopsWrites(t *testing.T) {
	for name, failing := range map[string]func(r *rig) error{
		"delta":  func(r *rig) error { return r.write(r.edit().put(0, "lost", r.noise(5000))) },
		"rollup": func(r *rig) error { return r.pool.flush(false) },
	} {
		t.Run(name, func(t *testing.T) {
			r := createdRig(t, on("/a"))
			r.fill(5)
			r.must(errors.Join(r.pool.flush(true), r.put(0, "kept", nil)))
			r.disk.FailNextSync()
			r.wantError(failing(r), ErrFailed, "/a", "sync failed")

			// The disk would now report success, with the earlier writes gone.
			changes := r.disk.Changes()
			r.wantError(r.put(0, "later", nil), ErrFailed)
			r.wantError(r.pool.Compact(), ErrFailed)
			r.verify()
			r.close()
			if r.disk.Changes() != changes {
				t.Fatal("the pool touched the disk after a failed sync")
			}

			// Reopening must not trust what only the system's cache holds.
			r.must(r.open())
			r.verify()
			r.must(r.put(0, "later", nil))
			r.disk.CutPower()
			r.must(r.open())
			r.verify()
		})
	}
}
