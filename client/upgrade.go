package client

import (
	"context"
	"slices"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

// Upgrade is where a ring stands among the levels. The level says which formats the
// ring stores and sends, and so which programs its nodes can run.
type Upgrade struct {
	// Level is the ring's, and Highest the highest that this program or any member supports.
	Level   int `json:"level"`
	Highest int `json:"highest"`
	// Brings says what the ring gains at the next level, or has just gained.
	Brings []string `json:"brings"`
	// NotReady names the members that keep the ring from the next level. Down names
	// those of them that did not answer; the others run an older program.
	NotReady []string `json:"not_ready"`
	Down     []string `json:"down"`
	// Raised says that this call has raised the ring to Level.
	Raised bool `json:"raised"`
}

// UpgradeOptions are the choices for Upgrade.
type UpgradeOptions struct {
	// DryRun only reports.
	DryRun bool
}

// Upgrade raises the ring to its next level, if there is one. That cannot be undone:
// from then on no node can run a program that does not support the level. While a
// member is not ready it fails with ErrConflict, and the result names those members.
func (c *Client) Upgrade(ctx context.Context, options *UpgradeOptions) (Upgrade, error) {
	status, err := c.session.Levels(ctx)
	if err != nil {
		return Upgrade{}, err
	}
	u, next := upgradeOf(status), status.Level.Known()+1
	if u.Level == u.Highest || orZero(options).DryRun {
		return u, nil
	}
	if err := c.session.RaiseLevel(ctx, status, next); err != nil {
		return u, err
	}
	u.Level, u.Raised = int(next), true
	return u, nil
}

func upgradeOf(status *api.Status) Upgrade {
	level := status.Level.Known()
	highest := max(level, ringstate.HighestLevel)
	for _, node := range status.Nodes {
		highest = max(highest, node.Supports)
	}
	u := Upgrade{Level: int(level), Highest: int(highest), Brings: []string{}, NotReady: []string{}, Down: []string{}}
	if level == highest {
		return u
	}
	u.Brings = append(u.Brings, (level + 1).Brings()...)
	for _, node := range session.Unready(status, level+1) {
		if u.NotReady = append(u.NotReady, node.Member.Name); !node.Up {
			u.Down = append(u.Down, node.Member.Name)
		}
	}
	slices.Sort(u.NotReady)
	slices.Sort(u.Down)
	return u
}
