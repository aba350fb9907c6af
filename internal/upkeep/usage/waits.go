package usage

import (
	"fmt"
	"slices"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/ring"
)

// weighedRemovals bounds the absent nodes whose removal is tried out, since each needs a plan.
const weighedRemovals = 3

// Waits lists what holds the ring up, the gravest first. A handover that is only
// copying has none.
func (c *Count) Waits() []api.Wait {
	state := c.State
	if voters := state.Voters(); !voters.Met(c.mayVote) {
		missing := slices.DeleteFunc(slices.Clone(voters.Nodes), c.mayVote)
		return []api.Wait{{For: fmt.Sprintf("a quorum of %d, without a vote from %s", voters.Need, state.NamesOf(missing)), Remedy: c.restore(missing)}}
	}
	if state.Phase == ringstate.Stable {
		return nil
	}
	var absent, stalled []api.Wait
	for _, node := range state.Nodes() {
		switch report := c.Reports[node]; {
		case c.isAbsent(node) && slices.Contains(state.Mergers(), node):
			absent = append(absent, c.absence(node))
		case report != nil && report.Stalled != nil:
			stalled = append(stalled, c.stall(state.NameOf(node), report.Stalled))
		}
	}
	return append(absent, stalled...)
}

// isAbsent reports whether the node is down, or might as well be.
func (c *Count) isAbsent(node ring.NodeID) bool {
	return c.Reports[node] == nil || c.Reports[node].Trouble != nil
}

func (c *Count) mayVote(node ring.NodeID) bool {
	report := c.Reports[node]
	if report == nil || report.Trouble != nil && (report.Trouble.Kind == api.StoreFailed || report.Trouble.Kind == api.StoreOutdated) {
		return false
	}
	return c.State.MayVote(node, report.Store)
}

// absence is the wait for a node that must fetch data. To go on without it would
// make the present holders drop copies that have no replacement.
func (c *Count) absence(node ring.NodeID) api.Wait {
	name := c.State.NameOf(node)
	switch report := c.Reports[node]; {
	case report != nil:
		return api.Wait{For: fmt.Sprintf("%s, whose store is %s and must take over some data", name, report.Trouble.Kind), Remedy: report.Trouble.Remedy}
	case !c.State.Full(node):
		return api.Wait{For: name + ", which is joining and does not answer", Remedy: "start it, or the ring soon rolls its join back"}
	}
	return api.Wait{For: name + ", which is down and must take over some data", Remedy: c.Remedy(node)}
}

func (c *Count) stall(name string, cause *wire.Error) api.Wait {
	wait := api.Wait{For: fmt.Sprintf("%s, which cannot fetch its share (%s)", name, cause.Message)}
	switch absent := slices.DeleteFunc(c.State.FullNodes(), func(node ring.NodeID) bool { return !c.isAbsent(node) }); {
	case cause.Code == wire.NoSpace:
		wait.Remedy = fmt.Sprintf("add a disk with `ringstore device add --node %[1]s PATH`, or shrink its share with `ringstore member set %[1]s --weight W`", name)
	case cause.Code == wire.Unavailable && len(absent) > 0:
		wait.Remedy = c.restore(absent)
	case cause.Code == wire.Unavailable && !c.State.Refillable():
		wait.Remedy = "too many stores are lost, so see `ringstore recover --help`"
	default:
		wait.Remedy = "read its log, and run `ringstore doctor`, which finds broken links"
	}
	return wait
}

// restore is the advice for nodes that the ring cannot do without.
func (c *Count) restore(nodes []ring.NodeID) string {
	var down, troubled []ring.NodeID
	for _, node := range nodes {
		if c.Reports[node] == nil && c.State.Admits(node) {
			down = append(down, node)
		} else if c.Reports[node] != nil && c.Reports[node].Trouble != nil {
			troubled = append(troubled, node)
		}
	}
	const otherwise = "; if that cannot be done, see `ringstore recover --help`"
	switch {
	case len(down) > 0:
		return "start " + c.State.NamesOf(down) + otherwise
	case len(troubled) > 0:
		return "mend the store of " + c.State.NamesOf(troubled) + ", as `ringstore doctor` says" + otherwise
	}
	return "their stores are lost, so see `ringstore recover --help`"
}

// Remedy is the advice for a member that is down. It names a removal only in a form
// that the ring would take now.
func (c *Count) Remedy(node ring.NodeID) string {
	name := c.State.NameOf(node)
	down := slices.DeleteFunc(c.State.Nodes(), func(other ring.NodeID) bool { return c.Reports[other] != nil })
	switch {
	case !c.State.Voters().Met(c.mayVote):
		return "start it, or if it is gone for good see `ringstore recover --help`"
	case slices.Index(down, node) >= weighedRemovals:
		return fmt.Sprintf("start it, or if it is gone for good see what `ringstore remove %s --dry-run` says", name)
	case c.tryRemoval(node, false) == nil:
		return fmt.Sprintf("start it, or if it is gone for good run `ringstore remove %s`", name)
	case c.tryRemoval(node, true) == nil:
		return fmt.Sprintf("start it; if it is gone for good, add a node and then run `ringstore remove %[1]s`, or accept less redundancy with `ringstore remove %[1]s --force`", name)
	}
	return "start it, or if it is gone for good see `ringstore recover --help`"
}

func (c *Count) tryRemoval(node ring.NodeID, force bool) error {
	next, _, err := c.State.Edit(0, func(d *ringstate.Draft) error { return d.SetStage(node, ringstate.Removed, force) })
	if err != nil || force {
		return err
	}
	return c.CheckRoom(c.Moves(next))
}
