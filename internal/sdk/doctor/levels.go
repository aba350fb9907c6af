package doctor

import (
	"fmt"

	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

// levels finds members whose program is too old for the ring, and a level that could be had.
func (e evidence) levels() (findings []Finding) {
	level := e.status.Level.Known()
	for _, m := range e.members() {
		if supports := e.supports(m); supports != 0 && supports < level {
			findings = append(findings, Finding{
				Problem: true,
				Message: fmt.Sprintf("%s takes no part: the ring is at level %d, and its program supports only level %d", m.Name, level, supports),
				Remedy:  fmt.Sprintf("Upgrade ringstore on %s, and start it again.", m.Name),
			})
		}
	}
	if session.UpgradeWaiting(e.status) {
		findings = append(findings, Finding{
			Message: fmt.Sprintf("an upgrade is waiting: the ring is at level %d, and every member supports level %d", level, level+1),
			Remedy:  "Once you are sure that you will not go back to the older program: ringstore upgrade --yes",
		})
	}
	return findings
}

// supports is zero for a member that answered nobody. An older program that passes an
// answer on drops the level from it, so the highest counts.
func (e evidence) supports(m *ringstate.Member) (level ringstate.Level) {
	for from := range e.seen {
		if probe, made := e.probe(from, m.ID); made && probe.Failure == "" {
			level = max(level, probe.Supports.Known())
		}
	}
	return level
}
