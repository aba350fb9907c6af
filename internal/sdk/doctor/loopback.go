package doctor

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// loopback finds the members that only their own machine can dial. Calls to one may
// succeed all the same, over the connections that it has opened itself.
func (e evidence) loopback() (findings []Finding) {
	members := e.members()
	spread := slices.ContainsFunc(members, func(m *ringstate.Member) bool { return slices.ContainsFunc(m.Addresses, isOuterIP) })
	for _, m := range members {
		where := strings.Join(m.Addresses, " ")
		remedy := fmt.Sprintf("In the node.yaml of %s, set listen to 0.0.0.0 with its port, and advertise to the address at which others reach it. Then restart it.", m.Name)
		if probe, _ := e.answered(m.ID); probe.Loopback != "" {
			findings = append(findings, Finding{false, fmt.Sprintf("no other machine can reach %s at %s: on its own machine, the name in listen resolves to %s", m.Name, where, probe.Loopback), remedy})
		} else if spread && !slices.ContainsFunc(m.Addresses, func(address string) bool { return !ipOf(address).IsLoopback() }) {
			findings = append(findings, Finding{false, fmt.Sprintf("no other machine can reach %s at %s, which is on loopback", m.Name, where), remedy})
		}
	}
	return findings
}

// ipOf is invalid for a name.
func ipOf(address string) netip.Addr {
	at, _ := netip.ParseAddrPort(address)
	return at.Addr()
}

func isOuterIP(address string) bool { return ipOf(address).IsGlobalUnicast() }
