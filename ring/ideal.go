package ring

import "slices"

// limits says which nodes may own the sectors of one triple together: those
// that the skip rule admits as three clones of a chunk.
type limits struct{ perNode, perZone int }

func (l *Layout) limits() limits {
	if l.dataNodes.nodes < thirds {
		// Each node holds all of three clones, whoever owns what.
		return limits{perNode: thirds, perZone: thirds}
	}
	return limits{perNode: 1, perZone: l.dataNodes.quota(thirds).perZone}
}

// idealLoads divides the sectors of the three thirds by weight, as far as the
// limits allow, among the nodes that takesPart accepts. The other nodes keep
// the number of sectors that kept gives them.
func (l *Layout) idealLoads(takesPart func(Node) bool, kept []int) []float64 {
	lim, third := l.limits(), l.geometry.third()
	rest := thirds * third
	zoneRoom := slices.Repeat([]int{lim.perZone * third}, len(l.nodes))
	var open []nodeIndex
	for i, n := range l.nodes {
		if takesPart(n) {
			open = append(open, nodeIndex(i))
		} else {
			rest -= kept[i]
			zoneRoom[l.zones[i]] = max(0, zoneRoom[l.zones[i]]-kept[i])
		}
	}

	ideal := make([]float64, len(l.nodes))
	for {
		l.divide(ideal, open, rest, lim.perNode*third)
		zoneLoad := make([]float64, len(l.nodes))
		for _, node := range open {
			zoneLoad[l.zones[node]] += ideal[node]
		}
		i := slices.IndexFunc(open, func(n nodeIndex) bool { return zoneLoad[l.zones[n]] > float64(zoneRoom[l.zones[n]]) })
		if i < 0 {
			return ideal
		}
		// Capping a zone only raises the others' loads, so it stays capped.
		zone := l.zones[open[i]]
		members := slices.DeleteFunc(slices.Clone(open), func(n nodeIndex) bool { return l.zones[n] != zone })
		open = slices.DeleteFunc(open, func(n nodeIndex) bool { return l.zones[n] == zone })
		l.divide(ideal, members, zoneRoom[zone], lim.perNode*third)
		rest -= zoneRoom[zone]
	}
}

// divide shares total among nodes by weight, with no more than most for each.
func (l *Layout) divide(ideal []float64, nodes []nodeIndex, total, most int) {
	for nodes = slices.Clone(nodes); ; total -= most {
		var sum float64
		for _, node := range nodes {
			sum += float64(l.nodes[node].Weight)
		}
		for _, node := range nodes {
			ideal[node] = float64(max(0, total)) * float64(l.nodes[node].Weight) / sum
		}
		i := slices.IndexFunc(nodes, func(n nodeIndex) bool { return ideal[n] > float64(most) })
		if i < 0 {
			return
		}
		ideal[nodes[i]] = float64(most)
		nodes = slices.Delete(nodes, i, i+1)
	}
}
