package ring

import (
	"encoding/binary"
	"maps"
	"slices"
	"sync"
)

// maxSurveys bounds the placements whose results a layout keeps.
const maxSurveys = 64

// survey is what a pass over all sectors finds for one placement.
type survey struct {
	groups func() [][]NodeID
	shares func() map[NodeID]float64
}

// Groups returns the distinct sets of holders, each ordered by ID, in
// lexicographic order. The caller must not modify the result.
func (l *Layout) Groups(p Placement) [][]NodeID { return l.survey(p).groups() }

// Shares returns, for every member, the fraction of all sectors that it holds
// a clone of.
func (l *Layout) Shares(p Placement) map[NodeID]float64 { return maps.Clone(l.survey(p).shares()) }

func (l *Layout) survey(p Placement) *survey {
	l.mu.Lock()
	defer l.mu.Unlock()
	if s := l.surveys[p]; s != nil {
		return s
	}
	if l.surveys == nil || len(l.surveys) == maxSurveys {
		l.surveys = map[Placement]*survey{}
	}
	l.surveys[p] = &survey{
		groups: sync.OnceValue(func() [][]NodeID { return l.findGroups(p) }),
		shares: sync.OnceValue(func() map[NodeID]float64 { return l.findShares(p) }),
	}
	return l.surveys[p]
}

// holderSets returns a function that gives a sector's holders in no particular
// order, for a pass over all sectors. Each call overwrites the last result.
func (l *Layout) holderSets(p Placement) func(Sector) []nodeIndex {
	c := &chooser{layout: l, placement: p}
	if eligible := l.census(p); eligible.quota(p.Clones).clones == eligible.nodes {
		everyone := c.choose(0)
		return func(Sector) []nodeIndex { return everyone }
	}
	c.table = l.sectorOwners()
	return c.choose
}

func (l *Layout) findGroups(p Placement) [][]NodeID {
	holders := l.holderSets(p)
	found := map[string][]NodeID{}
	var key []byte
	for s := range l.Sectors() {
		set := holders(Sector(s))
		slices.Sort(set)
		key = key[:0]
		for _, node := range set {
			key = binary.BigEndian.AppendUint16(key, uint16(node))
		}
		if _, seen := found[string(key)]; !seen {
			found[string(key)] = l.names(set)
		}
	}
	groups := make([][]NodeID, 0, len(found))
	for _, key := range slices.Sorted(maps.Keys(found)) {
		groups = append(groups, found[key])
	}
	return groups
}

func (l *Layout) findShares(p Placement) map[NodeID]float64 {
	holders := l.holderSets(p)
	held := make([]int, len(l.nodes))
	for s := range l.Sectors() {
		for _, node := range holders(Sector(s)) {
			held[node]++
		}
	}
	shares := make(map[NodeID]float64, len(l.nodes))
	for i, n := range l.nodes {
		shares[n.ID] = float64(held[i]) / float64(l.Sectors())
	}
	return shares
}
