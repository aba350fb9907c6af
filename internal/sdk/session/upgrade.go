package session

import (
	"context"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/ring"
)

// Levels is a status that says which level each member supports. It comes from a node
// with the newest program: an older one may know nothing of levels, or be left behind
// at a version from before the ring's level rose.
func (s *Session) Levels(ctx context.Context) (*api.Status, error) {
	status, err := s.Status(ctx)
	if err != nil {
		return nil, err
	}
	var newest ringstate.Level
	for _, node := range status.Nodes {
		newest = max(newest, node.Supports)
	}
	if status.Level != 0 && status.Level >= newest {
		return status, nil
	}
	for _, node := range status.Nodes {
		if node.Up && node.Supports == newest {
			if other, err := AskNode(ctx, s, api.StatusMethod, node.Member.ID, api.Query{}); err == nil && other.Level != 0 {
				return other, nil
			}
		}
	}
	return status, ctx.Err()
}

// Unready lists the members that keep the ring from the level.
func Unready(status *api.Status, level ringstate.Level) (nodes []api.NodeStatus) {
	for _, node := range status.Nodes {
		if node.Member.Stage != ringstate.Removed && (!node.Up || node.Supports.Known() < level) {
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
func (s *Session) RaiseLevel(ctx context.Context, status *api.Status, level ringstate.Level) error {
	var unready []ring.NodeID
	for _, node := range Unready(status, level) {
		unready = append(unready, node.Member.ID)
	}
	if len(unready) > 0 {
		return ringstate.NotReady(level, s.State().NamesOf(unready))
	}
	_, err := s.Change(ctx, api.Change{Raise: level})
	return err
}
