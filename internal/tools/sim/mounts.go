package sim

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/filesystem"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

const (
	volumeName = "volume"
	maxMounts  = 3
	// freedWithin is how long after the last mount's death its locks and space must be back.
	freedWithin = 45 * time.Second
)

// mounting is a run of several mounts of one file system.
type mounting struct {
	*workload
	// begun has the lines that were sent to the log, and synced those that an fsync has covered.
	begun, synced []string
	// claims says who has done each thing that only one can.
	claims map[string]string
	// durable has the files that an fsync has covered, and that nobody changes afterwards.
	durable map[string][]byte
	// paged has a file for each mount, and the last is the database's.
	paged []*pagedFile
}

// RunMounts runs one seed of a file system with several mounts. It passes if what was synced is
// there, if locks, appends and exclusive creations hold across mounts, and if the tree is sound and
// leaves nothing behind when it is deleted.
func RunMounts(options Options) (*Report, error) {
	return simulate(options, func(w *world, self *process) error {
		m := &mounting{workload: newWorkload(w), claims: map[string]string{}, durable: map[string][]byte{}}
		return m.direct(self)
	})
}

func (m *mounting) mount(p *process, leases bool) (*mounter, error) {
	u := &mounter{mounting: m, stream: m.streamOf("mount/" + p.name), self: p}
	s := m.connect(p, session.Options{})
	u.stranded = func() bool { return !slices.ContainsFunc(s.State().Nodes(), m.latest.Admits) }
	// A small cache is emptied all the time, and small nodes split and merge.
	options := filesystem.Options{Leases: leases, Patience: 10 * time.Second, NodeBytes: 600, CacheBytes: []int64{8 << 10, 64 << 10, 8 << 20}[u.random.IntN(3)]}
	options.Lost = func(cause error, _ bool) {
		m.logf("%s has lost its session: %v", p.name, cause)
		m.report.Faults["session lost"]++
		u.losses++
	}
	var err error
	u.Volume, err = filesystem.Open(context.Background(), s, volumeName, options)
	return u, err
}

func (m *mounting) direct(self *process) error {
	ctx, setup := context.Background(), m.streamOf("setup")
	size := []int{1, 3, 3, 3, 4, 5}[setup.random.IntN(6)]
	admin, err := m.found(self, size)
	if err != nil {
		return err
	}
	create := &api.BucketPolicy{Name: volumeName, Policy: ringstate.Policy{Redundancy: setup.somePolicy(size).Redundancy}}
	if _, err := admin.Change(ctx, api.Change{CreateBucket: create, Configure: &api.Configure{Aspects: []ringstate.Aspect{ringstate.SetFilesystem}}}); err != nil {
		return err
	}
	first, err := m.mount(self, false)
	if err == nil {
		err = cmp.Or(first.furnish(), first.Close(ctx))
	}
	if err != nil {
		return err
	}
	m.storm(self)
	director := m.newUser(self, m.connect(self, session.Options{}))
	if err := director.settle(); err != nil {
		return err
	}
	last, err := m.mount(self, true)
	if err == nil {
		err = cmp.Or(last.verify(), last.check(), last.clear(filesystem.Root), last.Close(ctx))
	}
	if err != nil {
		return err
	}
	for deadline := m.now + freedWithin; ; self.sleep(3 * time.Second) {
		if last, err = m.mount(self, false); err != nil {
			return err
		}
		found, err := last.Check(ctx)
		mounts, failure := last.Mounts(ctx)
		if err = cmp.Or(err, failure, last.Close(ctx)); err != nil || len(found.Problems) > 0 {
			return fmt.Errorf("checking the emptied tree: %q, %w", found.Problems, err)
		}
		if found.Directories == 1 && found.Files+found.Trashed+found.Slices == 0 && len(mounts) == 0 {
			break
		} else if m.now > deadline {
			return fmt.Errorf("%s after all was deleted, there are %d sessions and %+v", freedWithin, len(mounts), found)
		}
	}
	if err := director.settle(); err != nil {
		return err
	}
	// The table may still be merging its nodes.
	self.sleep(5 * time.Second)
	m.report.Objects, err = m.audit()
	return err
}

