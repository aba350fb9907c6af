package sim

import (
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
)

// Sabotage is a deliberate break of a rule, to show that the checks can fail. Each
// is made in the simulated surroundings, so that the protocols need no switches.
type Sabotage string

const (
	// AnswerBeforeSync makes every disk acknowledge batches that are not durable.
	AnswerBeforeSync Sabotage = "answer-before-sync"
	// SkipOldQuorum makes a handover hear from only one of the old holders: the
	// others seem to have nothing new.
	SkipOldQuorum Sabotage = "skip-old-quorum"
	// OwnClock keeps the members' clocks from each other, so that each goes by its own.
	OwnClock Sabotage = "own-clock"
	// StaleReports has the last report of a node that is down pass for a new one.
	StaleReports Sabotage = "stale-reports"
	// DropLog has the nodes acknowledge the writes to a mount's log, and store none.
	DropLog Sabotage = "drop-log"
)

// The numbers of a ping, of the call by which a node finds what to fetch, and of its report.
const pingMethod, compareMethod, reportMethod = 1, 50, 60

// sabotage forges a node's reply to a request, if the run calls for that.
func (w *world) sabotage(to *node, request wire.Frame) (wire.Frame, bool) {
	if w.options.Sabotage == OwnClock && request.Method == pingMethod {
		return wire.Frame{Method: request.Method, Body: wire.Encode(&map[int]uint64{1: to.core.Catalog.Version()})}, true
	}
	if w.options.Sabotage == DropLog {
		t := transactionIn(request)
		return wire.Frame{Method: request.Method, Body: wire.Encode(&api.Committed{})}, t != nil && len(t.Steps) == 1 && onLog(t.Steps[0])
	}
	if w.options.Sabotage != SkipOldQuorum || request.Method != compareMethod {
		return wire.Frame{}, false
	}
	type comparison struct {
		Handover bool `cbor:"1,keyasint"`
	}
	if c, err := wire.Decode[comparison](request.Body); err != nil || !c.Handover || to.id == w.latest.Layout().Nodes()[0].ID {
		return wire.Frame{}, false
	}
	return wire.Frame{Method: request.Method, Body: wire.Encode(&wire.Empty{})}, true
}
