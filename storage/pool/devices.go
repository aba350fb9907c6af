package pool

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/internal/block"
	"github.com/ringstore/ringstore/storage/internal/header"
	"github.com/ringstore/ringstore/storage/internal/space"
)

const (
	// maxRetired is how many departed devices Open still knows by their paths.
	maxRetired = 4
	// drainPoll is the pause while a reader or a writer holds a device's last space.
	drainPoll = 20 * time.Millisecond
)

// DeviceState says whether a device takes data.
type DeviceState string

// The states of a device.
const (
	Active   DeviceState = "active"
	Draining DeviceState = "draining"
	// Lost was given up by Options.Degraded, and its data is not yet mirrored again.
	Lost DeviceState = "lost"
)

// DeviceStatus describes a member.
type DeviceStatus struct {
	// Device has the absolute path, and is fit to be listed in Options.
	Device
	State DeviceState
	// Used is allocated. Free is what ordinary batches may still take.
	Used, Free int64
}

// Devices lists the members, in the order in which they joined.
func (p *Pool) Devices() []DeviceStatus {
	var list []DeviceStatus
	for _, member := range p.currentMeta().Members {
		d, err := p.store.Device(member.ID)
		if err != nil {
			continue // it has just left
		}
		status := DeviceStatus{Device: Device{Path: member.Path, Size: member.Limit, Classes: slices.Clone(member.Classes)}, State: Active}
		if member.Lost {
			status.State = Lost
		} else if p.store.Draining(d) {
			status.State = Draining
		}
		p.store.Space(d, func(a *space.Allocator) { status.Used, status.Free = a.Bytes(), max(a.Room(space.Ordinary), 0) })
		list = append(list, status)
	}
	return list
}

func (p *Pool) deviceAt(path string) *block.Device {
	for _, d := range p.attached() {
		if samePath(p.env.fs, d.Path, path) {
			return d
		}
	}
	return nil
}

// AddDevice makes a device a member, and returns when that is durable. It is
// refused like a device given to Create. If it names classes or replaces a lost
// device, data then moves to it in the background.
func (p *Pool) AddDevice(spec Device) error {
	if err := spec.validate(); err != nil {
		return err
	}
	if err := p.beginAdmin(context.Background()); err != nil {
		return err
	}
	defer p.endAdmin()
	if member := p.deviceAt(spec.Path); member != nil {
		return listedTwice(spec.Path, member.Path)
	}
	if p.keyFile != "" && samePath(p.env.fs, spec.Path, p.keyFile) {
		return named(spec.Path, errors.New("it is also the key file"))
	}
	planned := p.currentMeta()
	member := memberOf(planned.NextDevice, spec)
	member.Unlisted = true
	planned.Members = append(slices.Clone(planned.Members), member)
	if err := errors.Join(p.writable(), checkMirrors(planned), planned.CheckTable()); err != nil {
		return err
	}
	d, occupied, err := p.openNew(member.ID, spec)
	if err != nil {
		return err
	}
	// The number is spent first, so that an interrupted attempt shares it with none.
	err = p.amendMeta(func(m *header.Meta) { m.NextDevice++ })
	if err == nil {
		err = errors.Join(p.format(d, occupied), p.prepareSpace(d))
	}
	if err == nil {
		err = p.join(d, member)
	}
	if err != nil {
		return errors.Join(err, d.File.Close())
	}
	p.nudge()
	return nil
}

// join gives a formatted device the present metablock, and then makes it a member.
func (p *Pool) join(d *block.Device, member header.Member) error {
	p.gate.Lock()
	defer p.gate.Unlock()
	p.upkeepMu.Lock()
	defer p.upkeepMu.Unlock()
	p.commitMu.Lock()
	defer p.commitMu.Unlock()
	signed, err := p.meta.Sign(p.log.Signer)
	if err != nil {
		return err
	}
	if err := errors.Join(signed.Write(d), d.Sync()); err != nil {
		return err
	}
	m := p.nextMeta()
	m.Members, m.Unsettled = append(m.Members, member), m.Unsettled || len(member.Classes) > 0
	m.Retired = slices.DeleteFunc(m.Retired, func(path string) bool { return path == member.Path })
	p.store.Add(d)
	if err := p.writeMeta(m); err != nil {
		p.store.Remove(d)
		return err
	}
	p.store.SetDraining(d, false)
	return nil
}

