package ringstate

import "github.com/ringstore/ringstore/internal/base/wire"

// headroomShare is the part of what a store holds that clients must leave free.
const headroomShare = 32

// OutOfRoom reports whether a node must refuse clients' new data. A join gives a few
// sectors to nodes other than the joiner, and frees space only at its end, so without
// headroom a full ring could not take in a node.
func OutOfRoom(used, free int64) bool { return free < used/headroomShare }

// RoomIn is how much more a node takes before it is OutOfRoom.
func RoomIn(used, free int64) int64 {
	return max(0, free-used/headroomShare) / (headroomShare + 1) * headroomShare
}

// Shortfall is a pool with too few nodes for a bucket's chunks.
type Shortfall struct {
	Pool       PoolKey
	Need, Have int
	// Implied says that the need is the default one, which a small ring may leave unmet.
	Implied bool
}

// Shortfall returns nil if the serving nodes can meet the bucket's policy. A need that
// the policy states comes before an implied one.
func (s *State) Shortfall(b *Bucket) (found *Shortfall) {
	for id, r := range b.redundancies {
		pool := s.Form(id).Spread.Pool
		short := &Shortfall{Pool: pool, Need: r.Holders(), Have: s.dataNodes(pool), Implied: r.Clones == 0 && r.Data == 0}
		if short.Have < short.Need && (found == nil || found.Implied && !short.Implied) {
			found = short
		}
	}
	return found
}

// redundancies yields the forms that the policy names, each with its part of the policy.
func (b *Bucket) redundancies(yield func(FormID, Redundancy) bool) {
	if yield(b.Form, b.Policy.Redundancy) && b.ColdForm != 0 {
		yield(b.ColdForm, b.Policy.Cold)
	}
}

// checkFit reports a bucket whose policy the serving nodes cannot meet. A
// growing ring may be lenient with the default policy.
func (d *Draft) checkFit(b *Bucket, lenient bool) error {
	if short := d.Shortfall(b); short != nil && (!lenient || !short.Implied) {
		return d.checkRoom(b, Spread{Pool: short.Pool}, short.Need)
	}
	return nil
}

func (d *Draft) checkRoom(b *Bucket, spread Spread, need int) error {
	if have := d.dataNodes(spread.Pool); have < need {
		return wire.Errorf(wire.Conflict, "the bucket %q needs %d nodes that store data, and %s would have %d", b.Name, need, spread.Pool, have)
	}
	return nil
}

// dataNodes counts the pool's members that are to hold chunks.
func (s *State) dataNodes(pool PoolKey) int {
	count := 0
	for _, m := range s.Members {
		if m.Stage == Serving && !m.Witness && pool.selects(m) {
			count++
		}
	}
	return count
}
