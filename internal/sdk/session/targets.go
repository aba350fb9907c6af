package session

import (
	"context"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// Targets lists the addresses that the nodes may call, without their secrets.
func (s *Session) Targets(ctx context.Context) ([]ringstate.Target, error) {
	if err := s.NeedLevel(ctx, 2, "replication and notifications"); err != nil {
		return nil, err
	}
	reply, err := ask(ctx, s, api.TargetsMethod, s.anyNode, api.Query{}, nil)
	if err != nil {
		return nil, err
	}
	return reply.Targets, nil
}
