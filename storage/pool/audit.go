package pool

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/internal/block"
	"github.com/ringstore/ringstore/storage/internal/btree"
	"github.com/ringstore/ringstore/storage/internal/header"
	"github.com/ringstore/ringstore/storage/internal/memtable"
	"github.com/ringstore/ringstore/storage/internal/space"
)

// ledger is three accounts of one device's space, which must agree.
type ledger struct {
	device  *block.Device
	reached space.Map  // by following pointers
	stored  space.Map  // in the system tree
	live    *space.Map // in the allocator
}

type auditor struct {
	pool    *Pool
	ctx     context.Context
	view    *view
	ledgers map[uint32]*ledger
	// loose is the space in use that the stored map leaves out.
	loose  []block.Extent
	report Report
	// blind is set when a page was unreadable, so that the sums cannot agree.
	blind bool
}

func (p *Pool) audit(ctx context.Context) (Report, error) {
	a := &auditor{pool: p, ctx: ctx, ledgers: map[uint32]*ledger{}}
	if err := a.capture(); err != nil {
		return Report{}, err
	}
	defer p.unpin(a.view)
	for _, class := range slices.Sorted(maps.Keys(a.view.catalog)) {
		if err := a.checkClass(class); err != nil {
			return a.report, err
		}
	}
	if err := errors.Join(a.checkSystem(), a.checkTables()); err != nil {
		return a.report, err
	}
	for _, l := range a.sortedLedgers() {
		a.compare(l, &l.stored, "the stored map")
		l.reached.Set(space.Run{Slots: header.Bytes / space.SlotBytes})
	}
	a.reach(a.loose)
	for _, l := range a.sortedLedgers() {
		a.compare(l, l.live, "the allocator")
		a.report.Bytes += l.reached.Bytes()
	}
	return a.report, nil
}

func (a *auditor) sortedLedgers() (list []*ledger) {
	for _, id := range slices.Sorted(maps.Keys(a.ledgers)) {
		list = append(list, a.ledgers[id])
	}
	return list
}

// capture holds everything still for a moment, to take a consistent picture and
// to check the headers and the log.
func (a *auditor) capture() (err error) {
	p := a.pool
	p.gate.Lock()
	defer p.gate.Unlock()
	p.upkeepMu.Lock()
	defer p.upkeepMu.Unlock()
	p.commitMu.Lock()
	defer p.commitMu.Unlock()
	p.retired.mu.Lock()
	defer p.retired.mu.Unlock()
	if err := p.writable(); err != nil {
		return err
	}
	signed, err := p.meta.Sign(p.log.Signer)
	if err != nil {
		return err
	}
	if a.view, err = p.acquire(); err != nil {
		return err
	}
	a.report.Unsettled = p.meta.Unsettled
	for _, d := range p.store.Devices() {
		p.store.Space(d, func(s *space.Allocator) { a.ledgers[d.ID] = &ledger{device: d, live: s.Clone()} })
	}
	for _, d := range p.attached() {
		written, err := p.writeSuper(d)
		a.report.Repaired += int64(written)
		a.note(errors.Join(err, signed.Repair(p.store, d)))
	}
	for _, segment := range p.nextMeta().Log {
		a.loose = append(a.loose, segment.Copies...)
		deltas, err := p.log.Read(segment)
		a.note(err)
		for _, delta := range deltas {
			_, err := p.log.Decode(delta)
			a.note(err)
		}
	}
	for _, g := range []*generation{p.active, p.frozen} {
		if g != nil {
			a.loose = append(a.loose, a.extents(slices.Concat(g.blocks, g.displaced)...)...)
		}
	}
	for _, e := range p.retired.list {
		a.loose = append(a.loose, e.freed...)
	}
	return nil
}

func (a *auditor) note(err error) {
	if err != nil {
		a.report.add(Problem{Err: err})
	}
}

func (a *auditor) faultf(format string, args ...any) {
	a.note(fmt.Errorf("%w: %s", storage.ErrCorrupt, fmt.Sprintf(format, args...)))
}

func (a *auditor) extents(refs ...block.Ref) []block.Extent {
	extents, err := block.Extents(refs...)
	a.note(err)
	return extents
}

// reach accounts for extents, each of which must be reached only once.
func (a *auditor) reach(extents []block.Extent) {
	for _, extent := range extents {
		if l := a.ledgers[extent.Device]; l == nil {
			a.faultf("a pointer names device number %d, which the pool lacks", extent.Device)
		} else if !l.reached.Set(extent.Run) {
			a.faultf("device %s: the space at offset %d is used twice", l.device.Path, extent.Offset())
		}
	}
}

