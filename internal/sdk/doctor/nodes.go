package doctor

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/base/units"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/ring"
)

const (
	// Were most clocks off by skewWarning, that would show in modification times. At
	// skewProblem they would be a third of the way to refusing every S3 signature.
	skewWarning = 2 * time.Second
	skewProblem = 5 * time.Minute
	// lowSpaceShare is the part of a store below which its free space is worth a warning.
	lowSpaceShare = 10

	setClock = "Keep the clock in time, as with: timedatectl set-ntp true."
)

func (e evidence) reachability() (findings []Finding) {
	members := e.members()
	for _, to := range members {
		var cutOff []ring.NodeID
		var cause string
		for _, from := range members {
			if probe, _ := e.probe(from.ID, to.ID); probe.Failure != "" {
				cutOff, cause = append(cutOff, from.ID), cmp.Or(cause, probe.Failure)
			}
		}
		where := fmt.Sprintf("%s at %s", to.Name, strings.Join(to.Addresses, " "))
		if _, alive := e.answered(to.ID); !alive {
			findings = append(findings, Finding{
				Problem: true,
				Message: fmt.Sprintf("%s answers nobody: %s", where, cmp.Or(cause, e.unreached[to.ID])),
				Remedy:  "Read its log. " + sentence(session.RemedyFor(e.node(to))),
			})
			continue
		}
		remedy := fmt.Sprintf("Open its port in the firewalls, or correct listen and advertise in the node.yaml of %s. If nobody can dial it, set behind_nat there.", to.Name)
		if len(cutOff) > 0 {
			findings = append(findings, Finding{true, fmt.Sprintf("%s cannot reach %s: %s", e.state.NamesOf(cutOff), where, cause), remedy})
		} else if cause, failed := e.unreached[to.ID]; failed {
			findings = append(findings, Finding{false, fmt.Sprintf("this machine cannot reach %s, though members can: %s", where, cause), remedy})
		}
	}
	return append(findings, e.loopback()...)
}

// clocks compares each with the middle one, as the best connected member sees them.
func (e evidence) clocks() (findings []Finding) {
	type reading struct {
		name string
		api.Probe
	}
	var best []reading
	members := e.members()
	for _, from := range members {
		var readings []reading
		for _, to := range members {
			if probe, ok := e.probe(from.ID, to.ID); ok && probe.Failure == "" {
				readings = append(readings, reading{to.Name, probe})
			}
		}
		if len(readings) > len(best) {
			best = readings
		}
	}
	slices.SortStableFunc(best, func(a, b reading) int { return cmp.Compare(a.Ahead, b.Ahead) })
	for _, r := range best {
		middle, direction := best[(len(best)-1)/2], "ahead of"
		skew := (r.Ahead - middle.Ahead).Abs()
		if r.Ahead < middle.Ahead {
			direction = "behind"
		}
		if certain := skew - (r.RoundTrip+middle.RoundTrip)/2; certain > skewWarning {
			findings = append(findings, Finding{
				Problem: certain > skewProblem,
				Message: fmt.Sprintf("the clock of %s is %s %s that of %s", r.name, units.FormatDuration(skew.Round(time.Second)), direction, middle.name),
				Remedy:  setClock + " Expiry, object locks and S3's signatures go by the majority of the clocks.",
			})
		}
	}
	if e.ahead.Abs()-e.doubt > skewProblem {
		findings = append(findings, Finding{
			Message: fmt.Sprintf("the clock of this machine is %s off the ring's time", units.FormatDuration(e.ahead.Abs().Round(time.Second))),
			Remedy:  setClock + " S3's clients here sign with it.",
		})
	}
	return findings
}

var troubles = map[string]string{
	api.StoreFailed: "takes no writes", api.StoreSlow: "is slow", api.StoreDamaged: "is damaged",
	api.StoreOutdated: "has gone back in time", api.StoreMissing: "is not where it was",
}

// node is the member as the status has it.
func (e evidence) node(m *ringstate.Member) api.NodeStatus {
	if at := slices.IndexFunc(e.status.Nodes, func(n api.NodeStatus) bool { return n.Member.ID == m.ID }); at >= 0 {
		return e.status.Nodes[at]
	}
	return api.NodeStatus{Member: *m}
}

func sentence(advice string) string {
	if advice == "" {
		return ""
	}
	return strings.ToUpper(advice[:1]) + advice[1:] + "."
}

func (e evidence) disks() (findings []Finding) {
	for _, m := range e.members() {
		node := e.node(m)
		if node.Trouble != nil {
			findings = append(findings, Finding{
				node.Trouble.Kind != api.StoreSlow, fmt.Sprintf("the store of %s %s: %s", m.Name, troubles[node.Trouble.Kind], node.Trouble.Cause), sentence(node.Trouble.Remedy),
			})
			continue
		}
		// This is how the first release tells.
		if probe, _ := e.answered(m.ID); probe.Fault != "" {
			findings = append(findings, Finding{
				true, fmt.Sprintf("the store of %s takes no writes: %s", m.Name, probe.Fault),
				"Check its disks and the kernel's log, and start the node again.",
			})
		}
		if node.Damaged > 0 {
			findings = append(findings, Finding{
				true, fmt.Sprintf("%s has damaged data that it has been unable to replace (items: %d)", m.Name, node.Damaged),
				"Bring back any node that is down, and run `ringstore scrub`.",
			})
		}
		if !node.Up {
			continue
		}
		left := fmt.Sprintf("%s free of %s", units.FormatSize(max(node.Free, 0)), units.FormatSize(node.Used+max(node.Free, 0)))
		remedy := fmt.Sprintf("Delete objects, add a disk with `ringstore device add --node %[1]s PATH`, or shrink its share with `ringstore member set %[1]s --weight W`.", m.Name)
		if ringstate.OutOfRoom(node.Used, node.Free) {
			findings = append(findings, Finding{true, fmt.Sprintf("%s is full and refuses new data, with %s", m.Name, left), remedy})
		} else if node.Free < (node.Used+node.Free)/lowSpaceShare {
			findings = append(findings, Finding{false, fmt.Sprintf("%s has only %s", m.Name, left), remedy})
		}
	}
	return findings
}

func (e evidence) versions() []Finding {
	running := map[string][]ring.NodeID{}
	for _, m := range e.members() {
		if probe, ok := e.answered(m.ID); ok {
			running[probe.Release] = append(running[probe.Release], m.ID)
		}
	}
	if len(running) < 2 {
		return nil
	}
	var groups []string
	for _, release := range slices.Sorted(maps.Keys(running)) {
		groups = append(groups, fmt.Sprintf("%s on %s", release, e.state.NamesOf(running[release])))
	}
	return []Finding{{
		Message: "the nodes run different releases: " + strings.Join(groups, "; "),
		Remedy:  "Upgrade the older ones, one at a time, with `ringstore status --wait` in between.",
	}}
}
