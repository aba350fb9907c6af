package pool

import (
	"crypto/rand"
	"errors"
	"fmt"
	"slices"

	"github.com/ringstore/ringstore/storage/internal/block"
	"github.com/ringstore/ringstore/storage/internal/disk"
	"github.com/ringstore/ringstore/storage/internal/header"
	"github.com/ringstore/ringstore/storage/internal/space"
)

// Create makes a pool and opens it. Missing files are made. A device that holds
// anything, a pool too, is refused with ErrNotBlank unless its Format is set.
// After a crash during Create, Open gives either an empty pool or ErrNoPool.
func Create(options Options) (*Pool, error) { return create(options, production) }

func create(o Options, env environment) (*Pool, error) {
	if err := o.validate(env.fs); err != nil {
		return nil, err
	}
	p := newPool(o, env)
	if err := p.form(o); err != nil {
		return nil, errors.Join(err, p.release())
	}
	p.start()
	return p, nil
}

func (p *Pool) form(o Options) error {
	p.meta = header.Meta{Sequence: p.env.firstSequence, Mirror: o.Mirror, NextDevice: uint32(len(o.Devices))}
	for i, spec := range o.Devices {
		p.meta.Members = append(p.meta.Members, memberOf(uint32(i), spec))
	}
	if err := errors.Join(checkMirrors(p.meta), p.meta.CheckTable()); err != nil {
		return err
	}
	p.store.Mirror, p.nextDup = o.Mirror, 1
	p.super = header.Super{Owner: o.Owner, Forming: true, Encrypted: o.KeyFile != ""}
	rand.Read(p.super.Pool[:])

	// Every device is examined before any is changed.
	var wipe []*block.Device
	for i, spec := range o.Devices {
		d, occupied, err := p.openNew(uint32(i), spec)
		if err != nil {
			return err
		}
		p.store.Add(d)
		p.store.SetDraining(d, false)
		if occupied {
			wipe = append(wipe, d)
		}
	}
	if err := p.unlock(o.KeyFile, true); err != nil {
		return err
	}
	p.super.KeyCheck = p.log.Signer.Sign(p.super.Pool[:])
	for _, d := range p.store.Devices() {
		if err := p.format(d, slices.Contains(wipe, d)); err != nil {
			return err
		}
	}
	p.view.Store(&view{epoch: &epoch{}, tables: tablesOf(p.active.table.Clone(), nil)})
	if err := p.writeMeta(p.nextMeta()); err != nil {
		return err
	}
	p.super.Forming = false
	return p.finishOpening()
}

func memberOf(id uint32, spec Device) header.Member {
	return header.Member{ID: id, Path: absolute(spec.Path), Limit: spec.Size, Classes: slices.Clone(spec.Classes)}
}

// openNew opens a device that is to join the pool, and says whether it must be
// wiped first.
func (p *Pool) openNew(id uint32, spec Device) (d *block.Device, occupied bool, err error) {
	file, err := p.env.fs.Open(spec.Path, true)
	if err != nil {
		return nil, false, named(spec.Path, err)
	}
	limit, err := deviceLimit(file, spec.Size)
	if err == nil {
		occupied, err = p.examine(file, spec.Format)
	}
	if err != nil {
		return nil, false, errors.Join(named(spec.Path, err), file.Close())
	}
	return block.NewDevice(id, spec.Path, file, limit, slices.Clone(spec.Classes)), occupied, nil
}

func (p *Pool) examine(file disk.File, format bool) (occupied bool, err error) {
	if format {
		return true, nil
	}
	super, err := header.ReadSuper(file)
	switch {
	case errors.Is(err, header.ErrNoSuper):
		if blank, err := header.Blank(file); blank || err != nil {
			return false, err
		}
		return false, ErrNotBlank
	case err != nil:
		return false, fmt.Errorf("%w: %w", ErrNotBlank, err)
	case super.Forming:
		return false, nil
	case super.Pool != p.super.Pool:
		return false, fmt.Errorf("%w: a pool is there", ErrNotBlank)
	}
	if member, err := p.store.Device(super.Device); err == nil && member.File != nil {
		return false, fmt.Errorf("%w, also as %s", ErrListedTwice, member.Path)
	}
	return true, nil // it left this pool, or never finished joining
}

// format gives a device its header's space and its superblocks.
func (p *Pool) format(d *block.Device, wipe bool) error {
	if wipe {
		if err := header.Wipe(d.File); err != nil {
			return d.Named(err)
		}
	}
	if !d.File.Fixed() {
		if err := d.File.Allocate(0, header.Bytes); err != nil {
			return d.Named(err)
		}
	}
	_, err := p.writeSuper(d)
	return err
}

func (p *Pool) writeSuper(d *block.Device) (written int, err error) {
	super := p.super
	super.Device = d.ID
	return header.WriteSuper(d, super)
}

// finishOpening brings the superblocks up to date and prepares spare space.
func (p *Pool) finishOpening() error {
	for _, d := range p.attached() {
		if _, err := p.writeSuper(d); err != nil {
			return err
		}
		if err := p.prepareSpace(d); err != nil {
			return err
		}
	}
	return nil
}

func (p *Pool) prepareSpace(d *block.Device) (err error) {
	p.store.Space(d, func(a *space.Allocator) { err = a.Recover() })
	return d.Named(err)
}

// attached lists the devices that are not lost.
func (p *Pool) attached() []*block.Device {
	return slices.DeleteFunc(slices.Clone(p.store.Devices()), func(d *block.Device) bool { return d.File == nil })
}
