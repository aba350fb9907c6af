package sim

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/internal/replica/rollback"
	"github.com/ringstore/ringstore/storage"
)

var errInputOutput = errors.New("input/output error")

// sickness is how a disk misbehaves for a while.
type sickness struct {
	kind         sicknessKind
	since, until time.Duration
}

type sicknessKind int

const (
	diskFails sicknessKind = iota + 1
	diskHangs
	diskCrawls
)

// sick is what ails the disk now, if anything does.
func (d *disk) sick(now time.Duration) sicknessKind {
	if now >= d.sickness.until {
		return 0
	}
	return d.sickness.kind
}

func sicken(kind sicknessKind) func(*nemesis, *node) bool {
	return func(n *nemesis, victim *node) bool {
		victim.disk.sickness = sickness{kind, n.now, n.now + 3*n.while()}
		return true
	}
}

// page is the keys from one up to another that a damaged page has made unreadable.
type page struct{ from, to string }

func (p *page) has(key string) bool { return p != nil && p.from <= key && key <= p.to }

// blocks reports whether a cursor must cross the page on its way from one key to another.
func (p *page) blocks(from, to string) bool { return p != nil && from <= p.to && p.from <= to }

// rotPage damages a page of the index, which only shows once something reads it.
func (n *nemesis) rotPage(victim *node) bool {
	const kinds = "SVNOOLPRWZcd"
	var keys []string
	prefix := itemKey(storage.DefaultClass, []byte{kinds[n.random.IntN(len(kinds))]})
	victim.disk.items.AscendGreaterOrEqual(item{key: prefix}, func(it item) bool {
		if strings.HasPrefix(it.key, prefix) {
			keys = append(keys, it.key)
		}
		return strings.HasPrefix(it.key, prefix)
	})
	if len(keys) == 0 || !n.mayDestroy() {
		return false
	}
	first := n.random.IntN(len(keys))
	n.doomed, victim.disk.rottenPage = victim, &page{keys[first], keys[min(first+n.random.IntN(4), len(keys)-1)]}
	return true
}

// resumeOldImage takes an image of the disk, and later starts the node from that. It stays
// out of the window in which the ring cannot tell, which docs/guarantees.md states.
func (n *nemesis) resumeOldImage(victim *node) bool {
	original, image := victim.disk, n.newDisk()
	if victim.core == nil || victim.core.Starting() || original.spoilt() || len(rollback.Neighbours(victim.core.Catalog.State(), victim.id)) == 0 {
		return false
	}
	image.items, image.outdated = original.items.Clone(), true
	image.stable = image.items.Clone()
	imaged, downtime := victim.core.Catalog.State(), n.between(0, time.Second)
	later := 1500*time.Millisecond + n.while()
	n.pausedUntil = max(n.pausedUntil, n.now+later+downtime)
	n.after(later, func() {
		store, err := local.Open(n.self, image)
		if err != nil || victim.retired || victim.disk != original || !n.mayDestroy() {
			return
		}
		for _, id := range slices.Concat(rollback.Neighbours(imaged, victim.id), rollback.Neighbours(n.latest, victim.id)) {
			if other := n.node(id); other.core == nil || !other.core.Rollback.Knows(victim.id, store) {
				return
			}
		}
		n.logf("%s is resumed from an old image", victim.id)
		n.report.Faults["old image"]++
		n.crash(victim)
		n.doomed, victim.disk = victim, image
		n.after(downtime, func() { n.start(victim) })
	})
	return false
}

// spoilt reports whether the store on the disk has to be replaced.
func (d *disk) spoilt() bool { return d.rottenPage != nil || d.outdated }

// renew gives a node an empty store while it runs, as package node does.
func (w *world) renew(n *node) {
	if !n.disk.spoilt() {
		w.fail("%s gave up a sound store", n.id)
	}
	w.logf("%s renews its store", n.id)
	w.report.Faults["store renewed"]++
	retired, p := n.core, n.process
	retired.Retire()
	n.disk = w.newDisk()
	n.disk.open(p, w.streamOf("disk/"+p.name))
	err := retired.Inherit(n.disk)
	if err == nil {
		err = w.boot(n, p)
	}
	if err != nil {
		// An operator starts it again.
		w.after(0, func() { w.crash(n); w.start(n) })
	}
}

// replaceDisks does what the status asks of an operator whose node has had damage twice.
func (w *world) replaceDisks(status *api.Status) {
	for _, shown := range status.Nodes {
		if n := w.node(shown.Member.ID); shown.Trouble != nil && strings.Contains(shown.Trouble.Remedy, "replace the disk") && n.disk.spoilt() {
			w.crash(n)
			n.disk = w.newDisk()
			w.start(n)
		}
	}
}
