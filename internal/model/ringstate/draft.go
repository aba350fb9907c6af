package ringstate

import (
	"math/bits"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/ring"
)

// rememberedEdits is how many edits back a retry is recognised.
const rememberedEdits = 64

// Draft is the next version while it is being edited.
type Draft struct {
	*State
	// replan is set by an edit that may change who holds what.
	replan   bool
	newForms uint64
}

// Found makes the first version of a ring.
func Found(ringID string, sectorBits int, founder Member, admin Key) (*State, error) {
	if err := founder.validate(); err != nil {
		return nil, err
	}
	if founder.Witness {
		return nil, wire.Errorf(wire.Invalid, "a witness cannot found a ring, because it stores no data")
	}
	first, err := ring.NewLayout(sectorBits, founder.node())
	if err != nil {
		return nil, wire.Errorf(wire.Invalid, "%v", err)
	}
	d := &Draft{State: &State{
		Header:  Header{Version: 1, Settled: 1, RingID: ringID},
		Members: []*Member{&founder},
		Pools:   []*Pool{{Current: layout{first}}},
	}}
	admin.Admin = true
	return d.State, d.CreateKey(admin)
}

// Edit works out the version that a change would make, and its difference.
func (s *State) Edit(id uint64, change func(*Draft) error) (*State, *Delta, error) {
	d := &Draft{State: s.clone()}
	d.planned = s.Planned()
	d.Version++
	d.Edits = append(slices.Clone(s.Edits[max(0, len(s.Edits)+1-rememberedEdits):]), id)
	if err := change(d); err != nil {
		return nil, nil, err
	}
	d.dropUnused()
	if d.replan || !sameRoutes(s.routes(), d.routes()) {
		if err := d.plan(); err != nil {
			return nil, nil, err
		}
	}
	d.dropEnvelopes()
	// The clone has none of the lookups that the draft may have cached.
	next := d.clone()
	next.planned = 0
	return next, s.deltaTo(next), nil
}

// dropUnused forgets the forms and pools that no bucket has.
func (d *Draft) dropUnused() {
	forms, pools := map[FormID]bool{}, map[PoolKey]bool{{}: true}
	for _, b := range d.Buckets {
		pools[b.Records.Pool], pools[b.NextRecords.Pool] = true, true
		for _, id := range b.Forms {
			forms[id], pools[d.Form(id).Spread.Pool] = true, true
		}
	}
	d.Forms = slices.DeleteFunc(d.Forms, func(f *Form) bool { return !forms[f.ID] })
	d.Pools = slices.DeleteFunc(d.Pools, func(p *Pool) bool { return !pools[p.Key] })
}

// usePool makes the pool if it is new, out of the members that have joined.
func (d *Draft) usePool(key PoolKey) error {
	if d.Pool(key) != nil {
		return nil
	}
	nodes := slices.DeleteFunc(d.wanted(key), func(n ring.Node) bool { return !d.Full(n.ID) })
	at := slices.IndexFunc(nodes, func(n ring.Node) bool { return !n.Witness })
	if at < 0 {
		return wire.Errorf(wire.Conflict, "%s has no node that stores data: `ringstore member set` gives nodes labels and clearances", key)
	}
	first, err := ring.NewLayout(bits.Len(uint(d.Layout().Sectors()-1)), nodes[at])
	if err == nil {
		first, err = first.Rebalance(nodes)
	}
	if err != nil {
		return wire.Errorf(wire.Conflict, "%s: %v", key, err)
	}
	put(&d.Pools, &Pool{Key: key, Current: layout{first}})
	return nil
}

// wanted lists the nodes that the pool should have.
func (d *Draft) wanted(key PoolKey) []ring.Node {
	var nodes []ring.Node
	for _, m := range d.Members {
		if m.Stage == Serving && key.selects(m) {
			nodes = append(nodes, m.node())
		}
	}
	return nodes
}

func (m *Member) node() ring.Node {
	return ring.Node{ID: m.ID, Weight: m.Weight, Zone: m.Zone, Witness: m.Witness, FixedIDs: m.FixedIDs}
}

