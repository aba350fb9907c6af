package collect

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/manifest"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/replica/chunks"
)

const (
	// maxFinalizing bounds the releases that follow writes at once. The rest wait
	// for a sweep.
	maxFinalizing = 256
	// maxPinnedGarbage is how many patches a read may hold up the release of, before
	// the record's size matters more than the read.
	maxPinnedGarbage = 128
)

// AfterWrite releases a record's garbage, tends its pages and has its errand run, in the background.
func (c *Collector) AfterWrite(at record.Place, rec *record.Record) {
	if rec != nil && rec.Errand != "" {
		c.Errand(at)
	}
	bucket, name := at.Bucket, at.Name
	if rec == nil || !rec.Unfinished() {
		return
	}
	owner := record.OwnerOf(bucket, name)
	c.mu.Lock()
	defer c.mu.Unlock()
	if _, running := c.finalizing[owner]; running {
		c.finalizing[owner] = rec
		return
	}
	if len(c.finalizing) >= maxFinalizing {
		return
	}
	c.finalizing[owner] = nil
	c.Endpoint.Runtime.Go(func() {
		for rec != nil {
			// What is to be done stays in the record until it has succeeded.
			_ = c.Archive.Tend(c.Endpoint.Life(), at, rec)
			_, _ = c.finalize(c.Endpoint.Life(), bucket, name, rec)
			c.mu.Lock()
			if rec, c.finalizing[owner] = c.finalizing[owner], nil; rec == nil {
				delete(c.finalizing, owner)
			}
			c.mu.Unlock()
		}
	})
}

// finalize releases the garbage of a record that has been decided, and returns
// the record after striking that garbage out.
func (c *Collector) finalize(ctx context.Context, bucket ringstate.BucketID, name string, rec *record.Record) (*record.Record, error) {
	rec, err := c.unlink(ctx, bucket, name, rec)
	if err != nil || len(rec.Garbage) == 0 {
		return rec, err
	}
	owner, done := record.OwnerOf(bucket, name), sched.NewMailbox[record.Garbage](c.Endpoint.Runtime)
	failure := sched.Each(c.Endpoint.Runtime, objectsAtOnce, rec.Garbage, func(g record.Garbage) (err error) {
		if kin := rec.Kin(g.Content.Origin); len(kin) == 0 {
			err = c.Chunks.ReleaseLineage(ctx, owner, g.Content)
		} else {
			err = c.releaseUnshared(ctx, pruning{owner, g.Content, kin, len(rec.Garbage) > maxPinnedGarbage}, g.Content.Extents, 0)
		}
		if err != nil && !errors.Is(err, chunks.ErrFormGone) {
			return err
		}
		done.Send(g)
		return nil
	})
	released := done.Drain()
	if len(released) == 0 {
		return nil, failure
	}
	rec, err = c.tidyUp(ctx, bucket, name, func(latest *record.Record) bool { return latest.Forget(released) })
	return rec, cmp.Or(err, failure)
}

// pruning is the release of one revision's content, beside kin that live on.
type pruning struct {
	owner record.Owner
	dead  record.Content
	kin   []record.Content
	unpin bool
}

// releaseUnshared releases what the kin do not share of a list of dead content.
// Children go before their manifest, so a manifest that is gone has none left.
func (c *Collector) releaseUnshared(ctx context.Context, p pruning, list []record.Extent, offset int64) error {
	var refs []record.Ref
	for _, e := range list {
		ref := p.dead.Ref(p.owner, e, offset)
		offset += e.Size
		if e.Hole() {
			continue
		}
		shared, err := c.reaches(ctx, p.kin, ref)
		if err != nil {
			return err
		}
		if shared {
			continue
		}
		if e.Level > 0 {
			children, err := c.Chunks.Loader(ctx, p.owner, p.dead)(e, ref.Offset)
			if err == nil {
				err = c.releaseUnshared(ctx, p, children, ref.Offset)
			} else if errors.Is(err, wire.Gone) {
				err = nil
			}
			if err != nil {
				return err
			}
		}
		refs = append(refs, ref)
	}
	return c.Chunks.Release(ctx, refs, p.unpin)
}

var errManifestGone = wire.Errorf(wire.Unavailable, "the object changed while its chunks were being checked")

// reaches reports whether one of the contents uses the reference.
func (c *Collector) reaches(ctx context.Context, contents []record.Content, ref record.Ref) (bool, error) {
	// The oldest is the likeliest to share with a revision that was just dropped.
	for _, content := range slices.Backward(contents) {
		if content.Form != ref.Chunk.Form {
			continue
		}
		found, err := manifest.Reaches(content.Extents, ref, c.Chunks.Loader(ctx, ref.Owner, content))
		if errors.Is(err, wire.Gone) {
			err = errManifestGone
		}
		if found || err != nil {
			return found, err
		}
	}
	return false, nil
}
