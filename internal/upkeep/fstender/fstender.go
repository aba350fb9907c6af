// Package fstender has each file system tended by one node: the first that is up of those
// which hold a name of its own. Should two take themselves for that one, no harm is done.
package fstender

import (
	"context"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/catalog"
	"github.com/ringstore/ringstore/internal/sdk/filesystem"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

const lookEvery = time.Second

// Run starts and stops the tending of file systems until the context ends. The session acts as api.System.
func Run(ctx context.Context, ep *rpc.Endpoint, cat *catalog.Catalog, s *session.Session) {
	type tended struct {
		bucket ringstate.BucketID
		stop   context.CancelFunc
	}
	var running []tended
	for sched.Sleep(ctx, ep.Runtime, lookEvery) {
		state := cat.State()
		mine := func(b *ringstate.Bucket) bool {
			return b != nil && b.Settings.Filesystem && ep.LiveFirst(state.RecordHolding(b, record.FilesystemPrefix).Old)[0] == ep.Self
		}
		running = slices.DeleteFunc(running, func(t tended) bool {
			over := !mine(state.Bucket(t.bucket))
			if over {
				t.stop()
			}
			return over
		})
		for _, b := range state.Buckets {
			if mine(b) && !slices.ContainsFunc(running, func(t tended) bool { return t.bucket == b.ID }) {
				life, stop := context.WithCancel(ctx)
				running = append(running, tended{b.ID, stop})
				ep.Runtime.Go(func() { filesystem.Tend(life, s, b, func() time.Time { return ep.Time.Read().Passed }) })
			}
		}
	}
}
