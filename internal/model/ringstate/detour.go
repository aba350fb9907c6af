package ringstate

import (
	"cmp"
	"errors"
	"slices"

	"github.com/ringstore/ringstore/ring"
)

// maxDetours bounds the layouts that a pool has besides its own.
const maxDetours = 8

// errNoDetour says that the handover cannot get any further without the members that are out.
var errNoDetour = errors.New("no detour would help")

// Detour aims the handover at what can be had without the members that are out. A sector
// that needs one of them goes to other holders for the time being or, if it has no quorum
// or they are too few, stays where it is. Straighten makes up for that later.
func (d *Draft) Detour(out []ring.NodeID) error {
	// A member with a new store, or one given up by a recovery, is awaited whatever it holds.
	awaited := func(m *Member) bool { return m.Lost || m.NextStore != 0 && slices.Contains(out, m.ID) }
	if d.Level() < 2 || d.Phase == Stable || slices.ContainsFunc(d.Members, awaited) {
		return errNoDetour
	}
	p := &planner{Draft: d, before: d.clone(), out: out}
	changed := false
	for i, pool := range d.Pools {
		next, err := p.around(pool)
		if err != nil {
			return err
		}
		if !next.equal(pool.NextDetours) {
			aimed := *pool
			aimed.Next.Layout, aimed.NextDetours = pool.Future().base, next
			d.Pools[i], changed = &aimed, true
		}
	}
	// To fetch nothing is of no use to a node that is to come, or to one that cannot go.
	if !changed || !p.fetches && slices.ContainsFunc(d.Members, func(m *Member) bool { return d.detained(m) || m.Stage == Serving && !d.Full(m.ID) }) {
		return errNoDetour
	}
	d.Phase = Copying
	return nil
}

// Detoured reports whether some sectors are not where their pool's layout has them.
func (s *State) Detoured() bool {
	return slices.ContainsFunc(s.Pools, func(p *Pool) bool { return p.Detours != nil })
}

// Straighten starts the handover that ends all detours.
func (d *Draft) Straighten() { d.replan = true }

// detained reports whether a member that is to go is still needed after the handover.
func (s *State) detained(m *Member) bool {
	return m.departing() && slices.ContainsFunc(s.Pools, func(p *Pool) bool { return p.Future().Has(m.ID) })
}

func (m *Member) departing() bool { return m.Stage == Leaving || m.Stage == Removed }

// planner works out one Detour.
type planner struct {
	*Draft
	before *State
	out    []ring.NodeID
	// fetches says that some node is to gather something.
	fetches bool
}

func (p *planner) around(pool *Pool) (*detours, error) {
	aim := pool.Future().base
	routes := slices.DeleteFunc(slices.Clone(p.before.routes()), func(r route) bool { return r.to.Pool != pool.Key })
	// This fails if no node would be left, and then there is no such choice.
	without, _ := aim.Rebalance(slices.DeleteFunc(aim.Nodes(), func(n ring.Node) bool { return slices.Contains(p.out, n.ID) }))
	var list []detour
	for i := range aim.Sectors() {
		sector := ring.Sector(i)
		choices := []*ring.Layout{aim, without, pool.Present().At(sector)}
		at := slices.IndexFunc(choices, func(l *ring.Layout) bool {
			thins := l == without && slices.ContainsFunc(routes, func(r route) bool {
				return l != nil && len(l.Holders(r.to.Placement(), sector)) < len(aim.Holders(r.to.Placement(), sector))
			})
			return l != nil && !thins && p.feasible(pool.Key, routes, sector, l)
		})
		if at < 0 {
			return nil, errNoDetour
		}
		if choices[at] == aim {
			continue
		}
		known := slices.IndexFunc(list, func(d detour) bool { return d.Layout.Layout == choices[at] })
		if known < 0 {
			known, list = len(list), append(list, detour{Layout: layout{choices[at]}})
		}
		list[known].Sectors = list[known].Sectors.With(sector)
	}
	switch {
	case len(list) > maxDetours:
		return nil, errNoDetour
	case len(list) == 0:
		return nil, nil
	}
	return &detours{List: list}, nil
}

// feasible reports whether the sector can be handed over to the layout's holders.
func (p *planner) feasible(key PoolKey, routes []route, sector ring.Sector, to *ring.Layout) bool {
	s, fetches := p.before, false
	up := func(node ring.NodeID) bool { return s.Admits(node) && !slices.Contains(p.out, node) }
	serves := func(node ring.NodeID) bool { return up(node) && s.Member(node).Intact() }
	if key == (PoolKey{}) && sector == 0 && !s.Majority(to.Holders(voting, 0)).Met(up) {
		return false
	}
	for _, r := range routes {
		h := Holding{Old: s.Pool(r.from.Pool).Present().Holders(r.from.Placement(), sector), New: to.Holders(r.to.Placement(), sector), state: s}
		writable := func(nodes []ring.NodeID) bool { return s.Need(nodes, cmp.Or(r.written, len(nodes)/2+1)).Met(serves) }
		if writable(h.Old) && !writable(h.New) {
			return false
		}
		for _, node := range h.New {
			if h.Merges(node) {
				if fetches = true; !up(node) || !s.sources(r, h.Old).Met(serves) {
					return false
				}
			}
		}
	}
	p.fetches = p.fetches || fetches
	return true
}
