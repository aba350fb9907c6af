package pool

import (
	"context"
	"errors"

	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/internal/block"
	"github.com/ringstore/ringstore/storage/internal/space"
)

// Compaction moves data when more than one part in so many of a file is waste.
const (
	askedShare = 64
	quietShare = 16
	busyShare  = 2 // heavy writing soon fills the gaps by itself
)

// Compact rolls up the log, moves data out of sparse groups and from the ends of
// files, and hands the unused space back to the file system. The pool also does
// that unasked. Space that an open snapshot or cursor holds stays.
func (p *Pool) Compact() error {
	ctx := context.Background()
	if err := p.beginAdmin(ctx); err != nil {
		return err
	}
	defer p.endAdmin()
	if err := p.flush(true); err != nil && !errors.Is(err, storage.ErrNoSpace) {
		return err
	}
	return p.compact(ctx, askedShare)
}

// compact does Compact's work after the rollup. The caller has its admin turn.
func (p *Pool) compact(ctx context.Context, share int64) error {
	unpinned := p.awaitReaders()
	// Trimming comes first too, since it is quick and moving is not.
	if err := p.trim(); err != nil || !unpinned {
		return err
	}
	if share == quietShare && !p.anyDevice(func(a *space.Allocator) bool { return a.Churned(share) }) {
		return nil
	}
	defer p.anyDevice(func(a *space.Allocator) bool { a.EndVacating(); return false })
	for _, vacate := range []func(*space.Allocator, int64) bool{
		(*space.Allocator).VacateSparse,
		(*space.Allocator).VacateTail,
		(*space.Allocator).VacateTail, // for the pages that moving has written at the end
	} {
		if !p.anyDevice(func(a *space.Allocator) bool { a.EndVacating(); return vacate(a, share) }) {
			continue
		}
		if err := (&relocation{pool: p, ctx: ctx}).run(); errors.Is(err, storage.ErrNoSpace) {
			break
		} else if err != nil {
			return err
		}
		p.awaitReaders()
	}
	return p.trim()
}

// anyDevice asks every allocator, and reports whether any said yes.
func (p *Pool) anyDevice(ask func(*space.Allocator) bool) (yes bool) {
	for _, d := range p.attached() {
		p.store.Space(d, func(a *space.Allocator) { yes = ask(a) || yes })
	}
	return yes
}

// trim hands empty groups back to the file system.
func (p *Pool) trim() (err error) {
	p.store.Owe(block.System, p.debt.Load())
	for _, d := range p.attached() {
		for more := true; more; {
			if err := p.writable(); err != nil {
				return err
			}
			if p.store.Space(d, func(a *space.Allocator) { more, err = a.Trim() }); err != nil {
				return d.Named(err)
			}
		}
	}
	return nil
}