// DrainDevice moves everything off a device and removes it from the pool, while
// reads and writes go on. It waits for the snapshots that still use the device.
// After an error or a crash the device is either gone or a full member, and the
// call can be repeated. A drained file keeps only its header, and may be deleted.
func (p *Pool) DrainDevice(ctx context.Context, path string) error {
	if err := p.beginAdmin(ctx); err != nil {
		return err
	}
	defer p.endAdmin()
	d := p.deviceAt(path)
	if d == nil {
		if slices.Contains(p.currentMeta().Retired, absolute(path)) {
			return nil
		}
		return named(path, fmt.Errorf("%w: it is not a member", ErrForeign))
	}
	if err := p.flush(false); err != nil {
		return err
	}
	p.awaitReaders()
	p.store.SetDraining(d, true)
	err := p.checkDrainable(d)
	if err == nil {
		err = p.evacuate(ctx, false, []*block.Device{d})
	}
	if err != nil {
		p.store.SetDraining(d, false)
		return fmt.Errorf("draining %s: %w", d.Path, err)
	}
	return p.dismiss(d)
}

// checkDrainable reports why the other devices cannot take over from d.
func (p *Pool) checkDrainable(d *block.Device) error {
	m := p.currentMeta()
	all := m.Members
	m.Members = slices.DeleteFunc(slices.Clone(all), func(member header.Member) bool { return member.ID == d.ID || member.Lost })
	if len(m.Members) == 0 {
		return errors.New("it is the pool's only device")
	}
	if err := checkMirrors(m); err != nil {
		return err
	}
	for class := range p.view.Load().catalog {
		if c := storage.Class(class); homesOf(all, c) > 0 && homesOf(m.Members, c) == 0 {
			return fmt.Errorf("class %d is confined to it, and holds data", class)
		}
	}
	need, room := p.deviceUsed(d), p.systemRoom(space.Ordinary)*int64(p.store.Copies(block.System))
	if need > room {
		return fmt.Errorf("%w: it holds %d bytes, and the other devices have room for %d", storage.ErrNoSpace, need, room)
	}
	return nil
}

func (p *Pool) deviceUsed(d *block.Device) (bytes int64) {
	p.store.Space(d, func(a *space.Allocator) { bytes = a.Bytes() - header.Bytes })
	return bytes
}

// evacuate moves what is misplaced, until nothing is left on the given devices.
func (p *Pool) evacuate(ctx context.Context, remirror bool, leaving []*block.Device) error {
	// The batches in flight may have placed their values by the old rules.
	p.awaitBatches()
	move := relocation{pool: p, ctx: ctx, remirror: remirror}
	if err := errors.Join(move.run(), move.damage); err != nil {
		return err
	}
	for {
		pinned := p.reclaim() != nil
		index := slices.IndexFunc(leaving, func(d *block.Device) bool { return p.deviceUsed(d) > 0 })
		if index < 0 {
			return nil
		}
		if !pinned {
			return leaving[index].Named(fmt.Errorf("%w: it has space in use that nothing points at", storage.ErrCorrupt))
		}
		if err := p.interrupted(ctx); err != nil {
			return err
		}
		time.Sleep(drainPoll)
	}
}

// awaitBatches returns when the batches that were in flight have ended.
func (p *Pool) awaitBatches() {
	p.gate.Lock()
	defer p.gate.Unlock()
}

// dismiss removes an empty device. The device gets the metablock that says so,
// so that an Open which lists it alone does not conclude that there is no pool.
func (p *Pool) dismiss(d *block.Device) error {
	p.commitMu.Lock()
	defer p.commitMu.Unlock()
	m := p.nextMeta()
	index := slices.IndexFunc(m.Members, func(member header.Member) bool { return member.ID == d.ID })
	m.Retired = append(m.Retired, m.Members[index].Path)
	m.Members, m.Retired = slices.Delete(m.Members, index, index+1), m.Retired[max(len(m.Retired)-maxRetired, 0):]
	if err := p.writeMeta(m); err != nil {
		return err
	}
	if p.store.Remove(d); d.File == nil {
		return nil
	}
	var err error
	if !d.File.Fixed() {
		err = d.File.Truncate(header.Bytes)
	}
	return d.Named(errors.Join(err, d.File.Close()))
}

// settle finishes what a change of devices, classes or mirroring calls for. The
// caller has its admin turn.
func (p *Pool) settle(ctx context.Context) error {
	if !p.currentMeta().Unsettled || p.store.Mirror && p.store.Copies(block.System) < 2 {
		return nil
	}
	rules := p.confinements.Load()
	lost := slices.DeleteFunc(slices.Clone(p.store.Devices()), func(d *block.Device) bool { return d.File != nil })
	for _, member := range p.currentMeta().Members {
		for _, class := range member.Classes {
			if p.store.Mirror && p.store.Copies(block.Class(class)) < 2 {
				return nil // it waits for a device for this class
			}
		}
	}
	if err := p.evacuate(ctx, p.store.Mirror, lost); err != nil {
		return err
	}
	for _, d := range lost {
		if err := p.dismiss(d); err != nil {
			return err
		}
	}
	return p.amendMeta(func(m *header.Meta) { m.Unsettled = rules != p.confinements.Load() })
}
