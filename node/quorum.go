package node

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/ring"
)

// quorumPatience is less than a load balancer usually waits for a probe.
const quorumPatience = 2 * time.Second

// answerCluster answers MinIO's probe of a cluster: whether this node serves, and reaches a majority.
// With maintenance=true it also asks whether the node can be stopped, and 412 says no.
func (n *Node) answerCluster(w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithTimeout(r.Context(), quorumPatience)
	defer cancel()
	trouble := n.unready()
	if trouble == nil && n.core.Load().Catalog.Refresh(ctx) != nil {
		trouble = errors.New("too few nodes answer")
	}
	if trouble == nil && r.URL.Query().Get("maintenance") == "true" && !n.canBeSpared(ctx) {
		answerText(w, http.StatusPreconditionFailed, "the ring may not be able to spare this node")
		return
	}
	answerProbe(w, r, trouble)
}

// canBeSpared errs on the side of no: every member must answer, and every bucket survive one's failure.
func (n *Node) canBeSpared(ctx context.Context) bool {
	c := n.core.Load()
	state := c.Catalog.State()
	survives, nodes := state.PlannedSurvivals(), state.Nodes()
	if len(nodes) < 3 || len(state.FullNodes()) < len(nodes) || slices.ContainsFunc(state.Buckets, func(b *ringstate.Bucket) bool { return survives(b).Nodes < 1 }) {
		return false
	}
	const pingsAtOnce = 16
	return sched.Each(c.Endpoint.Runtime, pingsAtOnce, nodes, func(node ring.NodeID) error {
		if c.Endpoint.Sick(node) {
			return wire.Unavailable
		}
		_, err := c.Endpoint.Ping(ctx, node)
		return err
	}) == nil
}
