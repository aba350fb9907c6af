package ringstate

import (
	"cmp"
	"slices"

	"github.com/ringstore/ringstore/internal/model/paxos"
	"github.com/ringstore/ringstore/ring"
)

// voting places the members that decide the next version.
var voting = ring.Placement{Clones: 5}

// Group is data that is placed alike: the records of a bucket, or the chunks of
// a form. Exactly one field is set.
type Group struct {
	Bucket BucketID `cbor:"1,keyasint,omitempty"`
	Form   FormID   `cbor:"2,keyasint,omitempty"`
}

// route is how a group's data moves in a handover.
type route struct {
	from, to Spread
	// written is the fewest holders that a completed write has reached. Zero
	// stands for a majority.
	written int
}

func (b *Bucket) route() route { return route{from: b.Records, to: b.NextRecords} }

func (f *Form) route() route {
	return route{from: f.Spread, to: f.Spread, written: min(f.Threshold, f.WholeCopies())}
}

// routes lists the distinct routes of all groups.
func (s *State) routes() []route {
	s.index()
	return s.routeList
}

// routes is not cached for a draft, which changes.
func (d *Draft) routes() []route { return d.findRoutes() }

func (s *State) findRoutes() []route {
	var routes []route
	seen := map[route]bool{}
	s.eachRoute(func(_ Group, r route) {
		if !seen[r] {
			seen[r] = true
			routes = append(routes, r)
		}
	})
	return routes
}

// eachRoute visits every group with its route.
func (s *State) eachRoute(visit func(Group, route)) {
	for _, b := range s.Buckets {
		visit(Group{Bucket: b.ID}, b.route())
	}
	for _, f := range s.Forms {
		visit(Group{Form: f.ID}, f.route())
	}
}

// Holding is who holds one sector of a group.
type Holding struct {
	// Old are the present holders, and New those after the handover, if any.
	Old, New []ring.NodeID
	state    *State
}

// Holding is empty for a group that no longer exists.
func (s *State) Holding(g Group, sector ring.Sector) Holding {
	if g.Form != 0 {
		if f := s.Form(g.Form); f != nil {
			return s.holding(f.route(), sector)
		}
	} else if b := s.Bucket(g.Bucket); b != nil {
		return s.holding(b.route(), sector)
	}
	return Holding{state: s}
}

// RecordHolding is who holds the object's record.
func (s *State) RecordHolding(b *Bucket, name string) Holding {
	return s.holding(b.route(), s.SectorOf(b.ID.ObjectID(name)))
}

func (s *State) holding(r route, sector ring.Sector) Holding {
	pool := s.Pool(r.from.Pool)
	h := Holding{Old: pool.Present().Holders(r.from.Placement(), sector), state: s}
	h.New = h.Old
	if r.to != r.from || pool.Next.Layout != nil {
		h.New = s.Pool(r.to.Pool).Future().Holders(r.to.Placement(), sector)
	}
	return h
}

// Sets are the sets of holders that a write must satisfy: the old one, and in
// the joint phase the new one if it differs.
func (h Holding) Sets() [][]ring.NodeID {
	isNew := func(n ring.NodeID) bool { return !slices.Contains(h.Old, n) }
	if h.state.Phase != Joint || len(h.Old) == len(h.New) && !slices.ContainsFunc(h.New, isNew) {
		return [][]ring.NodeID{h.Old}
	}
	return [][]ring.NodeID{h.Old, h.New}
}

// Quorum is what an operation on a record needs.
func (h Holding) Quorum() paxos.Quorum {
	sets := h.Sets()
	quorum := make(paxos.Quorum, len(sets))
	for i, nodes := range sets {
		quorum[i] = h.state.Majority(nodes)
	}
	return quorum
}

// Nodes lists the holders that take part in operations now.
func (h Holding) Nodes() []ring.NodeID { return h.Quorum().Nodes() }

// Serves reports whether the node takes part in operations now.
func (h Holding) Serves(node ring.NodeID) bool {
	return slices.Contains(h.Old, node) || h.state.Phase == Joint && slices.Contains(h.New, node)
}

// Merges reports whether the node must gather the sector from the old holders
// before the handover may end. That is so for a node that is new to the sector.
// Where the set shrinks it is so for all, since the holders that stay may be
// the very ones that missed a write.
func (h Holding) Merges(node ring.NodeID) bool {
	// A sector that must stay where it is keeps even a holder that has been removed.
	if !slices.Contains(h.New, node) || !h.state.Admits(node) {
		return false
	}
	return h.Newcomer(node) || len(h.New) < len(h.Old) || h.state.surviving(h.Old) < len(h.Old)
}

