package pool

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/internal/header"
)

func TestOpenNamesTheWrongDevice(t *testing.T) {
	r := bareRig(t, 1, Options{})
	for owner, paths := range map[string][]string{"me": {"/a", "/b"}, "other": {"/theirs"}} {
		r.options = on(paths...)
		r.options.Owner = owner
		r.must(r.create())
		r.close()
	}
	r.options = Options{Devices: []Device{{Path: "/second"}}, Owner: "me"}
	r.must(r.create())
	r.close()
	r.disk.Install("/junk", []byte("someone's thesis"), false)
	r.disk.Install("/blank", nil, false)
	r.disk.Install("/old", r.disk.Image("/b"), false)
	r.options.Devices = on("/a", "/b").Devices
	r.must(errors.Join(r.open(), r.put(0, "k", nil)))
	r.reopen()
	r.close()
	r.disk.Install("/copy", r.disk.Image("/b"), false)

	for _, c := range []struct {
		paths []string
		kind  error
		named string
	}{
		{[]string{"/a"}, ErrMissing, "/b"},
		{[]string{"/absent", "/b"}, ErrMissing, "/a"},
		{[]string{"/a", "/old"}, ErrMissing, "/old"},
		{[]string{"/a", "/b", "/a"}, ErrListedTwice, "/a"},
		{[]string{"/a", "/b", "/copy"}, ErrListedTwice, "/copy"},
		{[]string{"/second", "/a", "/b"}, ErrForeign, "/second"},
		{[]string{"/a", "/b", "/theirs"}, ErrForeign, "/theirs"},
		{[]string{"/a", "/b", "/junk"}, ErrForeign, "/junk"},
		{[]string{"/a", "/b", "/blank"}, ErrForeign, "/blank"},
		{[]string{"/theirs"}, ErrForeign, `owner is "other"`},
		{[]string{"/blank", "/junk"}, ErrForeign, "/junk"},
		{[]string{"/blank", "/absent"}, ErrNoPool, "/blank"},
	} {
		r.options.Devices = on(c.paths...).Devices
		changes := r.disk.Changes()
		if r.wantError(r.open(), c.kind, c.named); r.disk.Changes() != changes {
			t.Errorf("opening %v wrote to the disk", c.paths)
		}
	}
	// Neither the order nor the paths matter.
	r.options.Devices = on("/copy", "/a").Devices
	r.must(r.open())
	r.verify()
	r.audit()
}

func TestNothingIsFormattedUnasked(t *testing.T) {
	late := append(make([]byte, 3<<20), 1)
	for name, image := range map[string][]byte{"text": []byte("someone's thesis"), "data after zeros": late} {
		for _, fixed := range []bool{false, len(image) > MinDeviceBytes} {
			r := newRig(t, 1, on("/new", "/used"))
			r.disk.Install("/used", image, fixed)
			r.wantError(r.create(), ErrNotBlank, "/used")
			r.options = on("/new")
			r.must(r.create())
			r.wantError(r.pool.AddDevice(Device{Path: "/used"}), ErrNotBlank, "/used")
			if !slices.Equal(r.disk.Image("/used"), image) {
				t.Fatalf("%s: the device was changed", name)
			}
			r.must(r.pool.AddDevice(Device{Path: "/used", Format: true}))
			r.fill(10)
			r.reopen()
			r.verify()
		}
	}
	r := createdRig(t, on("/a"))
	r.fill(3)
	r.close()
	r.wantError(r.create(), ErrNotBlank, "a pool is there")
	r.options.Devices[0].Format, r.model = true, model{}
	r.must(r.create())
	r.reopen()
	r.verify()
}

func TestBadOptions(t *testing.T) {
	for want, options := range map[string]Options{
		"at least one device": {},
		"no path":             on(""),
		"at least 2097152":    {Devices: []Device{{Path: "/a", Size: 100}}},
		"a cache of":          {Devices: on("/a").Devices, CacheBytes: -1},
		"needs two devices":   mirrored(on("/a")),
		"also the key file":   encrypted(on("/keys")),
		"fewer than":          {Devices: []Device{{Path: "/block", Size: 1 << 30}}},
		"confined to /a":      {Devices: []Device{{Path: "/a", Classes: []storage.Class{1}}, {Path: "/b"}}, Mirror: true},
	} {
		r := bareRig(t, 1, options)
		r.disk.Install("/block", make([]byte, MinDeviceBytes), true)
		r.wantError(r.create(), nil, want)
	}
}

