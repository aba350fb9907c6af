package gateway

import (
	"cmp"
	"context"
	"strings"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// checkKind keeps objects out of a file system, and a file system's objects out of other buckets.
func checkKind(b *ringstate.Bucket, name string) error {
	switch own := strings.HasPrefix(name, record.FilesystemPrefix); {
	case own && !b.Settings.Filesystem:
		return wire.Errorf(wire.Conflict, "the bucket %q is not a file system: `ringstore bucket create NAME --filesystem` makes one", b.Name)
	case b.Settings.Filesystem && !strings.HasPrefix(name, record.Hidden):
		return wire.Errorf(wire.Conflict, "the bucket %q is a file system, whose files do not take this call by path: use `ringstore mount`", b.Name)
	}
	return nil
}

// isRecall reports whether a step does nothing but add one short request to a mount's mailbox.
func isRecall(step *api.Step) bool {
	const most = 16
	return strings.HasPrefix(step.Name, record.RecallPrefix) && step.If.Exists && step.References == 0 && step.Errand == nil &&
		len(step.Entries) == 1 && step.Entries[0].Set && len(step.Entries[0].Key)+len(step.Entries[0].Value) <= most
}

// room tells a file system's users what `df` shows.
func (g *Gateway) room(ctx context.Context, request *api.GetRoom) (*api.Room, error) {
	at := api.Address{Bucket: request.Bucket, Name: record.FilesystemPrefix}
	s, err := g.authorize(ctx, &request.Sender, at, onStructures(at, false))
	if err != nil {
		return nil, err
	}
	count := g.Census.Assess(ctx)
	b := cmp.Or(count.State.Bucket(s.bucket.ID), s.bucket)
	room := &api.Room{Used: count.OneCopy()[ringstate.Group{Bucket: b.ID}].Size, Free: count.Rooms()(b)}
	if left := max(0, b.Policy.Quota-room.Used); b.Policy.Quota > 0 && left <= room.Free {
		room.Free, room.Quota = left, true
	}
	return room, nil
}
