package pool

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/internal/block"
	"github.com/ringstore/ringstore/storage/internal/disk"
	"github.com/ringstore/ringstore/storage/internal/header"
)

// Open opens a pool and replays its log. Every member must be listed, in any
// order and under any path. So that a crash between AddDevice or DrainDevice
// and saving the new list does no harm, a device that no Open has listed yet is
// looked for where it was added, and one that was drained is ignored.
func Open(options Options) (*Pool, error) { return open(options, production) }

func open(o Options, env environment) (*Pool, error) {
	if err := o.validate(env.fs); err != nil {
		return nil, err
	}
	p := newPool(o, env)
	err := p.assemble(o)
	if err == nil {
		err = p.recoverState()
	}
	if err != nil {
		return nil, errors.Join(err, p.release())
	}
	p.start()
	return p, nil
}

// candidate is a path that may lead to a member.
type candidate struct {
	Device
	listed bool
	file   disk.File // nil once the pool has taken it
	super  header.Super
	meta   *header.Meta
	// fault is why it cannot be a member.
	fault error
}

var (
	errBlank  = fmt.Errorf("%w: it is blank", ErrMissing)
	errAbsent = fmt.Errorf("%w: there is no such file", ErrMissing)
)

func (c *candidate) empty() bool {
	return errors.Is(c.fault, errBlank) || errors.Is(c.fault, errAbsent) || c.super.Forming
}

// probe opens a path and reads its superblock.
func (p *Pool) probe(spec Device, owner string) *candidate {
	c := &candidate{Device: spec}
	if c.file, c.fault = p.env.fs.Open(spec.Path, false); c.fault != nil {
		if errors.Is(c.fault, fs.ErrNotExist) {
			c.fault = errAbsent
		}
		return c
	}
	c.super, c.fault = header.ReadSuper(c.file)
	switch {
	case errors.Is(c.fault, header.ErrNoSuper):
		if blank, err := header.Blank(c.file); err != nil {
			c.fault = err
		} else if blank {
			c.fault = errBlank
		} else {
			c.fault = fmt.Errorf("%w: it holds other data, or both superblocks are destroyed", ErrForeign)
		}
	case c.fault == nil && c.super.Owner != owner:
		c.fault = fmt.Errorf("%w: its owner is %q, not %q", ErrForeign, c.super.Owner, owner)
	}
	return c
}

// assemble finds the newest metablock and the members that it names.
func (p *Pool) assemble(o Options) error {
	var found []*candidate
	defer func() {
		for _, c := range found {
			if c.file != nil {
				c.file.Close()
			}
		}
	}()
	for _, spec := range o.Devices {
		c := p.probe(spec, o.Owner)
		if c.listed, found = true, append(found, c); errors.Is(c.fault, storage.ErrLocked) {
			return named(c.Path, c.fault)
		}
	}
	if err := p.identify(found, o.KeyFile); err != nil {
		return err
	}
	for read := 0; read < len(found); {
		for ; read < len(found); read++ {
			p.readMeta(found[read])
		}
		newest := newestMeta(found)
		if newest == nil {
			return firstFault(found)
		}
		p.meta = *newest
		for _, member := range p.meta.Members {
			tried := func(c *candidate) bool { return c.is(member) || samePath(p.env.fs, c.Path, member.Path) }
			if member.Unlisted && !member.Lost && !slices.ContainsFunc(found, tried) {
				found = append(found, p.probe(Device{Path: member.Path, Size: member.Limit}, o.Owner))
			}
		}
	}
	return p.enrol(found, o)
}

func (c *candidate) is(member header.Member) bool {
	return c.fault == nil && c.super.Device == member.ID
}

// identify settles on the pool that most of the devices belong to.
func (p *Pool) identify(found []*candidate, keyFile string) error {
	votes := map[[16]byte]int{}
	var chosen *candidate
	for _, c := range found {
		if c.fault == nil && !c.super.Forming {
			if votes[c.super.Pool]++; chosen == nil || votes[c.super.Pool] > votes[chosen.super.Pool] {
				chosen = c
			}
		}
	}
	if chosen == nil {
		for _, c := range found {
			if !c.empty() {
				return named(c.Path, c.fault)
			}
		}
		return named(found[0].Path, ErrNoPool)
	}
	switch p.super = chosen.super; {
	case p.super.Encrypted && keyFile == "":
		return named(chosen.Path, fmt.Errorf("%w: the pool is encrypted, and no key file was given", ErrNoKey))
	case !p.super.Encrypted && keyFile != "":
		return named(chosen.Path, errors.New("a key file was given, but the pool was created without encryption"))
	}
	if err := p.unlock(keyFile, false); err != nil {
		return err
	}
	if !p.log.Signer.Verify(p.super.KeyCheck[:], p.super.Pool[:]) {
		return fmt.Errorf("key file %s: %w", keyFile, ErrNoKey)
	}
	return nil
}

