package pool

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/internal/header"
)

// Confine replaces the classes of all devices: each class in homes is stored only on the devices
// with those paths. The rules bind when it returns, and what breaks them moves in the background.
func (p *Pool) Confine(homes map[storage.Class][]string) error {
	classes := map[uint32][]storage.Class{}
	for _, class := range slices.Sorted(maps.Keys(homes)) {
		for _, path := range homes[class] {
			d := p.deviceAt(path)
			if d == nil || p.store.Draining(d) {
				return named(path, fmt.Errorf("%w: it is not a member that takes data", ErrForeign))
			}
			classes[d.ID] = slices.Compact(append(classes[d.ID], class))
		}
	}
	p.commitMu.Lock()
	defer p.commitMu.Unlock()
	if !slices.ContainsFunc(p.meta.Members, func(m header.Member) bool { return !slices.Equal(m.Classes, classes[m.ID]) }) {
		return nil
	}
	m := p.nextMeta()
	for i := range m.Members {
		m.Members[i].Classes = classes[m.Members[i].ID]
	}
	m.Unsettled = true
	if err := errors.Join(p.writable(), checkMirrors(m), m.CheckTable()); err != nil {
		return err
	}
	if err := p.writeMeta(m); err != nil {
		return err
	}
	p.store.Confine(classes)
	p.confinements.Add(1)
	p.nudge()
	return nil
}
