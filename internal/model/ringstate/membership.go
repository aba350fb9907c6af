package ringstate

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/ring"
)

const (
	maxMembers = 4096
	// maxTraits bounds each list that describes a member.
	maxTraits = 256
)

func (m *Member) validate() (err error) {
	if m.Weight == 0 {
		return wire.Errorf(wire.Invalid, "a node's weight must be above zero")
	}
	if max(len(m.Labels), len(m.Clearance), len(m.FixedIDs), len(m.Addresses)) > maxTraits {
		return wire.Errorf(wire.Invalid, "a node has at most %d labels, clearances, IDs and addresses each", maxTraits)
	}
	m.Labels, err = canonicalLabels(m.Labels)
	err = cmp.Or(err, checkWord("node name", m.Name), checkWord("zone", cmp.Or(m.Zone, "none")))
	for _, class := range m.Clearance {
		err = cmp.Or(err, checkWord("class", class))
	}
	return err
}

func (s *State) nameTaken(name string, by ring.NodeID) bool {
	return slices.ContainsFunc(s.Members, func(m *Member) bool { return m.Name == name && m.ID != by })
}

// Admit adds a node and starts its join. A name that is taken gets a number.
func (d *Draft) Admit(id ring.NodeID, traits Traits, contact Contact, store uint64) error {
	switch {
	case slices.Contains(d.Banned, id):
		return wire.Errorf(wire.Denied, "this node was removed from the ring, and its key is refused: `ringstore init` in an empty folder makes a new one")
	case d.Member(id) != nil:
		return nil
	case len(d.Members) >= maxMembers:
		return wire.Errorf(wire.Conflict, "the ring has %d members, which is the most it takes", maxMembers)
	}
	m := &Member{ID: id, Traits: traits, Contact: contact, Store: store}
	for n := 2; d.nameTaken(m.Name, id); n++ {
		m.Name = fmt.Sprintf("%s-%d", traits.Name, n)
	}
	if err := m.validate(); err != nil {
		return err
	}
	put(&d.Members, m)
	d.replan = true
	return nil
}

func (d *Draft) changeMember(id ring.NodeID, change func(*Member)) error {
	old := d.Member(id)
	if old == nil {
		return wire.Errorf(wire.NotFound, "the node %s is not a member", id)
	}
	m := *old
	change(&m)
	put(&d.Members, &m)
	return m.validate()
}

// SetContact records where a member can be reached.
func (d *Draft) SetContact(id ring.NodeID, contact Contact) error {
	return d.changeMember(id, func(m *Member) { m.Contact = contact })
}

// SetTraits changes what the operator says of a member.
func (d *Draft) SetTraits(id ring.NodeID, traits Traits, force bool) error {
	if d.nameTaken(traits.Name, id) {
		return wire.Errorf(wire.Conflict, "another member is named %q", traits.Name)
	}
	return d.reshape(force, func() error {
		return d.changeMember(id, func(m *Member) { m.Traits = traits })
	})
}

// SetStage makes a member leave, removes it, parks it or brings it back.
func (d *Draft) SetStage(id ring.NodeID, stage Stage, force bool) error {
	if m := d.Member(id); m != nil && m.Stage == Removed && stage != Removed {
		return wire.Errorf(wire.Conflict, "%s is being removed", m.Name)
	}
	err := d.reshape(force || !d.Full(id), func() error {
		return d.changeMember(id, func(m *Member) { m.Stage = stage })
	})
	if err != nil || stage != Removed {
		return err
	}
	d.ban(id)
	if err := d.checkSurvivors(); err != nil || force {
		return err
	}
	return d.checkShards()
}

// checkShards refuses a removal that leaves enough shards only if the writes since
// the ring was last whole reached more holders than they had to.
func (d *Draft) checkShards() error {
	for _, f := range d.Forms {
		for _, old := range d.Pool(f.Spread.Pool).Present().Groups(f.Spread.Placement()) {
			gone := slices.DeleteFunc(slices.Clone(old), func(node ring.NodeID) bool { return d.Member(node).Intact() })
			if f.Coded() && len(old) >= f.Threshold && len(gone) > f.Threshold-f.Data {
				return wire.Errorf(wire.Conflict, "without %s, %d+%d data that was written while another node was down would have too few shards: bring one of them back, or use --force if they are gone for good",
					d.NamesOf(gone), f.Data, f.Parity())
			}
		}
	}
	return nil
}

