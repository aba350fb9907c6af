package admin

import (
	"context"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// namesAddress reports whether a change tells the nodes where to call, which only an administrator
// may do. A replica's bucket counts as part of its address, since the target's key may reach others.
func namesAddress(state *ringstate.State, c *api.Change) bool {
	if c.Configure == nil {
		return false
	}
	to := c.Configure.Settings.Replication
	if len(c.Configure.Targets) > 0 || to == nil {
		return len(c.Configure.Targets) > 0
	}
	b, err := state.NamedBucket(c.Configure.Bucket)
	return err != nil || c.CreateBucket != nil || !b.Settings.Replication.SameDestination(to)
}

func (s *server) targets(ctx context.Context, request *api.Query) (*api.Targets, error) {
	if err := s.Catalog.Refresh(ctx); err != nil {
		return nil, err
	}
	state, err := s.asAdmin(ctx, &request.Sender)
	if err != nil {
		return nil, err
	}
	reply := &api.Targets{}
	for _, t := range state.Targets {
		reply.Targets = append(reply.Targets, t.Shown())
	}
	return reply, nil
}

// checkDelivered refuses to delete a bucket that has deletions or events left to send. They
// are usually gone in a moment, so the client tries again.
func checkDelivered(bucket *ringstate.Bucket, summary record.Summary) error {
	for debt := range summary.Backlog.All() {
		if debt.Count > 0 {
			return wire.Busyf("the bucket %q has changes that its replica or a webhook has yet to get: wait for `ringstore status` to show none, or give them up with `ringstore bucket rm --force`", bucket.Name)
		}
	}
	return nil
}