func (p *Pool) readMeta(c *candidate) {
	switch {
	case c.fault != nil:
	case c.super.Pool != p.super.Pool:
		c.fault = fmt.Errorf("%w: it belongs to another pool", ErrForeign)
	default:
		c.meta, c.fault = header.ReadMeta(c.file, p.log.Signer)
	}
}

func newestMeta(found []*candidate) (newest *header.Meta) {
	for _, c := range found {
		if c.meta != nil && (newest == nil || header.After(c.meta.Sequence, newest.Sequence)) {
			newest = c.meta
		}
	}
	return newest
}

func firstFault(found []*candidate) error {
	for _, c := range found {
		if c.fault == nil {
			return named(c.Path, fmt.Errorf("%w: no metablock is intact", storage.ErrCorrupt))
		}
	}
	return named(found[0].Path, found[0].fault)
}

// enrol matches the members to the candidates, and hands them to the store.
func (p *Pool) enrol(found []*candidate, o Options) error {
	mayLose := o.Degraded && p.meta.Mirror
	for i := range p.meta.Members {
		member := &p.meta.Members[i]
		if !member.Lost {
			c, err := p.match(*member, found)
			if err == nil {
				if err := p.adopt(member, c); err != nil {
					return err
				}
				continue
			}
			if !mayLose || errors.Is(err, ErrListedTwice) || errors.Is(err, storage.ErrLocked) {
				return err
			}
			p.logger.Warn("giving up a device of the pool", "reason", err)
			mayLose, member.Lost, p.meta.Unsettled = false, true, true
		}
		p.store.Add(block.NewDevice(member.ID, member.Path, nil, 0, member.Classes))
	}
	for _, c := range found {
		if c.fault != nil && c.listed && !p.hasLeft(c.Path) {
			if c.empty() {
				c.fault = fmt.Errorf("%w: it was never added", ErrForeign)
			}
			return named(c.Path, c.fault)
		}
	}
	if o.Mirror && !p.meta.Mirror {
		p.meta.Mirror, p.meta.Unsettled = true, true
	}
	p.store.Mirror = p.meta.Mirror
	return errors.Join(checkMirrors(p.meta), p.meta.CheckTable())
}

func (p *Pool) match(member header.Member, found []*candidate) (*candidate, error) {
	var match *candidate
	for _, c := range found {
		if c.is(member) && match != nil {
			return nil, listedTwice(c.Path, match.Path)
		} else if c.is(member) {
			match = c
		}
	}
	if match != nil && (match.meta == nil || header.After(p.meta.Everywhere, match.meta.Sequence)) {
		return nil, named(match.Path, fmt.Errorf("%w: it is older than the other devices", ErrMissing))
	}
	if match != nil {
		return match, nil
	}
	for _, c := range found {
		if c.fault != nil && samePath(p.env.fs, c.Path, member.Path) {
			return nil, named(c.Path, c.fault)
		}
	}
	return nil, named(member.Path, fmt.Errorf("%w: it is a member, but none of the listed devices", ErrMissing))
}

func (p *Pool) adopt(member *header.Member, c *candidate) error {
	limit, err := deviceLimit(c.file, c.Size)
	if err != nil {
		return named(c.Path, err)
	}
	member.Path, member.Limit, member.Unlisted = absolute(c.Path), c.Size, !c.listed
	if c.Classes != nil && !slices.Equal(c.Classes, member.Classes) {
		member.Classes, p.meta.Unsettled = slices.Clone(c.Classes), true
	}
	d := block.NewDevice(member.ID, c.Path, c.file, limit, member.Classes)
	c.file = nil
	p.store.Add(d)
	p.store.SetDraining(d, false)
	return nil
}

// hasLeft reports whether a path is that of a drained or lost device.
func (p *Pool) hasLeft(path string) bool {
	return slices.Contains(p.meta.Retired, absolute(path)) ||
		slices.ContainsFunc(p.meta.Members, func(m header.Member) bool { return m.Lost && m.Path == absolute(path) })
}
