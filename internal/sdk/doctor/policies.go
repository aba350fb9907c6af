package doctor

import (
	"fmt"
	"slices"
	"strings"

	"github.com/ringstore/ringstore/internal/base/units"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/ring"
)

// namedBuckets bounds the buckets that a finding names, and maxFaults the findings.
const (
	namedBuckets = 3
	maxFaults    = 10
)

// policyFault is what is wrong with a bucket. Its words follow the names of all the
// buckets that share it, so that one cause makes one finding.
type policyFault struct {
	problem           bool
	one, many, remedy string
}

// policies gives each bucket's gravest fault, if it has any.
func (e evidence) policies() (findings []Finding) {
	now := map[string]ringstate.Survival{}
	for _, b := range e.status.Buckets {
		now[b.Name] = b.Survival
	}
	// The node that gave the status may be cut off from one that others reach.
	var out []ring.NodeID
	misled := false
	for _, m := range e.members() {
		_, answered := e.answered(m.ID)
		if misled = misled || answered && !e.node(m).Up; !answered || e.node(m).Trouble != nil || e.supports(m) < e.status.Level {
			out = append(out, m.ID)
		}
	}
	probed := e.state.Survivals(ringstate.Evidence{Out: out})
	var faults []policyFault
	buckets := map[policyFault][]string{}
	planned, zones, cure := e.state.PlannedSurvivals(), e.zones(), e.cure()
	for _, b := range e.state.Buckets {
		present, known := now[b.Name]
		if !known || misled {
			present = probed(b)
		}
		if fault := e.policy(b, present, planned(b), zones, cure); fault != (policyFault{}) {
			if buckets[fault] == nil {
				faults = append(faults, fault)
			}
			buckets[fault] = append(buckets[fault], b.Name)
		}
	}
	slices.SortStableFunc(faults, func(a, b policyFault) int { return gravity(b) - gravity(a) })
	for _, fault := range faults[:min(len(faults), maxFaults)] {
		findings = append(findings, fault.of(buckets[fault]))
	}
	if len(findings) == 0 && !misled && e.status.Short > 0 {
		findings = append(findings, Finding{false, fmt.Sprintf("up to %s of data is short of its redundancy", units.FormatSize(e.status.Short)), cure})
	}
	return findings
}

func gravity(f policyFault) int {
	if f.problem {
		return 1
	}
	return 0
}

func (f policyFault) of(buckets []string) Finding {
	if len(buckets) == 1 {
		return Finding{f.problem, fmt.Sprintf("the bucket %s %s", buckets[0], f.one), strings.ReplaceAll(f.remedy, "BUCKET", buckets[0])}
	}
	names := strings.Join(buckets[:min(len(buckets), namedBuckets)], ", ")
	if more := len(buckets) - namedBuckets; more > 0 {
		names += fmt.Sprintf(" and %d more", more)
	}
	return Finding{f.problem, fmt.Sprintf("the buckets %s %s", names, f.many), f.remedy}
}

func (e evidence) policy(b *ringstate.Bucket, now, atBest ringstate.Survival, zones int, cure string) policyFault {
	const change = "or change the policy with `ringstore bucket set BUCKET`."
	are := func(problem bool, what, remedy string) policyFault {
		return policyFault{problem, "is " + what, "are " + what, remedy}
	}
	switch short := e.state.Shortfall(b); {
	case now.Nodes < 0:
		return are(true, "partly out of reach", cure+" If nodes or their stores are gone for good, see `ringstore recover --help`.")
	case short != nil:
		need := fmt.Sprintf("%d nodes that store data, and %s has %d", short.Need, short.Pool, short.Have)
		return policyFault{!short.Implied, "needs " + need, "need " + need, "Add nodes there, " + change}
	case atBest.Nodes == 0:
		return are(false, "not readable with a node down", "Add a node or a witness, "+change)
	case now.Nodes == 0:
		return policyFault{false, "has no failure to spare", "have no failure to spare", cure}
	case atBest.Zones == 0 && zones > 1:
		return are(false, "not readable with a zone down", "Spread the nodes over more zones, three at the least, "+change)
	}
	return policyFault{}
}

// cure says what brings back the redundancy that the policies ask for.
func (e evidence) cure() string {
	var ailing []string
	for _, m := range e.members() {
		if n := e.node(m); e.state.Full(m.ID) && (!n.Up || n.Trouble != nil || n.Missed > 0 && ringstate.OutOfRoom(n.Used, n.Free)) {
			ailing = append(ailing, m.Name)
		}
	}
	if len(ailing) == 0 {
		return "The ring is repairing that by itself: wait with `ringstore status --wait`."
	}
	return fmt.Sprintf("Mend what is said above of %s. Then wait with `ringstore status --wait`.", strings.Join(ailing, ", "))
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