func TestUnequalDevicesFillTogether(t *testing.T) {
	for _, mirror := range []bool{false, true} {
		r := createdRig(t, Options{Mirror: mirror, Devices: []Device{{Path: "/a", Size: 4 << 20}, {Path: "/b", Size: 12 << 20}, {Path: "/c", Size: 8 << 20}}})
		promised := r.pool.Usage().Free
		if stored := r.fillUp(20 << 10); stored < promised*9/10 {
			t.Errorf("mirror %v: %d bytes were free, but %d fitted", mirror, promised, stored)
		}
		for _, d := range r.pool.Devices() {
			if size := int64(len(r.disk.Image(d.Path))); d.Used < d.Size*2/3 || size > d.Size {
				t.Errorf("mirror %v: %+v has %d bytes", mirror, d, size)
			}
		}
	}
}

func TestAddAndDrainUnderLoad(t *testing.T) {
	r := newRig(t, 1, mirrored(encrypted(on("/a", "/b"))))
	r.env.manual, r.env.quiet = false, time.Millisecond
	r.must(r.create())
	var running sync.WaitGroup
	ctx, stop := context.WithCancel(context.Background())
	versions := make([]int, 4)
	for writer := range versions {
		running.Go(func() {
			for ctx.Err() == nil {
				err := r.pool.Write(versionBatch(writer, versions[writer]+1))
				got, errRead := readVersion(r.pool, writer)
				if versions[writer]++; err != nil || errRead != nil || got != versions[writer] {
					t.Errorf("wrote version %d (%v), read %d (%v)", versions[writer], err, got, errRead)
					return
				}
			}
		})
	}
	var err error
	for i := range 100 {
		err = errors.Join(err, r.put(2, fmt.Sprint(i), r.noise(i*300)))
	}
	for _, swap := range [][2]string{{"/c", "/a"}, {"/d", "/b"}, {"/a", "/c"}} {
		err = errors.Join(err, r.pool.AddDevice(Device{Path: swap[0]}), r.pool.DrainDevice(context.Background(), swap[1]))
	}
	stop()
	running.Wait()
	r.must(err)
	if size := len(r.disk.Image("/b")); size != header.Bytes {
		t.Errorf("a drained file has %d bytes", size)
	}
	r.disk.Remove("/b")
	r.disk.Remove("/c")
	r.options.Devices = on("/a", "/d").Devices
	r.env.manual = true
	r.reopen()
	r.must(r.model.compareClass(r.pool, 2))
	for writer, want := range versions {
		if got, err := readVersion(r.pool, writer); got != want {
			t.Errorf("version %d (%v), want %d", got, err, want)
		}
	}
}

func TestStaleDeviceListStillOpens(t *testing.T) {
	r := createdRig(t, on("/a"))
	r.fill(10)
	r.must(r.pool.AddDevice(Device{Path: "/b"}))
	r.reopen()
	r.must(r.pool.DrainDevice(context.Background(), "/a"))
	r.reopen() // with /a alone, which is no longer a member
	r.verify()
	r.must(r.pool.DrainDevice(context.Background(), "/a"))
	r.disk.Remove("/a")
	r.options = on("/a", "/b")
	r.reopen()
	r.verify()
	if devices := r.pool.Devices(); len(devices) != 1 || devices[0].Path != "/b" || devices[0].State != Active {
		t.Fatalf("the devices are %+v", devices)
	}
}

