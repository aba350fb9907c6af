package usage

import (
	"fmt"
	"slices"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/ring"
)

// Waits lists what holds the ring up, the gravest first. A handover that is only
// copying has none.
func (c *Count) Waits() []api.Wait {
	state := c.State
	if voters := state.Voters(); !voters.Met(c.mayVote) {
		return []api.Wait{{
			For:    fmt.Sprintf("a quorum of %d, without a vote from %s", voters.Need, state.NamesOf(slices.DeleteFunc(slices.Clone(voters.Nodes), c.mayVote))),
			Remedy: "start the nodes that are down, or if they or their stores are lost see `ringstore recover --help`",
		}}
	}
	if state.Phase == ringstate.Stable {
		return nil
	}
	var absent, stalled []api.Wait
	for _, node := range state.Nodes() {
		switch report := c.Reports[node]; {
		case report == nil && slices.Contains(state.Mergers(), node):
			absent = append(absent, absence(state, node))
		case report != nil && report.Stalled != nil:
			stalled = append(stalled, stall(state.NameOf(node), report.Stalled))
		}
	}
	return append(absent, stalled...)
}

func (c *Count) mayVote(node ring.NodeID) bool {
	report := c.Reports[node]
	return report != nil && c.State.MayVote(node, report.Store)
}

// absence is the wait for a node that must fetch data. To go on without it would
// make the present holders drop copies that have no replacement.
func absence(state *ringstate.State, node ring.NodeID) api.Wait {
	name := state.NameOf(node)
	if !state.Full(node) {
		return api.Wait{For: name + ", which is joining and does not answer", Remedy: "start it, or the ring soon rolls its join back"}
	}
	return api.Wait{
		For:    name + ", which is down and must take over some data",
		Remedy: fmt.Sprintf("start it, or if it is gone for good run `ringstore remove %s`", name),
	}
}

func stall(name string, cause *wire.Error) api.Wait {
	wait := api.Wait{For: fmt.Sprintf("%s, which cannot fetch its share (%s)", name, cause.Message)}
	switch cause.Code {
	case wire.NoSpace:
		wait.Remedy = fmt.Sprintf("add a disk with `ringstore device add --node %[1]s PATH`, or shrink its share with `ringstore member set %[1]s --weight W`", name)
	case wire.Unavailable:
		wait.Remedy = "start the nodes that are down, or if they are gone for good see `ringstore recover --help`; `ringstore doctor` finds broken links"
	default:
		wait.Remedy = "read its log, and run `ringstore doctor`"
	}
	return wait
}
