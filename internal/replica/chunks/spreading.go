package chunks

import (
	"maps"
	"slices"

	"github.com/ringstore/ringstore/internal/model/erasure"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/ring"
)

// spreading is the state machine of one chunk's write under one ring version:
// holders' answers in, the next pieces to send out. It does no I/O.
type spreading struct {
	state *ringstate.State
	form  *ringstate.Form
	// sets are the old holders and, in a handover's joint phase, the new.
	sets [][]ring.NodeID
	// held are the holders that have the reference on disk.
	held erasure.Pieces
	// failed are those that are not to be counted on.
	failed map[ring.NodeID]bool
}

// durable reports whether every set has reached the write threshold.
func (s *spreading) durable() bool {
	return !slices.ContainsFunc(s.sets, func(set []ring.NodeID) bool { return !s.enough(set) })
}

func (s *spreading) enough(set []ring.NodeID) bool {
	shards, whole := s.held.Count(set)
	return whole >= s.state.Need(set, s.form.WholeCopies()).Need || s.form.Coded() && shards+whole >= s.form.Threshold
}

func (s *spreading) live(set []ring.NodeID) []ring.NodeID {
	return slices.DeleteFunc(slices.Clone(set), func(node ring.NodeID) bool { return s.failed[node] })
}

// first is a piece for every holder that has none. It has no shards for a set
// in which too few holders are up for them to make a write.
func (s *spreading) first() erasure.Pieces {
	send, planned := erasure.Pieces{}, maps.Clone(s.held)
	for i, set := range s.sets {
		if s.form.Coded() && len(s.live(set)) < s.form.Threshold {
			continue
		}
		var assigned erasure.Pieces
		if s.form.Coded() {
			leaving := slices.DeleteFunc(slices.Concat(s.sets[:i]...), func(node ring.NodeID) bool { return slices.Contains(set, node) })
			assigned = erasure.Assign(s.form.Spread.Holders, set, leaving, planned, func(node ring.NodeID) bool { return s.failed[node] })
		}
		for _, node := range set {
			if _, has := planned[node]; !has {
				index, coded := assigned[node]
				if !coded {
					index = erasure.Whole
				}
				send[node], planned[node] = index, index
			}
		}
	}
	return send
}

// fallback is the whole copies that stand in for shards, in each set that has
// too few of those. It is empty if nothing more can be done.
func (s *spreading) fallback() erasure.Pieces {
	send := erasure.Pieces{}
	for _, set := range s.sets {
		if !s.form.Coded() || s.enough(set) {
			continue
		}
		_, whole := s.held.Count(set)
		for _, node := range s.live(set) {
			if index, has := s.held[node]; whole < s.form.WholeCopies() && (!has || index != erasure.Whole) {
				send[node] = erasure.Whole
				whole++
			}
		}
	}
	return send
}
