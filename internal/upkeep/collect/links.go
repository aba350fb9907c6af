package collect

import (
	"context"
	"slices"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/replica/registers"
	"github.com/ringstore/ringstore/storage"
)

// tidyUp makes a change that frees something, and is safe to repeat.
func (c *Collector) tidyUp(ctx context.Context, bucket ringstate.BucketID, name string, change func(*record.Record) (changed bool)) (*record.Record, error) {
	written, err := c.Registers.Write(ctx, registers.Own(bucket, name), registers.Change{
		Frees: true, Conditional: true,
		Apply: func(rec *record.Record, _ record.Edit) error { return record.ChangedIf(change(rec)) },
	})
	return written.Record, err
}

// unlink takes away the edges of a blob's lives that are over, which may end the
// blobs that those led to.
func (c *Collector) unlink(ctx context.Context, bucket ringstate.BucketID, name string, rec *record.Record) (*record.Record, error) {
	parent, _ := record.BlobOf(name)
	for _, life := range rec.Ended {
		err := sched.Each(c.Endpoint.Runtime, objectsAtOnce, life.Links, func(link storage.Hash) error {
			child, err := c.tidyUp(ctx, bucket, record.BlobName(link), func(child *record.Record) bool { return child.Unlink(parent, life.Upload) })
			c.AfterWrite(record.Place{Bucket: bucket, Name: record.BlobName(link)}, child)
			return err
		})
		if err != nil {
			return nil, err
		}
		rec, err = c.tidyUp(ctx, bucket, name, func(latest *record.Record) bool {
			before := len(latest.Ended)
			latest.Ended = slices.DeleteFunc(latest.Ended, func(l record.Life) bool { return l.Upload == life.Upload })
			return len(latest.Ended) < before
		})
		if err != nil {
			return nil, err
		}
	}
	return rec, nil
}

// checkEdges asks the parent of each unconfirmed edge whether it came to be.
func (c *Collector) checkEdges(ctx context.Context, bucket ringstate.BucketID, name string, rec *record.Record) (*record.Record, error) {
	var alive, dead []record.Edge
	for _, edge := range rec.UnconfirmedEdges() {
		parent, err := c.Registers.Read(ctx, registers.Own(bucket, record.BlobName(edge.Parent)))
		if err != nil {
			return nil, err
		}
		// An edge is added only after its upload has begun, so one that the parent
		// does not list is over.
		if parent.Blob != nil && parent.Blob.Upload == edge.Upload {
			alive = append(alive, edge)
		} else if _, err := parent.Upload(edge.Upload); err != nil {
			dead = append(dead, edge)
		}
	}
	if len(alive)+len(dead) == 0 {
		return rec, nil
	}
	return c.tidyUp(ctx, bucket, name, func(latest *record.Record) (changed bool) {
		for _, edge := range alive {
			changed = latest.ConfirmEdge(edge) || changed
		}
		for _, edge := range dead {
			changed = latest.Unlink(edge.Parent, edge.Upload) || changed
		}
		return changed
	})
}
