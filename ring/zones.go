package ring

// numberZones names each node's zone by the first node in it.
func numberZones(nodes []Node) []nodeIndex {
	zones := make([]nodeIndex, len(nodes))
	first := map[string]nodeIndex{}
	for i, n := range nodes {
		zone, seen := first[n.Zone]
		if !seen || n.Zone == "" {
			zone = nodeIndex(i)
			first[n.Zone] = zone
		}
		zones[i] = zone
	}
	return zones
}

// census counts the nodes that may hold a clone.
type census struct {
	nodes int
	// zonesAbove[k] is the number of zones with more than k such nodes.
	zonesAbove [maxClones]uint16
}

func takeCensus(nodes []Node, zones []nodeIndex, skipWitnesses bool) census {
	var c census
	sizes := make([]int, len(nodes))
	for i, n := range nodes {
		if n.Witness && skipWitnesses {
			continue
		}
		if size := sizes[zones[i]]; size < maxClones {
			c.zonesAbove[size]++
		}
		sizes[zones[i]]++
		c.nodes++
	}
	return c
}

// quota is the evenest spread of some clones over zones: no zone has more than
// perZone, and only fullZones of them have that many.
type quota struct{ clones, perZone, fullZones int }

// quota deals the clones out to the zones a round at a time.
func (c *census) quota(clones int) quota {
	q := quota{clones: max(0, min(clones, maxClones, c.nodes)), perZone: 1}
	q.fullZones = q.clones
	for q.fullZones > int(c.zonesAbove[q.perZone-1]) {
		q.fullZones -= int(c.zonesAbove[q.perZone-1])
		q.perZone++
	}
	return q
}
