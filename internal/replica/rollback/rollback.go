// Package rollback finds out when a node's store has gone back in time, as one does
// that is resumed from an old disk image. Such a store looks sound, but its votes could
// undo writes and bring back what was deleted.
//
// Each store counts the seconds in which it was written to, and a few other members
// remember the count. A count is on disk before anyone is told of it, so a store that is
// found below one has lost something.
package rollback

import (
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/catalog"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/ring"
)

const (
	format = 1
	// neighbours is how many members remember a store's count.
	neighbours = 4
	countEvery = time.Second
	// askEvery is the pause between a starting node's tries to reach a neighbour.
	askEvery = 200 * time.Millisecond
)

// ErrGoneBack is why such a store is out of service.
var ErrGoneBack = wire.Errorf(wire.Unavailable, "the store is older than the other members remember it")

// mark is how far a store had come, in one run of its node.
type mark struct {
	Store uint64 `cbor:"1,keyasint"`
	Run   uint64 `cbor:"2,keyasint"`
	Count uint64 `cbor:"3,keyasint,omitempty"`
}

// report tells a neighbour of a mark.
type report struct {
	mark `cbor:"1,keyasint"`
	// Start is the count at which the run began.
	Start uint64 `cbor:"2,keyasint,omitempty"`
	// Overrule replaces whatever the neighbour remembers.
	Overrule bool `cbor:"3,keyasint,omitempty"`
}

// behind reports whether the store has been further than the report can account for.
func (r *report) behind(remembered mark) bool {
	if remembered.Run == r.Run {
		return remembered.Count > r.Count
	}
	return remembered.Store == r.Store && remembered.Count > r.Start
}

// reportMethod answers with what the neighbour then remembers.
var reportMethod = rpc.Method[report, mark]{ID: 80, Diskless: true, Timeout: 2 * time.Second}

// progress is what a store keeps.
type progress struct {
	Count uint64 `cbor:"1,keyasint,omitempty"`
	// GoneBack outlasts a restart, by which the count may have caught up.
	GoneBack bool                 `cbor:"2,keyasint,omitempty"`
	Others   map[ring.NodeID]mark `cbor:"3,keyasint,omitempty"`
}

// Detector is one node's part. It is safe for concurrent use.
type Detector struct {
	ep       *rpc.Endpoint
	catalog  *catalog.Catalog
	store    *local.Store
	goneBack atomic.Bool

	// Only Run uses these. told has the neighbours that know of the present count.
	own     report
	told    map[ring.NodeID]bool
	applied uint64

	mu      sync.Mutex
	others  map[ring.NodeID]mark
	unsaved bool
}

// New serves the node's part. With trust, the store is taken as it is, whatever others remember.
func New(ep *rpc.Endpoint, cat *catalog.Catalog, store *local.Store, trust bool) (*Detector, error) {
	saved, err := load(store)
	if err != nil {
		return nil, err
	}
	d := &Detector{ep: ep, catalog: cat, store: store, told: map[ring.NodeID]bool{}, others: map[ring.NodeID]mark{}, unsaved: trust}
	d.own = report{mark: mark{Store: store.Incarnation(), Run: ep.Runtime.Random() | 1, Count: saved.Count}, Start: saved.Count, Overrule: trust}
	maps.Copy(d.others, saved.Others)
	switch {
	case trust || store.Fresh():
		cat.Confirm()
	case saved.GoneBack:
		d.condemn()
	}
	rpc.Handle(ep, reportMethod, d.serveReport)
	return d, nil
}

func load(store *local.Store) (*progress, error) {
	sealed, err := store.Setting(local.Progress)
	if sealed == nil {
		return &progress{}, err
	}
	return wire.Unseal[progress](format, sealed)
}

// GoneBack reports whether the store has been found to be an old one.
func (d *Detector) GoneBack() bool { return d.goneBack.Load() }

