package admin

import (
	"context"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/serve/access"
	"github.com/ringstore/ringstore/ring"
)

func (s *server) raise(ctx context.Context, c *api.Change) (*api.Changed, error) {
	state, err := s.asAdmin(ctx, &c.Sender)
	if err != nil {
		return nil, err
	}
	stated := s.statedLevels(ctx)
	edit := func(d *ringstate.Draft) error {
		if err := access.Admin(d.State, &c.Sender); err != nil {
			return err
		}
		return d.Raise(c.Raise, stated)
	}
	if c.DryRun {
		state, _, err = state.Edit(c.ID, edit)
	} else {
		state, err = s.Catalog.Propose(ctx, c.ID, edit)
	}
	if err != nil {
		return nil, err
	}
	return &api.Changed{Ring: state.Version}, nil
}

// statedLevels asks each member for the highest level that it supports. That cannot
// be kept in the ring's state, from which an older program would drop it, and which
// would not notice that a member has gone back to one.
func (s *server) statedLevels(ctx context.Context) map[ring.NodeID]ringstate.Level {
	s.Endpoint.Recall(ctx, s.Catalog.State().Nodes())
	stated := map[ring.NodeID]ringstate.Level{}
	for node, report := range s.Census.Take(ctx).Reports {
		stated[node] = report.Supports.Known()
	}
	return stated
}
