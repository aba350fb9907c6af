package doctor

import (
	"fmt"

	"github.com/ringstore/ringstore/internal/cluster"
	"github.com/ringstore/ringstore/ring"
)

// policies gives each bucket's gravest finding, if it has any.
func (e evidence) policies() (findings []Finding) {
	for _, b := range e.state.Buckets {
		if finding, found := e.policy(b); found {
			findings = append(findings, finding)
		}
	}
	return findings
}

func (e evidence) policy(b *cluster.Bucket) (Finding, bool) {
	now := e.state.Survives(b, func(node ring.NodeID) bool {
		_, up := e.answered(node)
		return up && e.state.Member(node).Intact()
	})
	atBest := e.state.Survives(b, func(ring.NodeID) bool { return true })
	change := fmt.Sprintf("or change its policy with `ringstore bucket set %s`.", b.Name)
	switch short := e.state.Shortfall(b); {
	case now.Nodes < 0:
		return Finding{
			true, fmt.Sprintf("some of the bucket %s is out of reach", b.Name),
			"Bring the nodes that are down back. If they are gone for good, see `ringstore recover --help`.",
		}, true
	case short != nil:
		return Finding{
			!short.Implied, fmt.Sprintf("the bucket %s needs %d nodes that store data, and %s has %d", b.Name, short.Need, short.Pool, short.Have),
			"Add nodes there, " + change,
		}, true
	case atBest.Nodes == 0:
		return Finding{false, fmt.Sprintf("the bucket %s is not readable with a node down", b.Name), "Add a node or a witness, " + change}, true
	case now.Nodes == 0:
		return Finding{
			false, fmt.Sprintf("the bucket %s has no failure to spare", b.Name),
			"Bring the nodes that are down back, or remove them. Then wait with `ringstore status --wait`.",
		}, true
	case atBest.Zones == 0 && e.zones() > 1:
		return Finding{
			false, fmt.Sprintf("the bucket %s is not readable with a zone down", b.Name),
			"Spread the nodes over more zones, three at the least, " + change,
		}, true
	}
	return Finding{}, false
}

// zones counts those that an operator has named.
func (e evidence) zones() int {
	named := map[string]bool{}
	for _, m := range e.members() {
		if m.Zone != "" {
			named[m.Zone] = true
		}
	}
	return len(named)
}
