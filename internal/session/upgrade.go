package session

import (
	"context"

	"github.com/ringstore/ringstore/internal/api"
	"github.com/ringstore/ringstore/internal/cluster"
	"github.com/ringstore/ringstore/ring"
)

// Levels is a status that says which level each member supports. A node whose program
// knows nothing of levels leaves that out, so the others are then asked in turn.
func (s *Session) Levels(ctx context.Context) (*api.Status, error) {
	status, err := s.Status(ctx)
	if err != nil || status.Level != 0 {
		return status, err
	}
	for _, node := range status.Nodes {
		if node.Up {
			if other, err := AskNode(ctx, s, api.StatusMethod, node.Member.ID, api.Query{}); err == nil && other.Level != 0 {
				return other, nil
			}
		}
	}
	return status, ctx.Err()
}

// Unready lists the members that keep the ring from the level.
func Unready(status *api.Status, level cluster.Level) (nodes []api.NodeStatus) {
	for _, node := range status.Nodes {
		if node.Member.Stage != cluster.Removed && (!node.Up || node.Supports.Known() < level) {
			nodes = append(nodes, node)
		}
	}
	return nodes
}

// UpgradeWaiting reports whether every member is ready for the ring's next level.
func UpgradeWaiting(status *api.Status) bool {
	return len(Unready(status, status.Level.Known()+1)) == 0
}

// RaiseLevel takes the ring to the level, unless the status shows that a member is not ready.
func (s *Session) RaiseLevel(ctx context.Context, status *api.Status, level cluster.Level) error {
	var unready []ring.NodeID
	for _, node := range Unready(status, level) {
		unready = append(unready, node.Member.ID)
	}
	if len(unready) > 0 {
		return cluster.NotReady(level, s.State().NamesOf(unready))
	}
	_, err := s.Change(ctx, api.Change{Raise: level})
	return err
}