func (d *Detector) condemn() {
	d.goneBack.Store(true)
	d.catalog.StandAside(ErrGoneBack)
}

func (d *Detector) serveReport(_ context.Context, from rpc.Origin, r *report) (*mark, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	known := d.others[from.Node]
	if known != r.mark && (!r.behind(known) || r.Overrule && known.Run != r.Run) {
		known, d.others[from.Node], d.unsaved = r.mark, r.mark, true
	}
	return &known, nil
}

// Run confirms the store, and then counts and tells, until the context ends.
func (d *Detector) Run(ctx context.Context) {
	for confirmed := false; ; {
		// A count that began before the neighbours had spoken could overtake theirs.
		if confirmed || d.GoneBack() {
			d.save()
		}
		pause := countEvery
		if !d.GoneBack() && d.tell(ctx) && !confirmed {
			confirmed = true
			d.catalog.Confirm()
		} else if !confirmed && !d.GoneBack() {
			pause = askEvery
		}
		if !sched.Sleep(ctx, d.ep.Runtime, pause) {
			return
		}
	}
}

// save raises the count if anything else has been written, and keeps the others' marks.
func (d *Detector) save() {
	applied, state := d.store.Disk().Applied(), d.catalog.State()
	next := progress{Count: d.own.Count, GoneBack: d.GoneBack()}
	if applied != d.applied && !next.GoneBack {
		next.Count++
	}
	d.mu.Lock()
	maps.DeleteFunc(d.others, func(node ring.NodeID, _ mark) bool { return !state.Admits(node) })
	unsaved := d.unsaved
	next.Others, d.unsaved = maps.Clone(d.others), false
	d.mu.Unlock()
	if !unsaved && next.Count == d.own.Count {
		return
	}
	if d.store.SetSetting(local.Progress, wire.Seal(format, &next)) != nil {
		d.markUnsaved()
		return
	}
	if d.applied = applied + 1; next.Count != d.own.Count {
		d.own.Count = next.Count
		clear(d.told)
	}
}

func (d *Detector) markUnsaved() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.unsaved = true
}

// tell reports to the neighbours that are not up to date. It returns whether one has
// answered, or there are none, and none has objected.
func (d *Detector) tell(ctx context.Context) (vouched bool) {
	state, own := d.catalog.State(), d.own
	all := Neighbours(state, d.ep.Self)
	untold := slices.DeleteFunc(slices.Clone(all), func(node ring.NodeID) bool { return d.told[node] })
	vouched = len(untold) < len(all) || len(all) == 0
	for _, answer := range rpc.Broadcast(ctx, d.ep, reportMethod, untold, state.Version, &own).All(ctx) {
		switch {
		case answer.Err == nil && own.behind(*answer.Reply):
			d.condemn()
			d.markUnsaved()
			return false
		case answer.Err == nil || wire.CodeOf(answer.Err) == wire.Invalid:
			// The first release does not know the call, and has nothing to object.
			d.told[answer.From], vouched = true, true
		}
	}
	// The answers may have shown that an old image's neighbours are no longer the right ones.
	return vouched && slices.Equal(all, Neighbours(d.catalog.State(), d.ep.Self))
}

// Neighbours lists the members that remember how far the node's store has come.
func Neighbours(state *ringstate.State, node ring.NodeID) []ring.NodeID {
	others := slices.DeleteFunc(state.FullNodes(), func(other ring.NodeID) bool { return other == node })
	at, _ := slices.BinarySearch(others, node)
	return slices.Concat(others[at:], others[:at])[:min(neighbours, len(others))]
}

// Knows reports whether this node has saved a mark by which it would find out that the
// image is an old one of the given member's store.
func (d *Detector) Knows(node ring.NodeID, image *local.Store) bool {
	mine, err := load(d.store)
	if err != nil {
		return false
	}
	theirs, err := load(image)
	return err == nil && (&report{mark: mark{Store: image.Incarnation()}, Start: theirs.Count}).behind(mine.Others[node])
}