// Newcomer reports whether the node has yet to be given the sector.
func (h Holding) Newcomer(node ring.NodeID) bool {
	return !slices.Contains(h.Old, node) || !h.state.Member(node).Intact()
}

// surviving counts the nodes that no forced recovery has given up.
func (s *State) surviving(nodes []ring.NodeID) int {
	count := 0
	for _, node := range nodes {
		if m := s.Member(node); m == nil || !m.Lost {
			count++
		}
	}
	return count
}

// Need caps a threshold by the holders that there are.
func (s *State) Need(nodes []ring.NodeID, threshold int) paxos.Set {
	if s.Phase == Stable {
		return paxos.Set{Nodes: nodes, Need: max(1, min(threshold, len(nodes)))}
	}
	return paxos.Set{Nodes: nodes, Need: max(1, min(threshold, s.surviving(nodes)))}
}

// Majority is more than half of the nodes, or all that a recovery has left.
func (s *State) Majority(nodes []ring.NodeID) paxos.Set { return s.Need(nodes, len(nodes)/2+1) }

// sources is how many of the old holders are sure to include one that has each
// completed write.
func (s *State) sources(r route, old []ring.NodeID) paxos.Set {
	written := min(cmp.Or(r.written, len(old)/2+1), len(old))
	return paxos.Set{Nodes: old, Need: min(len(old)-written+1, s.surviving(old))}
}

// Voters are the members that decide the next version: holders of the first
// sector, in the present layout.
func (s *State) Voters() paxos.Set {
	voters := s.Pool(PoolKey{}).Present().Holders(voting, 0)
	if s.surviving(voters) == 0 {
		at := slices.IndexFunc(s.Members, (*Member).Intact)
		voters = []ring.NodeID{s.Members[max(at, 0)].ID}
	}
	return s.Majority(voters)
}

// MayVote lets a store vote on the next version only if it cannot have forgotten
// a vote on it. That holds for a store that the present version names, since no
// vote on the next came before it. Of two voters, even a forgetful one may vote:
// the other is in every quorum, and remembers for both.
func (s *State) MayVote(node ring.NodeID, store uint64) bool {
	m := s.Member(node)
	return m != nil && !m.Lost && (cmp.Or(m.NextStore, m.Store) == store || len(s.Voters().Nodes) == 2)
}

// Coverage is a quorum of every sector of the bucket's records.
func (s *State) Coverage(b *Bucket) paxos.Quorum {
	groups := s.Pool(b.Records.Pool).Present().Groups(b.Records.Placement())
	if s.Phase == Joint {
		groups = slices.Concat(groups, s.Pool(b.NextRecords.Pool).Future().Groups(b.NextRecords.Placement()))
	}
	quorum := make(paxos.Quorum, len(groups))
	for i, nodes := range groups {
		quorum[i] = s.Majority(nodes)
	}
	return quorum
}

// Fenced reports whether every quorum of every record has a node that passes
// the test. Once those nodes have a version, none can act on an older one.
func (s *State) Fenced(test func(ring.NodeID) bool) bool {
	for _, r := range s.routes() {
		if r.from.Chunks {
			continue
		}
		for _, old := range s.Pool(r.from.Pool).Present().Groups(r.from.Placement()) {
			if !s.sources(r, old).Met(test) {
				return false
			}
		}
	}
	return true
}

// Knows reports whether the group had been made by this version. It may have
// been deleted since.
func (s *State) Knows(g Group) bool {
	return max(uint64(g.Bucket), uint64(g.Form)>>formBits) <= s.Version
}

// Sharers lists the other nodes that hold something of the sector with the node.
func (s *State) Sharers(node ring.NodeID, sector ring.Sector) []ring.NodeID {
	var sharers []ring.NodeID
	for _, r := range s.routes() {
		if old := s.holding(r, sector).Old; slices.Contains(old, node) {
			sharers = append(sharers, old...)
		}
	}
	slices.Sort(sharers)
	return slices.DeleteFunc(slices.Compact(sharers), func(other ring.NodeID) bool { return other == node })
}

// Groups lists all groups.
func (s *State) Groups() []Group {
	groups := make([]Group, 0, len(s.Buckets)+len(s.Forms))
	for _, b := range s.Buckets {
		groups = append(groups, Group{Bucket: b.ID})
	}
	for _, f := range s.Forms {
		groups = append(groups, Group{Form: f.ID})
	}
	return groups
}

// SpreadOf is where a group that exists is now.
func (s *State) SpreadOf(g Group) Spread {
	if g.Form != 0 {
		return s.Form(g.Form).Spread
	}
	return s.Bucket(g.Bucket).Records
}