func (d *Draft) ban(id ring.NodeID) {
	if !slices.Contains(d.Banned, id) {
		d.Banned = append(slices.Clip(d.Banned), id)
	}
}

// reshape makes a change to the members, and refuses it if it takes nodes away
// from a bucket that needs them.
func (d *Draft) reshape(force bool, change func() error) error {
	before := d.clone()
	if err := change(); err != nil {
		return err
	}
	d.replan = true
	if force {
		return nil
	}
	shrinks := memoize(func(pool PoolKey) bool { return d.dataNodes(pool) < before.dataNodes(pool) })
	// The ring's own bucket makes do with the nodes that there are.
	for _, b := range d.UserBuckets() {
		var err error
		if shrinks(d.Form(b.Form).Spread.Pool) || b.ColdForm != 0 && shrinks(d.Form(b.ColdForm).Spread.Pool) {
			err = d.checkFit(b, false)
		}
		if err == nil && shrinks(b.NextRecords.Pool) {
			err = d.checkRoom(b, b.NextRecords, min(b.NextRecords.Holders, b.Policy.Holders()))
		}
		if err != nil {
			return wire.Errorf(wire.Conflict, "%v: add a node first, lower the bucket's policy, or accept less redundancy with --force", err)
		}
	}
	return nil
}

// checkSurvivors refuses a removal after which some data could not be refilled
// with certainty, or no further version could be decided.
func (d *Draft) checkSurvivors() error {
	const remedy = "bring a node back, or accept the loss with `ringstore recover`"
	intact := func(node ring.NodeID) bool { return d.Member(node).Intact() }
	if !d.Voters().Met(d.Admits) {
		return wire.Errorf(wire.Conflict, "too few nodes would be left to agree on the ring: %s", remedy)
	}
	for _, r := range d.routes() {
		for _, old := range d.Pool(r.from.Pool).Present().Groups(r.from.Placement()) {
			if !d.sources(r, old).Met(intact) {
				return wire.Errorf(wire.Conflict, "some data may be only on nodes that would be gone, among %s: %s", d.NamesOf(old), remedy)
			}
		}
	}
	return nil
}

// Refillable reports whether the members that have kept their stores are sure to have all data.
func (s *State) Refillable() bool { return (&Draft{State: s}).checkSurvivors() == nil }

// Replaceable reports whether the other members are sure to have all that the node's store has.
func (s *State) Replaceable(id ring.NodeID) bool {
	d := &Draft{State: s.clone()}
	// Any incarnation will do, since the version is not kept.
	return d.Rebuild(id, 1) == nil && d.checkSurvivors() == nil && d.checkShards() == nil && len(s.FullNodes()) > 1
}

// Rebuild refills a member that has lost its store. Until that is done the
// member has no vote.
func (d *Draft) Rebuild(id ring.NodeID, store uint64) error {
	d.replan = true
	return d.changeMember(id, func(m *Member) {
		if d.Full(id) {
			m.NextStore = store
		} else {
			m.Store = store
		}
	})
}

// Recover makes the ring do without the lost members. Those in stores are alive
// with new stores, and are refilled. A bucket whose records have no node left to
// go to is dropped.
func (d *Draft) Recover(lost []ring.NodeID, stores map[ring.NodeID]uint64) error {
	d.replan = true
	for _, id := range lost {
		err := d.changeMember(id, func(m *Member) {
			m.Lost, m.NextStore = true, stores[id]
			if m.NextStore == 0 {
				m.Stage = Removed
				d.ban(id)
			}
		})
		if err != nil {
			return err
		}
	}
	dataNodes, dropped := memoize(d.dataNodes), map[BucketID]bool{}
	homeless := func(id FormID) bool { return id != 0 && dataNodes(d.Form(id).Spread.Pool) == 0 }
	for _, b := range slices.Clone(d.Buckets) {
		if dataNodes(b.NextRecords.Pool) == 0 {
			dropped[b.ID] = true
		} else if homeless(b.Form) || homeless(b.ColdForm) {
			policy := b.Policy
			policy.Redundancy, policy.ColdAfter, policy.Cold = Redundancy{Pool: b.NextRecords.Pool.labels()}, 0, Redundancy{}
			if err := d.SetPolicy(b.Name, policy); err != nil {
				return err
			}
		}
	}
	d.dropBuckets(dropped)
	return nil
}

// Leap puts a version that no quorum decides beyond any that the lost members may
// have decided among themselves.
func (d *Draft) Leap() { d.Version += 1 << 20 }
