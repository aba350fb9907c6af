package doctor

import (
	"fmt"

	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/ring"
)

// maxBucketFindings bounds the buckets that are named with a problem, and those with a
// warning. One node that is down may give a finding for each of thousands.
const maxBucketFindings = 10

// policies gives each bucket's gravest finding, if it has any.
func (e evidence) policies() (findings []Finding) {
	up := map[ring.NodeID]bool{}
	for _, m := range e.state.Members {
		_, answered := e.answered(m.ID)
		up[m.ID] = answered && m.Intact()
	}
	now := e.state.Survivals(func(node ring.NodeID) bool { return up[node] })
	atBest := e.state.Survivals(func(ring.NodeID) bool { return true })
	zones, counts := e.zones(), map[bool]int{}
	for _, b := range e.state.Buckets {
		if finding, found := e.policy(b, now(b), atBest(b), zones); found {
			if counts[finding.Problem]++; counts[finding.Problem] <= maxBucketFindings {
				findings = append(findings, finding)
			}
		}
	}
	const remedy = "Mend those above, and look again. `ringstore status` shows what every bucket can still lose."
	if counts[true] > maxBucketFindings {
		findings = append(findings, Finding{true, fmt.Sprintf("%d buckets in all have a problem", counts[true]), remedy})
	}
	if counts[false] > maxBucketFindings {
		findings = append(findings, Finding{false, fmt.Sprintf("%d buckets in all have a warning", counts[false]), remedy})
	}
	return findings
}

func (e evidence) policy(b *ringstate.Bucket, now, atBest ringstate.Survival, zones int) (Finding, bool) {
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
	case atBest.Zones == 0 && zones > 1:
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