// plan aims the handover at what is now wanted. A handover that was joint goes
// back to copying, which is safe because its writes all reached the old holders.
func (d *Draft) plan() error {
	for i, pool := range d.Pools {
		next, err := d.planPool(pool)
		if err != nil {
			return err
		}
		if next != pool.Next.Layout || pool.NextDetours != nil {
			d.Pools[i] = &Pool{Key: pool.Key, Current: pool.Current, Detours: pool.Detours, Next: layout{next}}
		}
	}
	moving := slices.ContainsFunc(d.Pools, func(p *Pool) bool { return p.Next.Layout != nil }) ||
		slices.ContainsFunc(d.Buckets, func(b *Bucket) bool { return b.Records != b.NextRecords }) ||
		slices.ContainsFunc(d.Members, func(m *Member) bool { return m.NextStore != 0 })
	if moving {
		d.Phase = Copying
	} else {
		d.Finish()
	}
	return nil
}

// planPool returns the pool's next layout, or nil if the present one will do.
func (d *Draft) planPool(pool *Pool) (*ring.Layout, error) {
	wanted := d.wanted(pool.Key)
	if d.dataNodes(pool.Key) == 0 {
		if d.inUse(pool.Key) {
			return nil, wire.Errorf(wire.Conflict, "%s would have no node left that stores data", pool.Key)
		}
		// Buckets have turned away from this pool, but some of their data may
		// not have left it yet. It goes to any node that may hold it.
		wanted = d.wanted(PoolKey{Class: pool.Key.Class})
	}
	// Build on the plan so far, so that what has been copied stays of use,
	// unless that plan has a node that is no longer coming.
	base := pool.Future().base
	for _, node := range base.Nodes() {
		_, present := pool.Current.Node(node.ID)
		if !present && !slices.ContainsFunc(wanted, func(n ring.Node) bool { return n.ID == node.ID }) {
			base = pool.Current.Layout
		}
	}
	next, err := base.Rebalance(wanted)
	switch {
	case err != nil:
		return nil, wire.Errorf(wire.Conflict, "%s: %v", pool.Key, err)
	case next.Equal(pool.Current.Layout) && pool.Detours == nil:
		return nil, nil
	case next.Equal(pool.Next.Layout):
		return pool.Next.Layout, nil
	}
	return next, nil
}

// inUse reports whether the pool is one that new data goes to.
func (s *State) inUse(key PoolKey) bool {
	return key == PoolKey{} || slices.ContainsFunc(s.Buckets, func(b *Bucket) bool {
		return b.NextRecords.Pool == key || s.Form(b.Form).Spread.Pool == key ||
			b.ColdForm != 0 && s.Form(b.ColdForm).Spread.Pool == key
	})
}

// Finish ends the handover: the future holders become the only ones.
func (d *Draft) Finish() {
	if d.Phase != Stable {
		d.Phase, d.Settled = Stable, d.Version
	}
	for i, pool := range d.Pools {
		if pool.Next.Layout != nil {
			d.Pools[i] = &Pool{Key: pool.Key, Current: pool.Next, Detours: pool.NextDetours}
		}
	}
	for i, old := range d.Buckets {
		if old.Records != old.NextRecords {
			b := *old
			b.Records = b.NextRecords
			d.Buckets[i] = &b
		}
	}
	d.Members = slices.DeleteFunc(d.Members, func(m *Member) bool { return m.departing() && !d.detained(m) })
	// The next handover copies what it can of the sectors that had to stay with them.
	d.replan = d.replan || slices.ContainsFunc(d.Members, (*Member).departing)
	for i, old := range d.Members {
		if old.NextStore != 0 {
			m := *old
			m.Store, m.NextStore, m.Lost = m.NextStore, 0, false
			d.Members[i] = &m
		}
	}
}

// checkWord checks a name that people type and read.
func checkWord(what, word string) error {
	if word == "" || len(word) > maxWordBytes || !utf8.ValidString(word) || strings.ContainsFunc(word, unicode.IsControl) {
		return wire.Errorf(wire.Invalid, "the %s %q is not 1 to %d bytes of printable text", what, word, maxWordBytes)
	}
	return nil
}