func TestDrainRefusals(t *testing.T) {
	drain := func(r *rig, path string) error { return r.pool.DrainDevice(context.Background(), path) }
	r := createdRig(t, on("/a"))
	r.wantError(drain(r, "/a"), nil, "only device")
	r.wantError(drain(r, "/x"), ErrForeign, "/x")
	r.wantError(r.pool.AddDevice(Device{Path: "/a"}), ErrListedTwice)
	r.must(r.put(0, "large", r.noise(3<<20)))
	r.must(r.pool.AddDevice(Device{Path: "/small", Size: MinDeviceBytes, Classes: []storage.Class{1}}))
	r.wantError(drain(r, "/a"), storage.ErrNoSpace, "/a")
	r.must(r.put(1, "confined", nil))
	r.wantError(drain(r, "/small"), nil, "class 1 is confined")

	// A snapshot keeps the device until the caller gives up.
	r.must(r.pool.AddDevice(Device{Path: "/b"}))
	snapshot, err := r.pool.View()
	r.must(err)
	ctx, cancel := context.WithTimeout(context.Background(), 3*drainPoll)
	defer cancel()
	r.wantError(r.pool.DrainDevice(ctx, "/a"), context.DeadlineExceeded)
	r.must(r.model.compare(snapshot))
	if state := r.pool.Devices()[0].State; state != Active {
		t.Fatalf("after a cancelled drain the device is %s", state)
	}
	snapshot.Close()
	r.must(drain(r, "/a"))
	r.verify()

	r = createdRig(t, mirrored(on("/a", "/b")))
	r.wantError(drain(r, "/a"), nil, "needs two devices")
}

func (r *rig) settle() {
	r.Helper()
	if r.must(r.pool.settle(context.Background())); r.audit().Unsettled {
		r.Fatal("the pool did not settle")
	}
}

func TestLostDeviceIsReplaced(t *testing.T) {
	r := createdRig(t, encrypted(on("/d0", "/d1")))
	r.fill(40)
	r.options.Mirror = true // from now on, and for what is there
	r.reopen()
	r.settle()
	// Each loss is survived only if the one before it was fully mended.
	for i := range 3 {
		lost, kept, fresh := fmt.Sprint("/d", i), fmt.Sprint("/d", i+1), fmt.Sprint("/d", i+2)
		r.fill(10)
		r.disk.CutPower()
		r.disk.Remove(lost)
		r.options.Degraded = false
		r.wantError(r.open(), ErrMissing, lost)
		r.options.Degraded = true
		r.must(r.open())
		r.verify()
		r.fill(10)
		r.options.Degraded = false
		r.reopen()
		if state := r.pool.Devices()[0].State; state != Lost || !r.audit().Unsettled {
			t.Fatalf("the device is %s", state)
		}
		r.must(r.pool.AddDevice(Device{Path: fresh}))
		r.settle()
		if devices := r.pool.Devices(); len(devices) != 2 {
			t.Fatalf("the devices are %+v", devices)
		}
		r.options.Devices = on(kept, fresh).Devices
	}
	r.verify()
}

func TestUnmirroredPoolIsNeverDegraded(t *testing.T) {
	r := bareRig(t, 1, on("/a", "/b"))
	r.must(r.create())
	r.close()
	r.disk.Remove("/b")
	r.options.Degraded = true
	r.wantError(r.open(), ErrMissing, "/b")
}

func TestConfiningAClassMovesWhatIsStored(t *testing.T) {
	r := createdRig(t, on("/a"))
	r.must(r.put(1, "large", r.noise(1<<20)))
	r.must(r.put(1, "small", r.noise(10)))
	r.must(r.pool.AddDevice(Device{Path: "/b"}))
	r.wantError(r.pool.Confine(map[storage.Class][]string{1: {"/x"}}), ErrForeign, "/x")
	r.must(r.pool.Confine(map[storage.Class][]string{1: {"/b"}}))
	// A settled pool's audit fails on any piece that is on the wrong device.
	if r.must(r.pool.settle(context.Background())); r.audit().Unsettled || r.size("/b") < 1<<20 {
		t.Errorf("the class has not moved: its device has %d bytes", r.size("/b"))
	}
	r.reopen()
	r.verify()
	r.wantError(r.pool.DrainDevice(context.Background(), "/b"), nil, "class 1 is confined")
	r.must(r.pool.Confine(nil))
	r.must(r.pool.DrainDevice(context.Background(), "/b"))
	r.verify()
}