func (a *auditor) compare(l *ledger, account *space.Map, name string) {
	if bytes := l.reached.Without(account); bytes > 0 && !a.blind {
		a.faultf("device %s: %d bytes are in use, but free in %s", l.device.Path, bytes, name)
	}
	if bytes := account.Without(&l.reached); bytes > 0 && !a.blind {
		a.faultf("device %s: %d bytes are taken in %s, but nothing points at them", l.device.Path, bytes, name)
	}
}

// verify reads every copy of a block, and checks that it lies where it should.
func (a *auditor) verify(class block.Class, key []byte, ref block.Ref) error {
	store := a.pool.store
	a.report.Blocks++
	if err := store.Verify(class, ref); errors.Is(err, block.ErrUnrepaired) || key == nil {
		a.note(err)
	} else if err != nil {
		a.report.add(Problem{storage.Class(class), bytes.Clone(key), err})
	}
	pieces, _ := ref.Pieces() // Verify has reported a malformed one
	rules := relocation{pool: a.pool, remirror: true}
	if !a.report.Unsettled && slices.ContainsFunc(pieces, func(piece block.Piece) bool { return rules.misplaced(class, piece) }) {
		a.faultf("a block of class %d lacks its mirror or lies on a device that is barred to it", class)
	}
	return a.pool.interrupted(a.ctx)
}

// walk checks a tree of a class.
func (a *auditor) walk(class block.Class, root block.Ref, entry func(btree.Key, []byte) error) error {
	var before int
	return a.pool.tree(class, root).Walk(btree.Visitor{
		Page: func(ref block.Ref) error {
			a.reach(a.extents(ref))
			before = len(a.report.Problems)
			return a.verify(class, nil, ref)
		},
		Entry: entry,
		Fault: func(err error) error {
			if a.blind = true; len(a.report.Problems) == before {
				a.note(err)
			}
			return nil
		},
	})
}

func (a *auditor) checkClass(class block.Class) error {
	r := a.view.catalog[class]
	reverse := a.pool.tree(class, r.reverse)
	var unmatched int64
	err := a.walk(class, r.data, func(key btree.Key, value []byte) error {
		a.report.Keys++
		if outside(value) == nil {
			return nil
		}
		extents := a.extents(outside(value))
		a.reach(extents)
		for _, extent := range extents {
			unmatched++
			found, _, err := reverse.Get(reverseKey(extent))
			if err == nil && !bytes.Equal(found, ownerOf(extent, key).encode()) {
				a.faultf("the reverse map of class %d is wrong about key %.200q", class, key.Bytes)
			}
		}
		return a.verify(class, key.Bytes, outside(value))
	})
	if err != nil {
		return err
	}
	err = a.walk(class, r.reverse, func(btree.Key, []byte) error { unmatched--; return nil })
	if err == nil && unmatched < 0 && !a.blind {
		a.faultf("the reverse map of class %d has %d entries too many", class, -unmatched)
	}
	return err
}

func (a *auditor) checkSystem() error {
	err := a.pool.walkSystem(a.view.system, systemVisitor{
		page: func(ref block.Ref) error {
			a.loose = append(a.loose, a.extents(ref)...)
			return a.verify(block.System, nil, ref)
		},
		class: func(block.Class, roots) {},
		record: func(device uint32, index int64, record []byte) error {
			if l := a.ledgers[device]; l != nil {
				return l.stored.LoadRecord(index, record)
			}
			return errSpaceMap
		},
	})
	if errors.Is(err, storage.ErrCorrupt) {
		a.blind = true
		a.note(err)
		return nil
	}
	return err
}

// checkTables checks the large values that await a rollup.
func (a *auditor) checkTables() (err error) {
	for _, table := range a.view.tables {
		table.Ascend(memtable.Position{}, func(e memtable.Entry) bool {
			ref := outside(e.Value)
			if ref == nil || err != nil {
				return err == nil
			}
			merged, _, _ := a.pool.tree(e.Class, a.view.catalog[e.Class].data).Get(e.Key) // damage there is reported already
			if !bytes.Equal(merged, e.Value) {
				a.loose = append(a.loose, a.extents(ref)...)
				err = a.verify(e.Class, e.Bytes, ref)
			}
			return true
		})
	}
	return err
}