func (m *mounting) storm(self *process) {
	draw := m.streamOf("storm")
	if draw.chance(0.7) {
		m.weather = weather{drop: draw.random.Float64() * 0.02, delay: draw.random.Float64() * 0.1, duplicate: draw.random.Float64() * 0.03}
	}
	until, working := m.now+draw.between(3*time.Second, 12*time.Second), 0
	n := &nemesis{world: m.world, self: self}
	m.stormVersion, m.stormEnds = m.latest.Version, until
	m.overhear = m.harassReplays()
	start := func(p *process, task func()) {
		working++
		p.Go(func() {
			defer func() { working-- }()
			task()
		})
	}
	// stop kills or pauses a mount after some time, and may then have its file read.
	stop := func(p *process, when time.Duration, file *pagedFile) {
		if length := draw.between(5*time.Second, 2*filesystem.SessionTimeout); draw.chance(0.5) {
			m.after(when, p.kill)
			m.report.Faults["mount died"]++
		} else {
			m.after(when, func() { p.frozenUntil = m.now + length })
			m.report.Faults["mount paused"]++
		}
		// The storm lasts until the ring has ended its session.
		m.pausedUntil = max(m.pausedUntil, m.now+when+filesystem.SessionTimeout+7*time.Second)
		if visitor := m.spawn("visitor of " + p.name); draw.chance(0.7) {
			start(visitor, func() {
				visitor.sleep(when)
				m.visit(visitor, file)
			})
		}
	}
	for i := range maxMounts - draw.random.IntN(2) {
		p, leases := m.spawn(fmt.Sprint("mount", i)), draw.chance(0.85)
		n.clients = append(n.clients, p)
		start(p, func() {
			if u, err := m.mount(p, leases); err == nil {
				u.work(m.paged[i], until)
			}
		})
		if draw.chance(0.4) {
			stop(p, draw.between(time.Millisecond, until-m.now), m.paged[i])
		}
	}
	// A mount uses its log only while it has nothing else to write back. So one more does nothing
	// but sync, and is stopped in the midst of that.
	database, file := m.spawn("database"), m.paged[maxMounts]
	n.clients = append(n.clients, database)
	start(database, func() {
		if u, err := m.mount(database, true); err == nil {
			syncs, last := 0, 1+draw.random.IntN(60)
			u.keepPages(file, 5*time.Millisecond, func() bool {
				if syncs++; syncs == last {
					stop(database, draw.between(0, 5*time.Millisecond), file)
				}
				return syncs < last+10 && !u.stranded()
			})
			_ = u.Close(context.Background()) // only what an fsync has covered is held against it
		}
	})
	began, spared := m.now, []string{"new policy", "older program"}
	for _, s := range n.plan(slices.DeleteFunc(slices.Clone(faults), func(f fault) bool { return slices.Contains(spared, f.name) }), until-began) {
		self.sleep(max(0, began+s.after-m.now))
		n.strike(s.fault)
	}
	self.sleep(max(0, until-m.now))
	n.relent()
	for working > 0 || n.operators > 0 || m.now < m.pausedUntil {
		self.sleep(100 * time.Millisecond)
	}
	m.overhear = nil
	self.sleep(12 * time.Second)
}

// verify holds the files against what the mounts were told.
func (u *mounter) verify() error {
	log, err := u.readFile("log")
	if err != nil {
		return err
	}
	lines := slices.Collect(strings.Lines(string(log)))
	for i, line := range lines {
		if !slices.Contains(u.begun, line) || slices.Index(lines, line) < i {
			return fmt.Errorf("the log has %q, which was not appended, or only once", line)
		}
	}
	for _, line := range u.synced {
		if !slices.Contains(lines, line) {
			return fmt.Errorf("the log has lost %q", line)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(u.durable)) {
		data, err := u.readFile(name)
		if err != nil || !bytes.Equal(data, u.durable[name]) {
			return fmt.Errorf("%s has %d bytes, which are not those that were synced: %w", name, len(data), err)
		}
	}
	for _, file := range u.paged {
		if err := u.readPages(file); err != nil {
			return fmt.Errorf("reading %s on a calm ring: %w", file.name, err)
		}
	}
	if err := u.count(); err != nil {
		return fmt.Errorf("taking the lock on a calm ring: %w", err)
	}
	return nil
}

func (u *mounter) check() error {
	found, err := u.Check(context.Background())
	if len(found.Problems) > 0 {
		return fmt.Errorf("the tree is not sound: %q", found.Problems)
	}
	return err
}

// clear deletes all that is in a directory.
func (u *mounter) clear(dir filesystem.Ino) error {
	ctx := context.Background()
	entries, err := u.ReadDir(ctx, dir, "", 1<<20)
	for _, e := range entries {
		isDir := e.Kind == filesystem.Directory
		if isDir {
			err = cmp.Or(err, u.clear(e.Ino))
		}
		if err = cmp.Or(err, u.Remove(ctx, dir, e.Name, isDir)); err != nil {
			return fmt.Errorf("deleting %q on a calm ring: %w", e.Name, err)
		}
	}
	return err
}
